"""What is wrong with a config file of any kind, and what its user should know."""

import contextlib
import stat
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from coordinator.config import CoordinatorConfig, outlasting_a_move_s
from coordinator.grid.layout import layout_of
from device_drivers.devices import Devices
from device_drivers.maps.schema import RegisterMap
from device_drivers.profiles import Profile
from edge.config import EdgeConfig
from edge.control.outlook.tariffs import Tariffs
from edge.io.forecast_file import read_forecast
from edge.kinds.battery import Battery
from edge.owner.tariff_file import read_tariff
from feederloop.deploy.feeder_names import unknown_names
from feederloop.deploy.risks import idle_battery
from feederloop.kinds import COORDINATOR, GATEWAY, SCENARIO
from feederloop.scenario.case import load_case
from feederloop.scenario.config import Scenario, packaged_scenarios
from feederloop_core.clock import ManualClock
from feederloop_core.config import Document, load, top_level_keys
from feederloop_core.errors import InputError
from feederloop_core.mqtt import MqttConfig
from feederloop_core.mqtt.settings import read_credentials
from feederloop_core.openadr.settings import read_secret, tls_context
from feederloop_core.schema import Config
from feederloop_core.web import read_token
from feederloop_core.wording import counted, input_error, quoted

# Each kind, with the keys that give it away whatever else is misspelt.
_KINDS: dict[type[Config], tuple[str, set[str]]] = {
    EdgeConfig: (GATEWAY, {"gateway"}),
    Scenario: (SCENARIO, set()),
    CoordinatorConfig: (COORDINATOR, {"gateways"}),
    RegisterMap: ("a register map", {"readings", "controls"}),
    Profile: ("a device profile", {"manufacturer"}),
}


@dataclass
class Findings:
    kind: str
    mqtt: MqttConfig | None = None
    site: Document[EdgeConfig] | None = None
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def collecting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.problems += error.problems


def check_file(name: str) -> Findings:
    """`name` is a file or a packaged scenario. Raises one `InputError` with all of its problems."""
    path = Path(name) if Path(name).is_file() else packaged_scenarios().get(name, Path(name))
    kind = _kind_of(path)
    findings = Findings(_KINDS[kind][0])
    if kind is Scenario or kind is CoordinatorConfig:
        # Found apart from the rest, because a file with any other error never gets as far as its feeder.
        findings.problems += unknown_names(path)
    with findings.collecting():
        if kind is EdgeConfig:
            _check_site(load(path, EdgeConfig), findings)
        elif kind is CoordinatorConfig:
            _check_coordinator(load(path, CoordinatorConfig), findings)
        elif kind is Scenario:
            _check_scenario(path, findings)
        else:
            load(path, kind)
    if findings.problems:
        raise input_error(sorted(dict.fromkeys(findings.problems), key=lambda problem: _line(problem, path)))
    return findings


def _kind_of(path: Path) -> type[Config]:
    if path.is_dir() or path.suffix.lower() in (".csv", ".dss"):
        raise InputError(
            f"{path}: is not a YAML file; check the config that names it, "
            "or try a feeder alone with `feederloop powerflow`"
        )
    keys = top_level_keys(path)
    if keys == {"format"}:
        return Profile
    scores = {
        kind: len(keys & set(kind.__struct_fields__) - {"format"}) + 10 * len(keys & telling)
        for kind, (_, telling) in _KINDS.items()
    }
    if not any(scores.values()):
        raise InputError(f"{path}: is not a config of feederloop's; it has no key gateway, gateways or model")
    return max(scores, key=scores.__getitem__)


def _line(problem: str, path: Path) -> float:
    number = problem.removeprefix(f"{path}:").partition(":")[0]
    return int(number) if number.isdecimal() else float("inf")


def _check_scenario(path: Path, findings: Findings) -> None:
    case = load_case(path)
    findings.mqtt = case.scenario.mqtt
    if unbilled := [site for site in case.sites if site.devices_of(Battery) and not site.has_bill]:
        cause = idle_battery(unbilled[0])
        where = f"at {counted(len(unbilled), 'gateway')}, such as {quoted(unbilled[0].gateway)}"
        findings.warnings.append(f"{path}: owners: import_tariff is not set {where}, so {cause}")


def _check_coordinator(document: Document[CoordinatorConfig], findings: Findings) -> None:
    _check_mqtt(document, findings)
    if (parent := document.value.parent) and parent.mqtt:
        _check_broker(parent.mqtt, partial(document.problem, ("parent", "mqtt", "allow_plain")), findings)
    _check_openadr(document, findings)
    if document.value.state_file is None:
        cause = "is not set, so a restart begins from zero prices"
        findings.warnings.append(document.problem(("state_file",), cause))
    least_s = outlasting_a_move_s(document.value.tick_s)
    if len(document.value.mqtt.singly()) > 1 and document.value.control.valid_for_s < least_s:
        cause = f"is under {least_s:g} s, so prices may expire while gateways move from a broker that is lost"
        findings.warnings.append(document.problem(("control", "valid_for_s"), cause))
    if document.value.dashboard:
        with findings.collecting():
            read_token(document.value.dashboard)
    layout_of(document)


def _check_site(document: Document[EdgeConfig], findings: Findings) -> None:
    config, findings.site = document.value, document
    _check_mqtt(document, findings)
    if config.forecast:
        with findings.collecting():
            read_forecast(config.forecast)
    _check_openadr(document, findings)
    _check_tariff_files(document, findings)
    if page := config.served_page:
        with findings.collecting():
            read_token(page)
    # Opening talks to no device, and finds those that disagree about a shared line.
    devices = Devices(ManualClock(), config.mqtt)
    for index, device in enumerate(config.devices):
        try:
            for endpoint in device.endpoints():
                devices.open(endpoint.name, endpoint.role, endpoint.entry)
        except InputError as error:
            findings.problems.append(document.problem(("devices", index), str(error)))


def _check_tariff_files(document: Document[EdgeConfig], findings: Findings) -> None:
    for key, path in Tariffs([document.value]).files:
        with findings.collecting():
            if np.isnan(read_tariff(path, key).intervals.at(np.array([time.time()]))[0]):
                cause = f"{path} has no price for now, so the gateway would guess one from other days"
                findings.warnings.append(document.problem((key,), cause))


def _check_openadr(document: Document[EdgeConfig] | Document[CoordinatorConfig], findings: Findings) -> None:
    if (openadr := document.value.openadr) is None:
        return
    if openadr.default_export_kw is None and openadr.default_import_kw is None:
        cause = "has no default_export_kw or default_import_kw, so its limits end if the server stays away"
        findings.warnings.append(document.problem(("openadr",), cause))
    with findings.collecting():
        tls_context(openadr.ca_file)
    with findings.collecting():
        read_secret(openadr.client_secret_file)
        _check_private(openadr.client_secret_file, findings)


def _check_private(secret: Path | None, findings: Findings) -> None:
    if secret and secret.stat().st_mode & stat.S_IROTH:
        findings.warnings.append(f"{secret}: every user can read it; chmod 600 it")


def _check_mqtt(document: Document[EdgeConfig] | Document[CoordinatorConfig], findings: Findings) -> None:
    findings.mqtt = document.value.mqtt
    _check_broker(findings.mqtt, partial(document.problem, ("mqtt", "allow_plain")), findings)


def _check_broker(mqtt: MqttConfig, blame_plain: Callable[[str], str], findings: Findings) -> None:
    if mqtt.allow_plain and not mqtt.tls:
        findings.warnings.append(blame_plain("anyone on the network can read reports and set prices"))
    with findings.collecting():
        read_credentials(mqtt)
        for secret in (mqtt.password_file, mqtt.tls.key_file if mqtt.tls else None):
            _check_private(secret, findings)
