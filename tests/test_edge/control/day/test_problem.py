from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from benchmarks.site_day import KINDS, by_clarabel, cost_of, random_home
from edge.control.day.problem import Problem, solve
from edge.control.day.slots import Slots


def home(seed, kinds=KINDS):
    random = np.random.default_rng(seed)
    return random_home(random, kinds, Slots(random.uniform(0, 86_400)))


@pytest.mark.parametrize("kinds", [["battery"], ["car"], ["room"], ["battery", "battery"], KINDS])
def test_the_plan_is_the_one_that_clarabel_finds(kinds):
    for seed in range(6):
        problem = home(seed, kinds)
        solution, (least, net_kw) = solve(problem), by_clarabel(problem)
        assert solution.solved.all()
        assert cost_of(problem, solution) == pytest.approx(least, abs=2e-3)
        assert solution.net_kw[:, 0] == pytest.approx(net_kw, abs=0.1)


def test_a_state_is_worth_what_a_little_more_of_it_saves():
    for seed in range(4):
        problem = home(seed, ["battery"])
        less, more = (by_clarabel(replace(problem, state=problem.state + d))[0] for d in (-1e-3, 1e-3))
        assert solve(problem).worth[0, 0, 0] == pytest.approx((less - more) / 2e-3, rel=0.02, abs=0.01)


def test_a_site_gets_the_same_plan_whoever_is_planned_beside_it():
    random, slots = np.random.default_rng(0), Slots(0.0)
    one, other = (random_home(random, KINDS, slots) for _ in range(2))
    assert solve(one.beside(other)).net_kw[:, :1] == pytest.approx(solve(one).net_kw, abs=1e-6)


def test_a_battery_below_its_band_takes_the_fastest_way_back():
    problem = home(1, ["battery"])
    solution = solve(replace(problem, state=0 * problem.state, low=problem.low + 0.7))
    assert solution.solved.all()
    assert solution.store_kw[0, :2, 0] == pytest.approx(-5.0, abs=0.05)


def test_a_load_beyond_the_import_limit_still_has_a_plan():
    problem = home(2, ["battery"])
    solution = solve(replace(problem, load_kw=problem.load_kw + 20, import_kw=np.ones_like(problem.buy)))
    assert solution.solved.all()
    assert solution.store_kw.min() > -0.05


@pytest.mark.parametrize("time_of_day_s", [0.0, 899.0, 43_215.0, 86_399.0])
def test_slots_reach_beyond_a_day_and_cover_each_half_hour_once(time_of_day_s):
    slots = Slots(time_of_day_s)
    assert slots.edges_s[-1] > 86_400
    assert slots.by_half_hour(np.ones((len(slots.lengths_s), 1))) == pytest.approx(1.0)


def test_sites_that_go_on_after_the_others_are_solved_get_their_own_plans():
    random, slots = np.random.default_rng(1), Slots(0.0)
    homes = [random_home(random, ["battery"], slots) for _ in range(40)]
    together = solve(reduce(Problem.beside, homes))
    assert together.solved.all()
    for figure in ("net_kw", "worth"):
        apart = np.concatenate([getattr(solve(each), figure) for each in homes], axis=-1)
        assert getattr(together, figure) == pytest.approx(apart, abs=1e-5)
