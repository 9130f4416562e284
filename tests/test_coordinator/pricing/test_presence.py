"""Which reports the coordinator relies on, and how far."""

from dataclasses import replace

import numpy as np
import pytest

from coordinator.config import GatewayEntry
from coordinator.pricing.presence import Presence
from feederloop_core.exchange import Reports
from feederloop_core.subset import Subset
from tests.test_coordinator.pricing.test_pricer import pricer
from tests.test_coordinator.watched import Watched

HEARD, SILENT = Subset.all(1), Subset.none(1)


def presence_of(tick_s=1.0, max_kw=None):
    constraints = pricer("auto", [GatewayEntry(name="a", node="35", max_kw=max_kw)]).constraints
    return Presence(constraints, 4, tick_s)


def report(kw=4.0, **figures):
    reports = replace(Reports.empty(4, 1), priced=np.array([True]))
    reports.net[0] = kw
    for name, value in figures.items():
        setattr(reports, name, np.full_like(getattr(reports, name), value))
    return reports


def pair(price):
    """Two gateways that were heard at 0 s, with a heartbeat of 30 s; and their reports."""
    entries = [GatewayEntry(name="a", node="35"), GatewayEntry(name="b", node="36")]
    presence, both = Presence(pricer("auto", entries).constraints, 4, 1.0), Reports.empty(4, 2)
    both.priced[:], both.applied[:], both.headroom_up[:], both.headroom_down[:] = True, price, 3, 5
    presence.update(both, Subset.all(2), 30.0, 0)
    return presence, both


def offer(reports):
    """What the coordinator counts on: a planned move, and answers to a price."""
    return [
        each.max()
        for each in (reports.plan - reports.net, reports.response, reports.headroom_up, reports.slow_response)
    ]


def test_no_answer_is_counted_on_from_a_gateway_that_is_silent_beyond_its_heartbeat():
    presence, willing = presence_of(), report(plan=9, response=2, headroom_up=3, slow_response=4)
    presence.update(willing, HEARD, 30.0, 0)
    assert offer(presence.update(report(), SILENT, 0.0, 34)) == [9, 2, 3, 4]
    assert offer(presence.update(report(), SILENT, 0.0, 36)) == [0, 0, 0, 0]


@pytest.mark.parametrize(("price", "up_and_down"), [(-0.1, [3, 0]), (0.0, [0, 0]), (0.1, [0, 5])])
def test_after_two_missed_reports_a_gateway_is_counted_on_only_to_take_room(price, up_and_down):
    presence, both = pair(price)
    counted = [presence.update(both, Subset(np.array([False, True])), 0.0, now_s) for now_s in (31, 32)]
    assert [[one.headroom_up[0, 0], one.headroom_down[0, 0]] for one in counted] == [[3, 5], up_and_down]
    assert (counted[1].headroom_up[0, 1], counted[1].headroom_down[0, 1]) == (3, 5)


def test_an_overdue_gateway_is_sent_its_last_price_again():
    two = pricer("auto", [GatewayEntry(name="a", node="35"), GatewayEntry(name="b", node="36")])
    sent = []
    for now_s in range(3):
        both = Reports.empty(4, 2)
        both.priced[:], both.response[:], both.headroom_down[:] = True, 100, 1000
        both.voltage_pu[:] = 1.05 + 0.001 * now_s
        sent.append(two.price(both, Subset(np.array([now_s == 0, True])), now_s, 0.0).values[0, 0])
    assert sent[2][0] == sent[1][0] < 0
    assert sent[2][1] < sent[1][1]


def test_an_outage_of_most_gateways_ends_with_their_return_or_after_half_a_minute():
    presence, both = pair(0.0)
    one, none = Subset(np.array([False, True])), Subset.none(2)
    lost = []
    for now_s, heard in (34, none), (36, none), (37, Subset.all(2)), (43, one), (49, none), (79, none):
        presence.update(both, heard, 0.0, now_s)
        lost.append(presence.mostly_lost)
    assert lost == [False, True, False, False, True, False]


def test_when_most_are_overdue_they_are_still_counted_on():
    presence, both = pair(-0.1)
    assert presence.update(both, Subset.none(2), 0.0, 32).headroom_down.min() == 5


def test_no_answer_is_counted_on_from_a_gateway_that_takes_up_no_price():
    presence, deaf = presence_of(), report(plan=9, response=2, headroom_up=3, slow_response=4, priced=False)
    assert offer(presence.update(deaf, HEARD, 0.0, 0)) == [9, 2, 3, 4]
    assert offer(presence.update(deaf, HEARD, 0.0, 31)) == [0, 0, 0, 0]


def test_a_gateway_that_is_not_heard_is_sent_no_price(tmp_path):
    watched = Watched(tmp_path, [("a", "35"), ("b", "36")])
    for _ in range(2):
        watched.tick(silent=["b"])
    assert [name for name, _ in watched.coordinator.price(0.0)] == ["feederloop/v1/street/a/price"]


def test_every_claim_is_bounded_by_the_connection():
    bounds = {
        "plan": 10,
        "headroom_up": 20,
        "headroom_down": 20,
        "pv_rated_kw": 10,
        "discrete_devices": 10,
        "largest_step_kw": 20,
    }
    bounds |= {"rounding_variance_kw2": 100, "response": 2000, "slow_response": 1000}
    presence = presence_of(max_kw=10)
    for now_s in (0, 20):
        believed = presence.update(report(**dict.fromkeys(bounds, 1e9)), HEARD, 0.0, now_s)
    assert {name: getattr(believed, name).max() for name in bounds} == bounds


@pytest.mark.parametrize("tick_s", [1.0, 30.0])
def test_each_spike_is_held_back_for_two_reports_however_slow_the_tick(tick_s):
    presence = presence_of(tick_s)
    claims_kw = [4, 4000, 4000, *[4] * 20, 4000, 4]
    believed = [presence.update(report(kw), HEARD, 0.0, n * tick_s) for n, kw in enumerate(claims_kw)]
    assert {reports.net[0, 0] for reports in believed} == {4}


def test_a_spikes_voltages_pass_and_its_power_counts_as_new_once_it_is_believed():
    presence = presence_of()
    presence.update(report(), HEARD, 0.0, 0)
    believed = presence.update(report(4000, voltage_pu=1.1, lowest_voltage_pu=0.9), HEARD, 60.0, 1)
    assert (believed.net[0, 0], believed.voltage_pu[0], believed.lowest_voltage_pu[0]) == (4, 1.1, 0.9)
    assert presence.update(report(), SILENT, 0.0, 14).net[0, 0] == 4000
    assert presence.fresh.is_all


def test_the_sun_coming_out_on_a_large_inverter_is_no_spike():
    presence = presence_of()
    presence.update(report(0, pv_rated_kw=5000), HEARD, 0.0, 0)
    assert presence.update(report(5000, pv_rated_kw=5000), HEARD, 0.0, 1).net[0, 0] == 5000
