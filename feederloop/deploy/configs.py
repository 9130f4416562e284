"""The configs of a scenario's coordinator and gateways."""

import hashlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from msgspec.structs import replace

from coordinator.config import (
    UNLIMITED,
    Control,
    CoordinatorConfig,
    DashboardConfig,
    GatewayEntry,
    HistoryConfig,
    Limits,
    outlasting_a_move_s,
)
from edge.config import EdgeConfig, PageConfig
from feederloop.runs.bench.emulated_devices import EmulatedDevices
from feederloop.runs.environment.environment import Environment
from feederloop.scenario.case import Case
from feederloop.scenario.day import peak_load_kw
from feederloop_core.clock import ManualClock
from feederloop_core.errors import InputError
from feederloop_core.mqtt import MqttConfig, TlsConfig
from feederloop_core.mqtt.settings import join_address
from feederloop_core.schedule import steps_of
from feederloop_core.web import is_loopback

Security: TypeAlias = Literal["plain", "tls", "certificates"]

COORDINATOR = "coordinator"
AUTHORITY = "ca.crt"
STATE = Path("state")
# Fit for a file, a unit's instance, a login, a topic level and a certificate's common name.
_PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,47}")
# NATS refuses a topic with one of the first two, and takes the others for wildcards.
NOT_ON_NATS = re.compile(r"[. *>]")
# `max_kw` is there to stop a meter that lies, and must never clip one that does not.
_HEADROOM, _LEAST_MAX_KW = 3.0, 50.0


@dataclass(frozen=True)
class Endpoints:
    """`brokers` are the host and port of one Mosquitto, or of each node of a NATS cluster."""

    brokers: Sequence[tuple[str, int]]
    security: Security
    plant_port: int
    dashboard_port: int
    cluster_port: int

    def mqtt(self, login: str, authority: Path, turn: int = 0) -> MqttConfig:
        """Paths are relative to the config, so that a gateway's files can be copied to its own machine.

        On a cluster, each `turn` starts on the next node.
        """
        own = {"cert_file": Path(f"{login}.crt"), "key_file": Path(f"{login}.key")}
        by_certificate = self.security == "certificates"
        tls = TlsConfig(ca_file=authority, **own if by_certificate else {})
        config = MqttConfig(
            username=login,
            password_file=None if by_certificate else Path(f"{login}.password"),
            tls=None if self.security == "plain" else tls,
            allow_plain=self.security == "plain" and not self.is_local,
        )
        if not self.is_cluster:
            return replace(config, host=self.brokers[0][0], port=self.brokers[0][1])
        others = [join_address(*broker) for broker in self.brokers]
        rounds, place = divmod(turn, len(others))
        first = others.pop(place)
        # The second choice varies too, so that the others share the clients of a node that is lost.
        second = others.pop(rounds % len(others))
        return replace(config, brokers=[first, second, *others])

    def control(self, control: Control, tick_s: float) -> Control:
        """On a cluster, prices outlast the loss of a node, unless the scenario has a time of its own."""
        if self.is_cluster and control.valid_for_s == Control().valid_for_s:
            return replace(control, valid_for_s=outlasting_a_move_s(tick_s))
        return control

    def name(self, name: str) -> str:
        """A feeder's or a gateway's, as the broker can carry it."""
        return NOT_ON_NATS.sub("_", name) if self.is_cluster else name

    @property
    def is_cluster(self) -> bool:
        return len(self.brokers) > 1

    @property
    def is_local(self) -> bool:
        return all(is_loopback(host) for host, _ in self.brokers)

    @property
    def routes(self) -> list[tuple[str, int]]:
        """Where each node hears the others. Nodes on one host take the ports that follow."""
        hosts = [host for host, _ in self.brokers]
        machines = ["" if is_loopback(host) else host.lower() for host in hosts]
        return [
            (host, self.cluster_port + machines[:at].count(machines[at])) for at, host in enumerate(hosts)
        ]


def coordinator_configs(case: Case, endpoints: Endpoints) -> dict[str, CoordinatorConfig]:
    """By the path of each one's file. In a tree, `coordinator.yaml` is the substation's."""
    whole = _one_coordinator(case, endpoints)
    if case.tree is None:
        return {"coordinator.yaml": whole}
    configs, children = {}, []
    logins = _logins(case)[len(case.sites) :]
    for number, (login, member) in enumerate(zip(logins, case.tree.feeders, strict=True), 1):
        assert member.parent
        own = [whole.gateways[place] for place in member.gateways.tolist()]
        most_kw = sum(entry.max_kw or 0.0 for entry in own if entry.node) or _LEAST_MAX_KW
        children.append(GatewayEntry(name=member.name, behind=member.parent.line, max_kw=most_kw))
        configs[f"feeders/{login}.yaml"] = replace(
            whole,
            feeder=endpoints.name(member.name),
            mqtt=endpoints.mqtt(login, Path("..", AUTHORITY), turn=number),
            limits=_stated(member.layout.limits),
            state_file=".." / STATE / f"{login}.duals.json",
            dashboard=DashboardConfig(port=_port_after_dashboard(endpoints, number)),
            history=HistoryConfig(file=".." / STATE / f"{login}.history.sqlite"),
            parent=replace(member.parent, feeder=whole.feeder),
            gateways=own,
        )
    above = case.tree.substation
    own = [whole.gateways[place] for place in above.gateways.tolist()]
    substation = replace(whole, limits=above.layout.limits, gateways=_renamed(own + children, endpoints))
    return {"coordinator.yaml": substation, **configs}


def _stated(limits: Limits) -> Limits:
    lines = {name: daily for name, daily in limits.line_current_a.items() if daily != UNLIMITED}
    return replace(limits, line_current_a=lines)


def _logins(case: Case) -> list[str]:
    """Each gateway's, and then each feeder's."""
    return plain_names(
        [*(site.gateway for site in case.sites), *(each.name for each in case.scenario.feeders)]
    )


def _one_coordinator(case: Case, endpoints: Endpoints) -> CoordinatorConfig:
    scenario = case.scenario
    if scenario.feeders and not case.tree:
        raise InputError(
            f"the controller {scenario.controller} cannot price `feeders`; add --controller auto"
        )
    if scenario.controller not in ("auto", "paper", "none") or case.price_rule is None:
        raise InputError(f"the controller {scenario.controller} has no coordinator; add --controller auto")
    return CoordinatorConfig(
        feeder=endpoints.name(scenario.feeder or ""),
        model=scenario.model,
        taps_for_load=1.0 if scenario.taps_for_load is None else scenario.taps_for_load,
        mqtt=endpoints.mqtt(COORDINATOR, Path(AUTHORITY)),
        controller=case.price_rule,
        tick_s=scenario.tick_s,
        limits=scenario.limits,
        control=endpoints.control(scenario.control, scenario.tick_s),
        state_file=STATE / "duals.json",
        dashboard=DashboardConfig(port=endpoints.dashboard_port),
        history=HistoryConfig(file=STATE / "history.sqlite"),
        gateways=_renamed(_bounded_entries(case), endpoints),
    )


def gateway_configs(case: Case, endpoints: Endpoints) -> dict[str, EdgeConfig]:
    """By login. They reach the devices that `feederloop plant` serves."""
    emulated = EmulatedDevices(case, Environment(case).plant, ManualClock(), first_port=endpoints.plant_port)
    if (last_port := endpoints.plant_port + len(emulated.servers) - 1) > 65_535:
        raise InputError(f"--plant-port: the plant would need ports up to {last_port}; start lower")
    limit_pu = max(steps_of(case.scenario.limits.voltage_max_pu))
    configs: dict[str, EdgeConfig] = {}
    logins, members = _logins(case)[: len(case.sites)], case.tree.feeders if case.tree else []
    feeders = {place: member.name for member in members for place in member.gateways.tolist()}
    for login, site, planned in zip(logins, emulated.sites(), case.sites, strict=True):
        # An emulator's want of a deadband would wear out a real device's flash.
        pairs = zip(site.devices, planned.devices, strict=True)
        devices = [replace(device, deadband_pct=own.deadband_pct) for device, own in pairs]
        has_voltage = any(getattr(device, "nominal_v", None) for device in devices)
        page_port = _port_after_dashboard(endpoints, 1 + len(members) + len(configs))
        configs[login] = replace(
            site,
            feeder=endpoints.name(feeders.get(len(configs), site.feeder)),
            gateway=endpoints.name(site.gateway),
            mqtt=endpoints.mqtt(login, Path("..", AUTHORITY), turn=1 + len(configs)),
            voltage_limit_pu=limit_pu if has_voltage else None,
            seed=None,
            page=PageConfig(port=page_port) if site.has_bill else None,
            devices=devices,
        )
    return configs


def _port_after_dashboard(endpoints: Endpoints, number: int) -> int:
    """For a feeder's dashboard or an owner's page, so that all of them can be tried on one machine."""
    port = endpoints.dashboard_port + number
    taken = [used for _, used in (*endpoints.brokers, *endpoints.routes)]
    is_free = endpoints.dashboard_port and port <= 65_535 and port not in taken
    return port if is_free else 0


def plain_names(names: Sequence[str]) -> list[str]:
    """Each name itself where that is safe, else one like it that no other name has, in any letter case."""
    reserved, taken, plain = {name.casefold() for name in names}, {COORDINATOR}, []
    for name in names:
        stem, choice = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:32] or "gateway", name
        while (
            not _PLAIN_NAME.fullmatch(choice)
            or choice.casefold() in taken
            or (choice != name and choice.casefold() in reserved)
        ):
            choice = f"{stem}-{hashlib.sha256(choice.encode()).hexdigest()[:8]}"
        taken.add(choice.casefold())
        plain.append(choice)
    return plain


def _renamed(entries: Sequence[GatewayEntry], endpoints: Endpoints) -> list[GatewayEntry]:
    renamed: dict[str, GatewayEntry] = {}
    for entry in entries:
        if (name := endpoints.name(entry.name)) in renamed:
            raise InputError(f"on NATS, two gateways would be called {name!r}; rename a node or an owner")
        renamed[name] = replace(entry, name=name)
    return list(renamed.values())


def _bounded_entries(case: Case) -> list[GatewayEntry]:
    load_kw = peak_load_kw(case.day)
    keys = "rated_w", "rated_va", "rated_charge_w", "rated_discharge_w"
    devices_kw = [
        sum(max(getattr(device, key) or 0.0 for key in keys) for device in site.devices) / 1000
        for site in case.sites
    ]
    entries = []
    for plan, node, own_kw in zip(case.gateways, case.layout.gateway_nodes, devices_kw, strict=True):
        # A line's meter may see the whole feeder.
        most_kw = own_kw + load_kw[node] if node >= 0 else sum(devices_kw) + load_kw.sum()
        entries.append(replace(plan.entry, max_kw=max(float(math.ceil(_HEADROOM * most_kw)), _LEAST_MAX_KW)))
    return entries
