"""The quick way to plan many stores again, when their prices have moved only a little.

From one tick to the next, a store's plan nearly always stands at its power bounds in the same slots. If those
slots are known, and the state meets no bound, the rest of `planner`'s problem has no inequality. The slope of
the cost to come is then a straight line of e = x − target, and not a polyline:

    slope_k = steep_k·e_k + offset_k

So a slot's best power is a straight line too, of the e that the slot would end on with no power:

    wanted_k = (α_k − gain_k·(steep_k·e + offset_k)) / (2·power_cost + steep_k·gain_k²)

The result is the optimum if each free slot wants a power inside its bounds, each held slot wants one beyond
the bound that holds it, and every state keeps its band: these are the conditions of Karush, Kuhn and Tucker.
Any other store is left to `planner.plan`. So a guess changes the time that a plan takes, and never the plan.
"""

import numpy as np

from edge.control.storage.few_stores import FEW, plan_each
from edge.control.storage.planner import Horizon, plan
from feederloop_core.arrays import Bools, Floats

# For fewer stores than this, the calls cost more than the arithmetic that they save.
_MANY = 200
# Stores a batch, so that the working arrays stay in the processor's cache.
_BATCH = 2048
# A plan that fails the test is a better guess than the last, so it is tried in its turn.
_TRIES = 3


def plan_from(guess_kw: Floats, horizon: Horizon, tries: int = _TRIES) -> Floats:
    """As `planner.plan`, and several times faster if `guess_kw` (slots, n) is at the right bounds."""
    count = len(horizon.state)
    if horizon.price.size <= FEW:
        return plan_each(horizon)
    if count < _MANY or not tries:
        return plan(horizon)
    planned, is_best = np.empty(guess_kw.shape), np.empty(count, bool)
    for first in range(0, count, _BATCH):
        batch = slice(first, first + _BATCH)
        planned[:, batch], is_best[batch] = _at_same_bounds(guess_kw[:, batch], horizon.select(batch))
    if len(rest := np.flatnonzero(~is_best)):
        # Where a try settles few, the states' bounds are in the way, and another would do no better.
        tries = tries - 1 if tries == _TRIES or 2 * len(rest) < count else 0
        planned[:, rest] = plan_from(planned.take(rest, axis=1), horizon.select(rest), tries)
    return planned


def _at_same_bounds(guess_kw: Floats, h: Horizon) -> tuple[Floats, Bools]:
    """The plans that hold the slots which the guess has at a bound, and whether each is the optimum."""
    guess_kw = np.minimum(np.maximum(guess_kw, h.min_kw), h.max_kw)
    free = ((guess_kw > h.min_kw) & (guess_kw < h.max_kw)).astype(float)
    held_kw = guess_kw - guess_kw * free
    drift = h.drift + (h.keep - 1) * h.target
    state_steep, power_steep = 2 * h.state_cost, 2 * h.power_cost

    # Backwards: wanted_k = base_k − fall_k·e.
    base, fall = np.empty((2, *guess_kw.shape))
    steep, offset = state_steep, np.zeros_like(state_steep)
    for k in reversed(range(len(guess_kw))):
        pull = steep * h.gain[k]
        response = 1 / (power_steep + pull * h.gain[k])
        np.multiply(h.price[k] - h.gain[k] * offset, response, out=base[k])
        np.multiply(pull, response, out=fall[k])
        if k:
            steep = steep - pull * fall[k] * free[k]
            offset = h.keep * (offset + pull * (base[k] * free[k] + held_kw[k]) + steep * drift[k])
            steep = state_steep + h.keep * h.keep * steep

    wanted_kw, planned, missed = np.empty((3, *guess_kw.shape))
    miss = h.state - h.target
    for k in range(len(guess_kw)):
        miss = h.keep * miss + drift[k]
        np.subtract(base[k], fall[k] * miss, out=wanted_kw[k])
        np.minimum(np.maximum(wanted_kw[k], h.min_kw[k]), h.max_kw[k], out=planned[k])
        miss = np.add(miss, h.gain[k] * planned[k], out=missed[k])

    states = missed + h.target
    as_guessed = planned == wanted_kw * free + held_kw
    return planned, (as_guessed & (states >= h.min_state) & (states <= h.max_state)).all(axis=0)
