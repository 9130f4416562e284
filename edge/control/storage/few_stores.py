"""The quick way to plan the one or two stores that a single gateway has due.

On so few, `planner` spends nearly all its time on calling numpy. These are its steps, under its names, for
one store at a time on plain numbers. A curve is the lists of its corners.
"""

import math
from bisect import insort
from typing import NamedTuple

import numpy as np

from edge.control.storage.planner import TINY, Horizon, plan
from feederloop_core.arrays import Floats

# Stores times slots. Beyond this, arrays are quicker.
FEW = 12


class _Slot(NamedTuple):
    """The fields of `Horizon` that have an index k."""

    gain: float
    drift: float
    price: float
    min_kw: float
    max_kw: float
    min_state: float
    max_state: float


def plan_each(h: Horizon) -> Floats:
    """As `planner.plan`, to which it leaves any problem with a number that is not finite."""
    constants = np.array([h.state, h.keep, h.target, h.state_cost, h.power_cost])
    windows = np.array([getattr(h, name) for name in _Slot._fields])
    if not (math.isfinite(constants.sum() + windows.sum()) and h.keep.all() and h.gain.all()):
        return plan(h)
    each = zip(windows.T.tolist(), constants.T.tolist(), strict=True)
    planned = [_plan_one(list(map(_Slot._make, window)), *store) for window, store in each]
    return np.array(planned).reshape(h.price.T.shape).T.copy()


def _plan_one(
    slots: list[_Slot], start: float, keep: float, target: float, state_cost: float, power_cost: float
) -> list[float]:
    moves, reachable, low, high = [], [], start, start
    for slot in slots:
        least, most = sorted((slot.gain * slot.min_kw + slot.drift, slot.gain * slot.max_kw + slot.drift))
        below, above = keep * low + least, keep * high + most
        low = _clip(slot.min_state, below, above)
        high = max(min(slot.max_state, above), low)
        moves.append((most, least))
        reachable.append((low, high))

    state, policies = [low, high], []
    slope = [2 * state_cost * (x - target) for x in state]
    for k, slot in reversed(list(enumerate(slots))):
        gain = slot.gain
        first, last = [(slot.price - 2 * power_cost * (u - slot.drift) / gain) / gain for u in moves[k]]
        state, slope, move = _step_back(state, slope, first, last, *moves[k])
        policies.append((state, move))
        if k:
            state = [x / keep for x in state]
            slope = [s * keep + 2 * state_cost * (x - target) for x, s in zip(state, slope, strict=True)]
            state, slope = _restrict(state, slope, *reachable[k - 1])

    planned = []
    for slot, policy in zip(slots, reversed(policies), strict=True):
        kept = keep * start
        best = _interpolate(kept, *policy)
        start = kept + best
        planned.append(_clip((best - slot.drift) / slot.gain, slot.min_kw, slot.max_kw))
    return planned


def _step_back(
    state: list[float], slope: list[float], first: float, last: float, most: float, least: float
) -> tuple[list[float], list[float], list[float]]:
    move = [most + _clip((s - first) / (last - first + TINY), 0.0, 1.0) * (least - most) for s in slope]
    start = [x - u for x, u in zip(state, move, strict=True)]
    insort(start, _interpolate(first, slope, state) - most)
    insort(start, _interpolate(last, slope, state) - least)
    return start, sorted([*slope, first, last]), [most, *move, least]


def _restrict(
    state: list[float], slope: list[float], low: float, high: float
) -> tuple[list[float], list[float]]:
    lowest, highest = _interpolate(low, state, slope), _interpolate(high, state, slope)
    return [_clip(x, low, high) for x in state], [_clip(s, lowest, highest) for s in slope]


def _interpolate(at: float, xs: list[float], ys: list[float]) -> float:
    rise = 0.0
    for k in range(len(xs) - 1):
        if at > xs[k]:
            share = 1.0 if at >= xs[k + 1] else (at - xs[k]) / (xs[k + 1] - xs[k])
            rise += share * (ys[k + 1] - ys[k])
    return ys[0] + rise


def _clip(value: float, low: float, high: float) -> float:
    value = low if value < low else value
    return high if value > high else value
