"""Each node of a cluster fails in turn, under a coordinator and two gateways that are processes."""

from contextlib import ExitStack

import pytest

from coordinator.config import CoordinatorConfig
from feederloop_core.config import load
from tests.nats import Cluster
from tests.processes import (
    FEEDERLOOP,
    STREET,
    Peer,
    Process,
    feederloop,
    free_ports,
    wait_until,
    write_street,
)
from tests.test_feederloop import test_processes
from tests.test_feederloop.test_processes import GATEWAYS

pytestmark = [pytest.mark.whole_day, pytest.mark.timeout(600)]

WITH_DEFAULT_TIMES = (
    STREET.replace("tick_s: 0.2\n", "").replace("valid_for_s: 2, ", "").replace("revert_s: 3, ", "")
)


class Street(test_processes.Street):
    def __init__(self, folder, stack):
        self.out, self._units = folder / "out", {}
        out, plant_port = self.out, str(free_ports(2)[0])
        self.cluster = Cluster(out)
        flags = "--security", "tls", "--plant-port", plant_port, "--dashboard-port", 0, *self.cluster.flags
        assert (
            feederloop("init", write_street(folder, WITH_DEFAULT_TIMES), "--out", out, *flags).exit_code == 0
        )
        self.mqtt = load(out / "coordinator.yaml", CoordinatorConfig).value.mqtt
        stack.enter_context(self.cluster).wait_for_logins(self.mqtt)
        commands = {name: ("edge", out / f"gateways/{name}.yaml") for name in GATEWAYS}
        commands["plant"] = "plant", out / "scenario.yaml", "--port", plant_port
        commands["coordinator"] = "coordinator", out / "coordinator.yaml"
        for name, command in commands.items():
            stack.enter_context(Process(folder / f"{name}.log", *FEEDERLOOP, *command))

    def watched_from(self, node):
        login = "coordinator", self.mqtt.password_file.read_text().strip()
        port, tls = self.cluster.ports[node], (self.out / "ca.crt",)
        self.peer = Peer(port, "feederloop/v1/street/+/report", login=login, tls=tls)
        return self.peer

    def voltages_until_priced(self):
        """Until both have reported under prices for longer than a price lasts."""
        voltages, first = [], None

        def for_long_enough():
            nonlocal first
            voltages.append(self.voltage_pu())
            is_priced = self.is_under_prices()
            seqs = {name: self.last(name, "report").get("seq") for name in GATEWAYS}
            first = (first or seqs) if is_priced else None
            return first and all(seqs[name] > first[name] + 22 for name in GATEWAYS)

        wait_until(for_long_enough, 120)
        return voltages


@pytest.mark.parametrize("failure", ["killed", "frozen"])
def test_whichever_node_fails_the_gateways_are_priced_again_and_the_limit_holds(tmp_path, failure):
    with ExitStack() as stack:
        street = Street(tmp_path, stack)
        with street.watched_from(0):
            wait_until(street.is_under_prices)
            street.voltages_until_priced()
        for index, node in enumerate(street.cluster.nodes):
            with street.watched_from(index - 1), getattr(node, failure)():
                assert 1.04 < max(street.voltages_until_priced()) <= 1.05
            street.cluster.wait_for_logins(street.mqtt)
