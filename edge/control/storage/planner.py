"""Exact receding-horizon plans: the customer's problem (17), which splits into one for each store.

A store chooses its injection p_k in each slot k of the window. With x_k its state at the end of that slot:

    minimise    Σ_k  state_cost·(x_k − target)² + power_cost·p_k² − α_k·p_k      (17a), with (48) or (49)
    subject to  x_k = keep·x_{k−1} + gain_k·p_k + drift_k                        (5), as (8) or (12)
                min_state_k ≤ x_k ≤ max_state_k                                  (6), as (10) or (13)
                min_kw_k ≤ p_k ≤ max_kw_k                                        (15): the hull of its levels

α is `price`. `power_cost`, a battery's wear, is not in the paper. For n devices, what has an index k is an
array (slots, n), and the rest are (n,).

The slots form a chain, so dynamic programming solves it with no iteration. The slope of the cost still to
come is a rising, piecewise-linear curve of the state, carried backwards as its corner points. Every step
is an array operation on all devices at once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feederloop_core.arrays import Floats, Ints

# Devices a batch, so that the working arrays stay in the processor's cache.
_BATCH = 2048
TINY = 1e-200


@dataclass(frozen=True, slots=True)
class Horizon:
    """The problems of n devices. Arrays are (n,), or (slots, n) where the formula above has an index k."""

    state: Floats
    keep: Floats
    target: Floats
    state_cost: Floats
    power_cost: Floats
    gain: Floats
    drift: Floats
    price: Floats
    min_kw: Floats
    max_kw: Floats
    min_state: Floats
    max_state: Floats

    def select(self, devices: Ints | slice) -> "Horizon":
        arrays = (getattr(self, name) for name in self.__slots__)
        if isinstance(devices, slice):
            return Horizon(*(each[..., devices] for each in arrays))
        # An index would leave each slot's row scattered in memory, which slows all that follows.
        return Horizon(*(np.ascontiguousarray(each[..., devices]) for each in arrays))


def plan(horizon: Horizon) -> Floats:
    """The best power in each slot, (slots, n). A state outside its bounds gets the fastest way back."""
    count = len(horizon.state)
    if count <= _BATCH:
        return _plan_batch(horizon)
    return np.hstack([_plan_batch(horizon.select(slice(i, i + _BATCH))) for i in range(0, count, _BATCH)])


def plan_with_losses(
    horizon: Horizon, charge_gain: Floats, plan: Callable[[Horizon], Floats] = plan
) -> Floats:
    """As `plan`, where negative power moves the state by `charge_gain` instead.

    That problem is not convex at negative prices: it pays to burn energy by charging and discharging at
    once. So a first plan fixes each slot's direction, and a second is exact for those directions.
    """
    charging = plan(replace(horizon, gain=np.broadcast_to(charge_gain, horizon.gain.shape))) < -1e-9
    return plan(
        replace(
            horizon,
            gain=np.where(charging, charge_gain, horizon.gain),
            min_kw=np.where(charging, horizon.min_kw, np.maximum(horizon.min_kw, 0.0)),
            max_kw=np.where(charging, np.minimum(horizon.max_kw, 0.0), horizon.max_kw),
        )
    )


class _Policy(NamedTuple):
    """A slot's best move, as a polyline over keep·x. Both are (corners, n)."""

    kept: Floats
    move: Floats


def _plan_batch(h: Horizon) -> Floats:
    # In terms of the move u = gain·p + drift, which takes the state from keep·x to keep·x + u.
    ends = h.gain * h.min_kw + h.drift, h.gain * h.max_kw + h.drift
    moves = _follow(h, _policies(h, least=np.minimum(*ends), most=np.maximum(*ends)))
    planned: Floats = np.minimum(np.maximum((moves - h.drift) / h.gain, h.min_kw), h.max_kw)
    return planned


def _policies(h: Horizon, least: Floats, most: Floats) -> list[_Policy]:
    """The backward pass: one policy for each slot, whose move lies between `least` and `most`."""
    low, high = _reachable(h, least, most)
    # The slopes of the cost to come at which the best move is the largest and the smallest.
    first, last = ((h.price - 2 * h.power_cost * (u - h.drift) / h.gain) / h.gain for u in (most, least))

    # The curve's corners, (corners, n). After the last slot only the state's own cost is left.
    state = np.array([low[-1], high[-1]])
    slope = 2 * h.state_cost * (state - h.target)
    policies = []
    for k in reversed(range(len(low))):
        state, slope, move = _step_back(state, slope, first[k], last[k], most[k], least[k])
        policies.append(_Policy(state, move))
        if k:
            state = state / h.keep
            slope = slope * h.keep + 2 * h.state_cost * (state - h.target)
            state, slope = _restrict(state, slope, low[k - 1], high[k - 1])
    return policies[::-1]


def _follow(h: Horizon, policies: list[_Policy]) -> Floats:
    """The forward pass: each slot's move from the present state on, (slots, n)."""
    moves = np.empty((len(policies), len(h.state)))
    state = h.state
    for k, policy in enumerate(policies):
        kept = h.keep * state
        moves[k] = move = _interpolate(kept, policy.kept, policy.move)
        state = kept + move
    return moves


def _reachable(h: Horizon, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    """The allowed states that each slot can reach, or the nearest state where it can reach none."""
    low, high = np.empty_like(least), np.empty_like(least)
    below = above = h.state
    for k in range(len(least)):
        below, above = h.keep * below + least[k], h.keep * above + most[k]
        low[k] = np.minimum(np.maximum(h.min_state[k], below), above)
        high[k] = np.maximum(np.minimum(h.max_state[k], above), low[k])
        below, above = low[k], high[k]
    return low, high


def _step_back(
    state: Floats, slope: Floats, first: Floats, last: Floats, most: Floats, least: Floats
) -> tuple[Floats, Floats, Floats]:
    """The curve before a slot's move, from the curve after it, and the best move at each corner."""
    share = ((slope - first) / (last - first + TINY)).clip(0.0, 1.0)
    move = most + share * (least - most)
    start = _insert(state - move, _interpolate(first, slope, state) - most)
    start = _insert(start, _interpolate(last, slope, state) - least)
    # Between the new corners the move falls from most to least, so those two values join its two ends.
    return start, _insert(_insert(slope, first), last), np.concatenate([most[None], move, least[None]])


def _restrict(state: Floats, slope: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The part of a curve between two states; corners outside collapse onto its ends."""
    slope = slope.clip(_interpolate(low, state, slope), _interpolate(high, state, slope))
    return state.clip(low, high), slope


def _insert(rising: Floats, value: Floats) -> Floats:
    """One more row, each column still sorted."""
    merged = np.empty((len(rising) + 1, len(value)))
    np.minimum(rising, value, out=merged[:-1])
    merged[-1] = value
    np.maximum(merged[1:], rising, out=merged[1:])
    return merged


def _interpolate(at: Floats, xs: Floats, ys: Floats) -> Floats:
    """Each column's polyline at one point, constant beyond its ends."""
    share = at - xs[:-1]
    share /= np.maximum(xs[1:] - xs[:-1], TINY)
    np.minimum(np.maximum(share, 0.0, out=share), 1.0, out=share)
    share *= ys[1:] - ys[:-1]
    value: Floats = ys[0] + share.sum(axis=0)
    return value
