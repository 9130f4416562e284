"""An inverter's best response, against a conic solver."""

import clarabel
import numpy as np
import pytest
from scipy import sparse

from edge.control.pv.best_response import best_response, within_reactive_rating


def clarabel_optimum(price, available, rated_kva, rated_kvar, costs):
    rows = [[1, 0], [-1, 0], [0, 1], [0, -1], [0, 0], [-1, 0], [0, -1]]
    bounds = [available, 0, rated_kvar, rated_kvar, rated_kva, 0, 0]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    linear = -price - [2 * costs[0] * available, 0]
    cones = [clarabel.NonnegativeConeT(4), clarabel.SecondOrderConeT(3)]
    matrices = (
        sparse.csc_matrix(np.diag(2 * costs)),
        linear,
        sparse.csc_matrix(rows, dtype=float),
        np.array(bounds),
    )
    return np.array(clarabel.DefaultSolver(*matrices, cones, settings).solve().x)


@pytest.mark.parametrize("reactive_share", [1.0, 0.44])
def test_it_is_the_optimum_inside_the_circle(reactive_share):
    random, count = np.random.default_rng(1), 300
    rated = random.uniform(3, 350, count)
    available = rated * np.minimum(random.uniform(0, 1.3, count), 1)
    costs = random.uniform(0.0005, 0.01, (2, count))
    price = random.normal(0, 0.6, (2, count)) * 2 * costs * rated
    response = 1 / (2 * costs)

    power = best_response(price, available, rated, response)
    power = within_reactive_rating(power, price, available, rated, reactive_share * rated, response)

    expected = np.array([
        clarabel_optimum(price[:, i], available[i], rated[i], reactive_share * rated[i], costs[:, i])
        for i in range(count)
    ]).T  # fmt: skip
    assert (np.hypot(*expected) > 0.999 * rated).sum() > 30, "the circle must bind for many of them"
    assert (np.abs(power - expected) / rated).max() < 2e-3
    assert (np.hypot(*power) <= rated * (1 + 1e-6)).all()

    def objective(p, q):
        return costs[0] * (available - p) ** 2 + costs[1] * q**2 - price[0] * p - price[1] * q

    assert (objective(*power) <= objective(*expected) + 1e-6 * costs[0] * rated**2).all()


def test_a_price_worked_by_hand():
    price, response = np.array([[-0.3], [-0.2]]), np.array([[1 / 0.006], [1 / 0.002]])
    power = best_response(price, np.array([150.0]), np.array([200.0]), response)
    assert power[:, 0] == pytest.approx([100, -100])


def test_with_no_price_for_kvar_it_is_the_same_as_beside_an_inverter_that_has_one():
    random, count = np.random.default_rng(2), 100
    rated, response = random.uniform(3, 10, count), random.uniform(10, 100, (2, count))
    available, price = rated * random.uniform(0, 1.3, count), random.normal(0, 0.1, (2, count)) * [[1], [0]]
    alone = best_response(price, available, rated, response)
    price[1, 0] = -0.1
    assert alone[:, 1:] == pytest.approx(best_response(price, available, rated, response)[:, 1:], abs=1e-5)
