"""The guard below the stores' plans, asked directly, so that no plan can cover for it."""

import numpy as np
import pytest

from device_drivers.api import Ratings
from edge.config import EdgeConfig
from edge.control.signals import Readings
from edge.control.storage.guard import StoreGuard
from edge.control.storage.models import Stores
from edge.kinds.battery import Battery
from edge.kinds.pv import Pv
from edge.kinds.thermostat import Thermostat
from feederloop.runs.environment.environment import Environment
from feederloop.runs.simulation import Simulation
from feederloop.scenario.case import load_case
from tests.sites import RELAY, device

NAN = np.nan
# At 5 kW its charge moves by 0.1 % a second.
BATTERY = device(Battery, rated_w=5000, capacity_kwh=5 / 3.6)
ROOM = device(Thermostat, **RELAY, min_on_s=100, min_off_s=100)


class Guarded:
    def __init__(self, store, **keys):
        devices = [store, device(Pv, "pv", nominal_v=230)]
        sites = [EdgeConfig(gateway="g", feeder="f", devices=devices, **keys)]
        self.stores = Stores(sites)
        self.guard = StoreGuard(sites, self.stores)
        self.now_s, self.power_kw = 0.0, np.full(1, NAN)
        self._wanted_kw = np.full(1, NAN)

    def tick(self, state, wanted_kw, measured_kw=0.0, seconds=1.0, voltage_pu=1.0):
        """As in a gateway, the guard decides only when it says that it must, or on a new plan."""
        self.now_s += seconds
        one, store = np.ones(1), np.array([[state], [measured_kw]], float)
        readings = Readings(voltage_pu * one, one, one, one, None, one, np.arange(1), *store)
        self.guard.observe(readings, self.power_kw, self.now_s)
        if self.now_s >= self.guard.due_s or wanted_kw is not None:
            self._wanted_kw = self._wanted_kw if wanted_kw is None else wanted_kw * one
            self.power_kw = self.guard.decide(self._wanted_kw, ~np.isnan(self._wanted_kw), self.now_s)
        return self.power_kw[0]


@pytest.mark.parametrize(("state", "power_kw"), [(0.21, 5), (0.79, -5)])
def test_a_battery_stops_as_far_inside_its_band_as_it_can_move_between_polls(state, power_kw):
    assert Guarded(BATTERY).tick(state, power_kw) == power_kw
    assert Guarded(BATTERY, poll_ticks=10).tick(state, power_kw) == 0


@pytest.mark.parametrize(("state", "power_kw"), [(0.25, 5), (0.75, -5)])
def test_commanded_energy_ends_a_plan_between_turns(state, power_kw):
    battery = Guarded(BATTERY)
    battery.tick(state, power_kw)
    assert battery.tick(state, None, seconds=45) == power_kw
    assert battery.tick(state, None, seconds=4) == 0


@pytest.mark.parametrize(("state", "power_kw"), [(0.25, 5), (0.75, -5)])
def test_energy_counts_while_a_battery_is_released_and_through_a_gap(state, power_kw):
    battery = Guarded(BATTERY)
    battery.tick(state, NAN)
    battery.tick(NAN, NAN, measured_kw=power_kw, seconds=50)
    assert battery.tick(state, power_kw) == 0


def test_a_lost_voltage_ends_a_discharge_between_turns():
    battery = Guarded(BATTERY, voltage_limit_pu=1.05)
    battery.tick(0.5, 5)
    assert battery.tick(0.5, None, seconds=31, voltage_pu=NAN) == 0


def test_a_site_with_no_voltage_limit_discharges_without_a_voltage():
    battery = Guarded(BATTERY)
    battery.tick(0.5, 5)
    assert battery.tick(0.5, None, seconds=31, voltage_pu=NAN) == 5


def test_a_battery_with_no_charge_or_no_ratings_follows_no_plan():
    assert np.isnan(Guarded(BATTERY).tick(NAN, -5))
    assert np.isnan(Guarded(device(Battery)).tick(0.5, 1))


@pytest.mark.parametrize(("store", "state"), [(BATTERY, 0.5), (ROOM, 26)])
def test_a_store_that_is_not_allowed_is_never_commanded(store, state):
    barred = Guarded(store)
    barred.stores.rate(0, Ratings(charge_kw=5), allowed=False)
    assert np.isnan([barred.tick(state, -4, seconds=200) for _ in range(2)]).all()


def test_a_relay_that_has_not_been_seen_is_left_alone():
    assert np.isnan(Guarded(ROOM).tick(26, -4, measured_kw=NAN))


def test_a_relay_finishes_its_rest_before_it_is_released():
    room = Guarded(ROOM, fallback="release")
    room.tick(24, -4)
    assert room.tick(24, -4, seconds=100) == -4
    assert room.tick(24, NAN, measured_kw=-4, seconds=99) == -4
    assert np.isnan(room.tick(24, None, measured_kw=-4))


def test_a_released_room_is_taken_back_at_its_bound():
    room = Guarded(ROOM, fallback="release")
    assert np.isnan(room.tick(26, NAN))
    assert room.tick(27, None, seconds=100) == -4


def test_a_heater_with_no_sensor_does_not_take_that_for_cold():
    room = Guarded(device(Thermostat, **RELAY, mode="heat", without_sensor="off"))
    assert [room.tick(NAN, NAN, seconds=1000) for _ in range(2)] == [0, 0]


def test_no_plan_spends_the_backup_reserve():
    battery = device(Battery, rated_w=5000, capacity_kwh=10, soc_reserve=0.6)
    assert (Guarded(battery).tick(0.65, 5), Guarded(battery).tick(0.59, 5)) == (5, 0)


def test_deciding_on_the_cells_alone_gives_what_deciding_on_all_does(tmp_path):
    (tmp_path / "mixed.yaml").write_text("""
model: ieee37
tick_s: 20
control: {valid_for_s: 60}
devices:
  - {kind: pv, rated_w: 400000, at: {nodes: [33, 34, 35, 36]}}
  - {kind: thermostat, at: {nodes: [33, 35], count: 5}, rated_w: 4000}
  - {kind: battery, at: {nodes: [33, 35], count: 2}, rated_w: 5000, capacity_kwh: 2, soc_cost: 0.01}
""")
    quick, plain = (Simulation(Environment(load_case(tmp_path / "mixed.yaml"))) for _ in range(2))
    guard, switches = plain.fleet.scheduler.guard, set()
    command = plain.fleet.scheduler.command

    def command_with_all_due(*arguments):
        guard.due_s = -np.inf
        return command(*arguments)

    plain.fleet.scheduler.command = command_with_all_due
    for _ in range(150):
        quick.step()
        plain.step()
        np.testing.assert_array_equal(quick.fleet.scheduler.power_kw, plain.fleet.scheduler.power_kw)
        switches.add(tuple(quick.fleet.scheduler.power_kw[quick.fleet.scheduler.stores.switched] < 0))
    assert len(switches) > 5
