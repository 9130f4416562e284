"""The guard below the prices: near the limit, far from it, and with no voltage at all."""

from dataclasses import replace

import numpy as np
import pytest

from edge.kinds.pv import Pv
from tests.sites import Home, device

QUOTED = {"quoted": 0, "rise_share": 1.0}


def roof(voltage_pu, available_kw=150.0, pv=None, **keys):
    inverter = device(Pv, rated_w=200_000, nominal_v=240, **pv or {})
    home = Home(inverter, **{"voltage_limit_pu": 1.05} | keys)
    home.available_kw[:], home.voltage_pu = available_kw, voltage_pu
    return home


@pytest.mark.parametrize(("voltage_pu", "change_kw"), [(1.0487, 1.6), (1.0497, 0), (1.0597, -2)])
def test_the_guard_stands_under_a_quote_that_allows_everything(voltage_pu, change_kw):
    home = roof(voltage_pu)
    home.tick(0.0, 0.1, **QUOTED)
    assert (home.limit_kw[0], home.kvar[0]) == pytest.approx((150 + change_kw, max(change_kw, 0)), abs=1e-9)


def test_a_voltage_that_may_read_low_is_held_that_much_lower():
    home = roof(1.042, voltage_accuracy_pu=0.005)
    home.tick()
    assert home.limit_kw == pytest.approx(150)


@pytest.mark.parametrize("price", [None, 0.0], ids=["alone", "priced"])
def test_with_no_voltage_the_limit_is_held_and_then_safe(price):
    home = roof(1.06, safe_limit_pct=20)
    home.run(10, price)
    held_kw, home.voltage_pu = home.limit_kw[0], np.nan
    assert held_kw < 150
    home.run(30, price)
    assert home.limit_kw == held_kw
    home.run(1, price)
    assert home.limit_kw == 40
    home.voltage_pu = 1.03
    home.run(60, price)
    assert home.output_kw == 150


def test_the_safe_limit_never_lifts_a_lower_one():
    home = roof(1.2, 30)
    home.run(2)
    home.voltage_pu = np.nan
    home.run(40)
    assert home.limit_kw == pytest.approx(10)


def test_with_no_voltage_no_reactive_power_is_injected():
    home = roof(1.0)
    home.run(3, 0.0, 0.1)
    assert home.kvar > 0
    home.voltage_pu = np.nan
    home.tick(0.0, 0.1)
    assert home.kvar == 0


def test_a_voltage_that_was_never_seen_allows_no_rise():
    home = roof(np.nan, 50)
    home.tick()
    home.available_kw[:] = 150
    home.run(20)
    assert home.output_kw == 50
    home.run(20)
    assert home.output_kw == 20


def test_volt_watt_does_not_let_go_when_its_voltage_does():
    home = roof(1.09, fallback="volt-var")
    home.run(60)
    held_kw, home.voltage_pu = home.limit_kw[0], np.nan
    home.run(25)
    assert home.limit_kw <= held_kw < 60
    home.run(10)
    assert home.limit_kw == 20


def test_a_stuck_power_reading_neither_lifts_the_limit_nor_stops_its_fall():
    home = roof(1.08)
    home.shows = lambda output_kw: np.array([150.0])
    limits_kw = [home.tick() or home.limit_kw[0] for _ in range(100)]
    assert (np.diff(limits_kw) < 0).all()


@pytest.mark.parametrize(("pv", "floor_kw"), [({}, 2), ({"min_limit_pct": 5}, 10)])
def test_no_limit_goes_below_the_floor(pv, floor_kw):
    home = roof(1.2, pv=pv)
    home.run(40, -1e6)
    assert home.limit_kw == floor_kw


def test_an_inverter_that_is_found_in_standby_is_woken():
    home = roof(1.04, 0)
    for _ in range(40):
        home.tick()
        home.available_kw[:] = 0 if home.limit_kw < 20 else 150
    assert home.output_kw > 20


def test_an_unconfirmed_voltage_raises_nothing():
    home = roof(1.045)
    home.run(2, -0.3, 0.1)
    before, observe = (home.limit_kw[0], home.kvar[0]), home.fleet.observe
    doubt = {"voltage_unconfirmed": np.array([True])}
    home.fleet.observe = lambda readings, *times: observe(replace(readings, **doubt), *times)
    home.run(5, 0.0, 0.1)
    assert (home.limit_kw[0], home.kvar[0]) == before


def test_far_from_the_limit_nothing_is_set_and_no_sun_is_lost():
    home = roof(1.0, 10)
    for available_kw in (10, 190, 40, 200):
        home.available_kw[:] = available_kw
        home.run(3)
        assert np.isnan([home.limit_kw, home.kvar]).all()


def test_a_site_whose_voltage_has_jumped_is_guarded_from_further_away():
    calm, jumpy = roof(1.01, 40), roof(1.044, 40)
    for home in calm, jumpy:
        home.run(300)
        home.voltage_pu = 1.01
        home.run(300)
    assert np.isnan(calm.limit_kw)
    assert jumpy.limit_kw < 50


def test_volt_var_settles_on_a_feeder_so_weak_that_the_standards_pace_oscillates():
    home, voltages_pu = roof(1.05, fallback="volt-var"), []
    for _ in range(300):
        home.tick()
        home.voltage_pu = 1.055 + 0.9 * home.kvar[0] / 200
        voltages_pu.append(home.voltage_pu)
    assert np.ptp(voltages_pu[200:]) < 0.002


@pytest.mark.parametrize("threshold_kw", [4, 9])
def test_a_price_does_not_leave_an_inverter_in_a_standby_that_no_profile_knows(threshold_kw):
    home, asleep_s, awake = roof(1.0), 0, []
    for tick in range(900):
        home.tick(-10.0, quoted=tick)
        asleep_s = 100 if home.limit_kw < threshold_kw else asleep_s - 1
        home.available_kw[:] = 0 if asleep_s > 0 else 150
        awake.append(asleep_s <= 0)
    assert all(awake[600:])
    assert threshold_kw <= home.limit_kw <= threshold_kw + 4


def test_broken_cloud_does_not_slow_volt_var():
    home = roof(1.05, fallback="volt-var")
    for tick in range(300):
        home.voltage_pu = 1.05 + 0.01 * np.sin(tick / 3)
        home.tick()
    home.voltage_pu = 1.08
    for _ in range(10):
        home.tick()
    assert home.kvar[0] == pytest.approx(-0.44 * 200, rel=0.02)


def lapsed(voltage_pu, **keys):
    """Its last price had it absorb 100 kvar. Volt-var asks for 88 at 1.08 p.u., and none at 1.02."""
    home = roof(voltage_pu, **keys)
    home.run(3, -0.3, -0.2, valid_for_s=1)
    home.tick()
    assert (home.report.priced[0], home.kvar[0]) == (False, pytest.approx(-100))
    return home


def test_the_fallback_absorbs_what_the_last_price_left_until_the_voltage_has_room():
    home = lapsed(1.047)
    home.run(60)
    assert home.kvar == pytest.approx(-100)
    home.voltage_pu = 1.017
    home.run(10)
    assert home.kvar == pytest.approx(-100 + 10 * 0.1 * 0.03 * 200)
    home.run(160)
    assert home.kvar == pytest.approx(0, abs=1e-6)


def test_meanwhile_volt_var_still_answers_a_rise():
    home = lapsed(1.047)
    home.run(60)
    home.voltage_pu = 1.053
    home.run(20)
    assert home.kvar == pytest.approx(-100 - 8.8, abs=0.01)


@pytest.mark.parametrize(
    ("keys", "voltage_pu", "kvar"),
    [({}, np.nan, 0), ({"voltage_limit_pu": None}, 1.05, -44), ({"fallback": "volt-var"}, 1.05, -44)],
)
def test_nothing_of_the_last_price_is_kept_without_the_guard(keys, voltage_pu, kvar):
    home = lapsed(1.047, **keys)
    home.voltage_pu = voltage_pu
    home.run(60)
    assert home.kvar == pytest.approx(kvar, abs=0.01)


def test_volt_var_stays_within_the_reactive_rating():
    home = roof(1.08, pv={"rated_var": 20_000}, fallback="volt-var")
    home.run(30)
    assert home.kvar == -20
