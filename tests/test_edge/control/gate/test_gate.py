"""The gate alone: what it lets through, what stands in for the rest, and what it says."""

import numpy as np
import pytest

from device_drivers.api import Ratings
from edge.config import EdgeConfig
from edge.control.fleet import Fleet
from edge.control.signals import Readings
from edge.kinds.battery import Battery
from edge.kinds.pv import Pv
from edge.kinds.sensors import Meter
from edge.kinds.thermostat import Thermostat
from edge.kinds.vehicle import Ev
from feederloop.runs.environment.environment import Environment
from feederloop.runs.simulation import Simulation
from feederloop.scenario.case import load_case
from tests.sites import RELAY, device
from tests.test_feederloop import street

NAN = np.nan
PV = device(Pv, "pv", rated_w=5000, nominal_v=230)
METER = device(Meter, "meter")
# At 5 kW its charge moves by 1 % in 72 s.
BATTERY = device(Battery, "store", rated_w=5000, capacity_kwh=10)
CAR = device(Ev, "store", rated_w=5000, capacity_kwh=10)
ROOM = device(Thermostat, "store", **RELAY)


class Site:
    def __init__(self, *devices):
        self.fleet = Fleet([EdgeConfig(gateway="g", feeder="f", seed=1, devices=list(devices))], {})
        self.now_s = 0.0

    def read(self, ticks=1, seconds=1.0, pu=1.0, pv=(4, 0), net=(NAN, NAN), amps=NAN, store=(0.5, 0), **more):
        inverters, stores = len(self.fleet.inverters.configs), len(self.fleet.scheduler.stores.configs)
        raw = Readings(
            np.array([pu], float),
            np.array([amps], float),
            np.array(net, float)[:, None],
            np.array([more.pop("outdoor_c", 20.0)]),
            np.array([more.pop("sun_pu", 0.8)]),
            np.array(pv, float)[:, None][:, :inverters],
            np.arange(stores),
            *np.array(store, float)[:, None][:, :stores],
            **{"life_s": 3.5 * seconds} | more,
        )
        for _ in range(ticks):
            self.now_s += seconds
            admitted = self.fleet.gate.admit(raw, self.now_s)
        self.named = self.fleet.rejections()
        return admitted


@pytest.mark.parametrize("wrong", [(400, 0), (-40, 0), (1, 50), (np.inf, 0)])
def test_power_far_beyond_the_rating_is_a_missed_poll(wrong):
    site = Site(PV)
    site.read()
    kept = site.read(3, pv=wrong)
    assert kept.inverters.tolist() == kept.net.tolist() == [[4], [0]]
    assert "far beyond its rating" in site.named["pv"]
    assert np.isnan(site.read(pv=wrong).inverters).all()
    assert (site.read(pv=(5.5, 0)).inverters[0], site.named) == (5.5, {})


def test_a_slow_bus_keeps_the_last_good_power_longer():
    site = Site(PV)
    site.read()
    assert site.read(9, pv=(400, 0), life_s=10).inverters[0] == 4


def test_the_ratings_that_devices_give_are_used():
    site = Site(device(Pv, "pv"), device(Battery, "store"))
    assert (site.read(pv=(400, 0), store=(0.5, 400)).net[0], site.named) == (800, {})
    site.read(pv=(4e6, 0), store=(0.5, 4e6))
    assert list(site.named) == ["pv", "store"]
    site.fleet.rate_inverter(0, Ratings(power_kw=5), ["limit"])
    site.read(pv=(400, 0), store=(0.5, 400))
    assert list(site.named) == ["pv"]
    site.fleet.rate_store(0, Ratings(charge_kw=5, capacity_kwh=10), allowed=True)
    site.read(store=(0.5, 400))
    assert list(site.named) == ["store"]


@pytest.mark.parametrize(
    ("wrong", "wait_s"), [({"net": (-2000, 0)}, 3600), ({"net": (-2, 90)}, 60), ({"amps": 900}, 60)]
)
def test_a_leap_at_the_meter_is_believed_only_once_it_has_lasted(wrong, wait_s):
    site, right = Site(METER), {"net": (-2, 0), "amps": 9}
    for _ in range(3):
        site.read(2, seconds=3600, **right)
        kept = site.read(**right | wrong)
        assert (kept.net.tolist(), kept.current_a) == ([[-2], [0]], 9)
    assert np.isnan(site.read(10, **right | wrong).current_a)
    site.read(seconds=wait_s - 12, **right | wrong)
    assert "far beyond" in site.named["meter"]
    site.read(5, **right | wrong)
    site.read(**right)
    site.read(**right | wrong)
    assert not site.named


def test_a_meter_may_start_anywhere_and_a_wrong_start_teaches_nothing():
    site = Site(METER)
    assert site.read(net=(2000, 0)).net[0] == 2000
    site.read(net=(2, 0))
    assert site.read(net=(2000, 0)).net[0] == 2


def test_a_rejected_reply_teaches_nothing():
    site = Site(METER)
    site.read(net=(2000, 0), amps=9)
    site.read(net=(2000, 0), amps=np.inf)
    site.read(net=(2, 0), amps=9)
    assert site.read(net=(2000, 0), amps=9).net[0] == 2


def test_a_meter_may_leap_with_its_current_or_within_the_sites_ratings():
    site = Site(METER)
    site.read(net=(2, 0), amps=9)
    assert site.read(net=(200, 0), amps=900).net[0] == 200
    site = Site(METER, device(Pv, rated_w=350_000))
    site.read(net=(0, 0))
    assert site.read(net=(350, 0)).net[0] == 350


@pytest.mark.parametrize("power_kw", [np.inf, -4e9])
def test_what_no_feeder_carries_is_never_believed(power_kw):
    assert Site(METER, PV).read(60, net=(power_kw, 0)).net[0] == 4


@pytest.mark.parametrize("pu", [0, 0.3, 10.4, -1, np.inf])
def test_an_impossible_voltage_is_no_voltage(pu):
    site = Site(PV)
    site.read()
    assert np.isnan(site.read(pu=pu).voltage_pu)
    assert "impossible" in site.named["site voltage"]
    assert np.isnan(site.read(lowest_voltage_pu=np.array([pu])).lowest_voltage_pu)


def test_a_sudden_fall_and_a_deep_sag_are_reported_but_unconfirmed():
    site = Site(PV)
    assert site.read(pu=1.05).voltage_unconfirmed is None
    fallen = site.read(10, pu=0.9)
    assert (fallen.voltage_pu, fallen.voltage_unconfirmed) == (0.9, True)
    assert site.read(5, pu=0.9).voltage_unconfirmed is None
    assert site.read(60, pu=0.7).voltage_unconfirmed
    assert site.read(voltage_unconfirmed=np.array([True])).voltage_unconfirmed


@pytest.mark.parametrize(
    ("step_pu", "later_kw", "frozen"), [(0.1 / 230, 1, True), (0.1 / 230, 4, False), (1 / 230, 1, False)]
)
def test_a_fine_voltage_that_ignores_the_power_is_frozen(step_pu, later_kw, frozen):
    site = Site(PV)
    site.read(pu=1 + step_pu)
    site.read(100)
    assert site.read(25, pv=(later_kw, 0)).voltage_pu == 1
    assert np.isnan(site.read(10, pv=(later_kw, 0)).voltage_pu) == frozen
    assert ("frozen" in site.named.get("site voltage", "")) == frozen
    assert site.read(2, pu=1.01, pv=(later_kw, 0)).voltage_pu == 1.01


def test_impossible_weather_is_unknown():
    site = Site(PV)
    admitted = site.read(sun_pu=65.5, outdoor_c=-327.0)
    assert np.isnan([admitted.sun_pu, admitted.outdoor_c]).all()
    assert set(site.named) == {"irradiance", "outdoor"}


@pytest.mark.parametrize(
    ("store", "right", "wrong", "cause"),
    [
        (BATTERY, 0.5, (0.0, 0), "charge of 0 % is a jump"),
        (BATTERY, 0.5, (0.9, 0), "charge of 90 % is a jump"),
        (BATTERY, 1.0, (1.05, 0), "impossible"),
        (BATTERY, 0.0, (-0.05, 0), "impossible"),
        (BATTERY, 0.5, (0.501, 500), "far beyond"),
        (CAR, 0.5, (1.0, 0), "jump"),
        (ROOM, 24, (85, 0), "temperature of 85 °C is a jump"),
        (ROOM, 24, (-127, 0), "impossible"),
    ],
)
def test_a_wrong_state_is_a_missed_poll(store, right, wrong, cause):
    site = Site(store)
    site.read(12, seconds=600, store=(right, 0))
    kept = site.read(3, store=wrong)
    assert (kept.state, kept.store_kw) == (right, 0)
    assert cause in site.named["store"]
    assert np.isnan(site.read(store=wrong).state)
    assert (site.read(store=(right, 0)).state, site.named) == (right, {})


def test_a_gap_excuses_a_jump_only_for_a_vehicle_or_when_it_is_long():
    for store, gap_s, believed in (CAR, 1, True), (BATTERY, 1, False), (BATTERY, 3600, True):
        site = Site(store)
        site.read()
        site.read(seconds=gap_s, store=(NAN, NAN))
        assert (site.read(store=(0.1, 0)).state == 0.1) == believed


def test_a_new_level_is_believed_once_it_has_lasted_and_sooner_if_it_moves():
    still, live, wild = Site(BATTERY), Site(BATTERY), Site(BATTERY)
    for site in still, live, wild:
        site.read(store=(0.2, 0))
    assert np.isnan(still.read(59, seconds=10, store=(0.9, 0)).state)
    assert still.read(3, seconds=10, store=(0.9, 0)).state == 0.9
    live.read(30, store=(0.9, 0))
    assert np.isnan(live.read(25, store=(0.89, 0)).state)
    assert live.read(10, store=(0.89, 0)).state == 0.89
    assert all(wild.read(seconds=10, store=(state, 0)).state != state for state in [0.9, 0.7, 0.8] * 5)


@pytest.mark.parametrize(
    ("store", "state", "power_kw", "honest_s"),
    [(BATTERY, 0.6, 5, 380), (CAR, 0.6, -5, 380), (ROOM, 24, -4, 3500)],
)
def test_a_state_that_stands_while_energy_flows_is_frozen_until_it_moves(store, state, power_kw, honest_s):
    site = Site(store)
    site.read(honest_s // 10, seconds=10, store=(state, power_kw))
    assert not site.named
    site.read(honest_s // 100, seconds=10, store=(state, power_kw))
    site.read(store=(NAN, NAN) if store is BATTERY else (state, 0))
    assert np.isnan(site.read(30, store=(state, 0)).state)
    assert "frozen" in site.named["store"]
    assert (site.read(store=(state - 0.05, 0)).state, site.named) == (state - 0.05, {})


@pytest.mark.parametrize(
    ("store", "script"),
    [
        (BATTERY, lambda s: (0.5, 0.04)),
        (BATTERY, lambda s: (1.0, -1)),
        (BATTERY, lambda s: (round(1 - s / 7200, 2), 5)),
        (BATTERY, lambda s: (round(20 - s / 360) / 20, 5)),
        (BATTERY, lambda s: (1 - s // 300 / 24, 5)),
        (ROOM, lambda s: (24, -4 * (s % 1200 < 900))),
    ],
    ids=["own use", "full", "steps of 1 %", "steps of 5 %", "slow register", "cycling room"],
)
def test_honest_stores_pass(store, script):
    site = Site(store)
    for time_s in range(0, 7200, 60):
        site.read(seconds=60, store=script(time_s))
        assert not site.named


@pytest.mark.parametrize("realism", ["ideal", "typical", "slow"])
def test_the_simulated_plant_is_never_rejected(tmp_path, realism):
    events = [
        {"kind": "cloud", "at": 60, "until": 120, "sun_share": 0},
        {"kind": "load", "at": 180, "until": 200, "nodes": ["near"], "add_kw": 100},
    ]
    devices = [street.PV | {"rated_w": 5000}, street.BATTERY | {"capacity_kwh": 0.5}, street.ROOM]
    path = street.street(tmp_path, devices=devices, events=events, duration_s=300, realism=realism)
    simulation = Simulation(Environment(load_case(path)))
    for _ in range(300):
        simulation.step()
        assert simulation.fleet.rejections(0) == simulation.fleet.rejections(1) == {}


def test_a_voltage_that_creeps_out_of_range_is_judged_as_one_that_leaps():
    rising, falling = Site(PV), Site(PV)
    for step in range(14):
        high, low = rising.read(pu=1 + 0.04 * step), falling.read(pu=1 - 0.02 * step)
    assert np.isnan(high.voltage_pu)
    assert low.voltage_unconfirmed
