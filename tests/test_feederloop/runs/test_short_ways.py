"""Each short way through a usual tick gives the same bits as the full one, also while readings go wrong."""

import importlib
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pytest

from coordinator.config import Control
from edge.control.gate.voltage import VoltageGate
from edge.control.pv.response_lag import ResponseLag
from edge.control.pv.shortfall import Shortfall
from feederloop.runs.environment.environment import Environment
from feederloop.runs.simulation import Simulation
from feederloop.scenario.case import load_case
from feederloop_core.change import Cached
from feederloop_core.swing import Swing
from tests.simulated import hour

NAMED_TESTS = [
    (VoltageGate, "_all_move_as_usual"),
    (ResponseLag, "_has_been_unlimited"),
    (Shortfall, "_has_nothing_to_learn"),
    (Swing, "_is_one_known_voltage"),
]
# In these modules, a question about a whole array only decides whether work can be skipped.
ONLY_SKIPPING = [
    "coordinator.grid.allowances",
    "coordinator.pricing.spikes",
    "coordinator.pricing.working_set",
    "edge.control.day.dispatch",
    "edge.control.gate.gate",
    "edge.control.gate.stores",
    "edge.control.gate.voltage",
    "edge.control.pv.response_lag",
    "edge.control.pv.voltage_guard",
    "edge.control.ring",
    "edge.control.wiring.rest",
    "feederloop_core.swing",
]
SKIPPING_NOTHING = {"anywhere": True, "everywhere": False, "between": False}
READINGS = ["voltage_pu", "voltage_pu", "net", "outdoor_c", "sun_pu", "inverters", "state", "store_kw"]


@dataclass
class Fault:
    reading: str
    factor: float | None  # None freezes it.
    until: int
    every: int  # It strikes one device in so many.
    frozen: dict = field(default_factory=dict)

    def strike(self, readings):
        if (values := getattr(readings, self.reading)) is None:
            return readings
        polled = readings.polled.tobytes() if self.reading in ("state", "store_kw") else None
        wrong = self.frozen.setdefault(polled, values) if self.factor is None else values * self.factor
        struck = np.arange(values.shape[-1]) % self.every == 0
        return replace(readings, **{self.reading: np.where(struck, wrong, values)})


def some_faults(ticks):
    """By the tick in which each begins. Most ticks have none."""
    random = np.random.default_rng(5)
    return {
        start: Fault(
            reading=READINGS[number % len(READINGS)],
            factor=[np.nan, 100.0, 0.85, 0.0, None][number % 5],
            until=start + random.choice([1, 3, 45]),
            every=random.choice([1, 3, 20]),
        )
        for number, start in enumerate(range(40, ticks, 30))
    }


def every_tick(scenario, **keys):
    """All that the gateways report, are told and command."""
    environment = Environment(load_case(scenario, **keys))
    simulation, ticks = Simulation(environment), environment.case.scenario.ticks
    fleet, plant, faults, seen = simulation.fleet, environment.plant, some_faults(ticks), []
    observe = fleet.observe

    def spoilt(readings, *times):
        for start, fault in faults.items():
            if start <= len(seen) < fault.until:
                readings = fault.strike(readings)
        reports = observe(readings, *times)
        seen.append([getattr(reports, each.name) for each in fields(reports)])
        return reports

    fleet.observe = spoilt
    for _ in range(ticks):
        simulation.step()
        commands = (
            fleet.book.values,
            fleet.book.rise_share,
            plant.inverters.setpoints,
            plant.stores.command_kw,
        )
        seen[-1] = np.concatenate([np.ravel(each) for each in (*seen[-1], *commands)])
    return np.array(seen)


@pytest.mark.parametrize(
    ("scenario", "keys"),
    [
        ("paper", {"start": hour(9.5), "duration_s": 1250}),
        ("paper", {"start": hour(12), "duration_s": 400, "realism": "typical", "loss": 0.05, "delay_s": 2.0}),
        (
            "street",
            {"start": hour(6), "duration_s": 21000, "tick_s": 30.0, "control": Control(valid_for_s=120)},
        ),
    ],
)
def test_a_run_is_the_same_with_no_short_way(monkeypatch, scenario, keys):
    short = every_tick(scenario, **keys)
    for owner, name in NAMED_TESTS:
        monkeypatch.setattr(owner, name, lambda *_: False)
    for module in map(importlib.import_module, ONLY_SKIPPING):
        for name in SKIPPING_NOTHING.keys() & vars(module).keys():
            monkeypatch.setattr(module, name, lambda *_, answer=SKIPPING_NOTHING[name]: answer)
    monkeypatch.setattr(Cached, "__call__", lambda self, *arguments: self._function(*arguments))
    np.testing.assert_array_equal(short, every_tick(scenario, **keys))
