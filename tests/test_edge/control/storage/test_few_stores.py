"""The planner for a few stores, against the one on arrays."""

from dataclasses import replace

import numpy as np
import pytest

from edge.control.storage.few_stores import plan_each
from edge.control.storage.planner import plan
from tests.test_edge.control.storage.test_warm_start import problems


@pytest.mark.parametrize("slots", [1, 4, 12])
@pytest.mark.parametrize("band", [0.05, 1.0, 100.0])
def test_it_gives_the_same_plans(slots, band):
    horizon = problems(slots, band).select(slice(400))
    for price in (horizon.price, 0 * horizon.price, 1e12 * horizon.price):
        priced = replace(horizon, price=price)
        np.testing.assert_allclose(plan_each(priced), plan(priced), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "value"), [("state", np.nan), ("drift", np.nan), ("max_state", np.inf), ("gain", 0), ("keep", 0)]
)
def test_a_number_that_it_cannot_take_is_left_to_the_arrays(name, value):
    horizon = problems(4, 1.0).select(slice(2))
    getattr(horizon, name)[..., 0] = value
    with np.errstate(all="ignore"):
        np.testing.assert_array_equal(plan_each(horizon), plan(horizon))


def test_no_stores_make_no_plans():
    assert plan_each(problems(4, 1.0).select(slice(0))).shape == (4, 0)
