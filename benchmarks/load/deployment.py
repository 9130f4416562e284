"""The files of several generated feeders on one cluster."""

from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from benchmarks.large_feeder import write_feeder
from coordinator.config import Control, CoordinatorConfig
from feederloop.deploy import nats
from feederloop.deploy.access import Login
from feederloop.deploy.configs import AUTHORITY, Endpoints, Security
from feederloop.deploy.credentials import make_password
from feederloop.scenario.case import load_case
from feederloop_core.config import dump
from feederloop_core.messages import topic
from feederloop_core.mqtt import MqttConfig
from tests.nats import Cluster
from tests.processes import feederloop, write_street

# Four devices a home. Uncontrolled, the far ends stand well above the limit.
_SCENARIO = """
feeder: {name}
model: {name}
seed: {seed}
start: "12:00"
tick_s: {tick_s}
devices:
  - {{kind: pv, at: {{share: 1}}, vary: {{rated_w: [12000, 18000]}}}}
  - {{kind: battery, at: {{share: 1}}, rated_w: 3000, capacity_kwh: 10}}
  - {{kind: thermostat, at: {{share: 1, count: 2}}, rated_w: 1500, effect_c_per_kw: 14}}
"""


@dataclass(frozen=True)
class Feeder:
    scenario: Path
    config: Path
    coordinator: MqttConfig
    gateways: list[MqttConfig]


def write(
    folder: Path, feeders: int, gateways: int, security: Security, tick_s: float
) -> tuple[Cluster, list[Feeder]]:
    """The nodes' configs and the prices' validity are `init`'s. As there, clients take the nodes in turn."""
    out = folder / "out"
    cluster = Cluster(out)
    done = feederloop("init", write_street(folder), "--out", out, "--security", security, *cluster.flags)
    assert done.exit_code == 0, done.output
    endpoints = Endpoints([("127.0.0.1", port) for port in cluster.ports], security, 0, 0, 0)
    logins: list[Login] = []

    def login(name: str, turn: int, rights: list[tuple[str, str]]) -> MqttConfig:
        make_password(password_file := out / f"{name}.password")
        mqtt = replace(endpoints.mqtt(name, out / AUTHORITY, turn), password_file=password_file)
        logins.append(Login(name, mqtt, rights))
        return mqtt

    written = []
    for index in range(feeders):
        name = f"feeder-{index + 1}"
        write_feeder(folder / name, gateways, seed=index + 1)
        scenario, config = folder / f"{name}.yaml", folder / f"{name}-coordinator.yaml"
        scenario.write_text(_SCENARIO.format(name=name, seed=index + 1, tick_s=tick_s))
        entries = list(load_case(scenario).layout.gateways)
        own = login(
            name, index, [("read", topic(name, None, "report")), ("write", topic(name, None, "price"))]
        )
        plain = CoordinatorConfig(feeder=name, model=name, tick_s=tick_s, mqtt=own, gateways=entries)
        config.write_text(dump(replace(plain, control=endpoints.control(Control(), tick_s))))
        kinds = ("read", "price"), ("write", "report"), ("write", "status")
        homes = [
            login(f"{name}-{entry.name}", turn, [(may, topic(name, entry.name, kind)) for may, kind in kinds])
            for turn, entry in enumerate(entries)
        ]
        written.append(Feeder(scenario, config, own, homes))
    passwords = {one.name: (out / f"{one.name}.password").read_text().strip() for one in logins}
    nats.write_logins(out / "nats", logins, passwords)
    return cluster, written
