import numpy as np
import yaml
from pytest import approx

from edge.control.pv.circle_offer import CircleOffer
from feederloop.scenario.config import read_scenario
from tests.simulated import simulate

KVA, KVAR = np.array([10.0]), np.array([10.0])


def answer(plan, offered_for, wanted, rated_kvar=KVAR):
    circle = CircleOffer(1)
    circle.offer(0, np.c_[plan], np.c_[offered_for], rated_kvar)
    return circle.answer(np.array([0]), np.c_[wanted], KVA, rated_kvar)[:, 0]


def test_at_the_price_held_the_answer_is_the_plan():
    assert answer([8.0, -6.0], [9.0, -7.5], [9.0, -7.5]) == approx([8, -6])


def test_more_kvar_are_absorbed_as_offered_and_the_sun_makes_way():
    assert answer([10.0, 0.0], [10.0, -2.0], [10.0, -8.0]) == approx([8, -6])


def test_no_sun_makes_way_for_injected_kvar():
    assert answer([8.0, 6.0], [8.0, 7.0], [8.0, 9.0]) == approx([8, 6])


def test_a_price_that_fades_never_turns_absorbing_into_injecting():
    assert answer([10.0, 0.0], [10.0, -5.0], [10.0, -1.0]) == approx([10, 0])


def test_at_its_kvar_rating_it_stays_until_the_price_has_come_back():
    rating = np.array([4.0])
    assert answer([5.0, -4.0], [5.0, -9.0], [5.0, -5.0], rating) == approx([5, -4])
    assert answer([5.0, -4.0], [5.0, -9.0], [5.0, -3.0], rating) == approx([5, -3])


def test_a_street_with_full_batteries_holds_its_limit_as_the_sun_comes_out(tmp_path):
    street = yaml.safe_load(read_scenario("street").path.read_text())
    street["devices"][1]["start_soc"] = 0.95
    street |= {"start": "11:30", "duration_s": 3600, "sun": {"clouds": 0.5}, "seed": 4}
    street |= {"tick_s": 10, "control": {"valid_for_s": 40}}
    (tmp_path / "full.yaml").write_text(yaml.safe_dump(street))
    summary, series = simulate(tmp_path / "full.yaml")
    assert summary["pv_curtailed_kwh"] > 1
    # The run starts uncontrolled.
    assert series["voltage_max_pu"][3:].max() <= 1.05


def test_an_inverter_that_is_asked_for_no_kvar_answers_alike_beside_one_that_is():
    kva, plan = np.full(2, 10.0), np.array([[9.0, 9.0], [0.0, 0.0]])
    for wanted_kw in (0.0, 4.0, 12.0):
        circle = CircleOffer(2)
        circle.offer(0, plan, plan + 0.5, kva)
        alone, beside = (
            circle.answer(np.zeros(2, int), np.array([[wanted_kw] * 2, [0.0, kvar]]), kva, kva)
            for kvar in (0, -3)
        )
        assert alone[:, 0].tolist() == beside[:, 0].tolist()
