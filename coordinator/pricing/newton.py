"""The dual update of `auto`: solve for the price at which the gateways' offers meet the limits.

The paper climbs its dual problem (28), max h(μ), by one gradient step a tick. Here each report also says how
its gateway's plan changes with the price, so the coordinator can evaluate h itself and go to the top. With S
and the signed duals μ of `Constraints`, each slot is a problem of its own:

    π = −Sᵀμ                     the prices, (24)                          (slots, 2, gateways)
    z = fixed + answer(π)        the move from the measured injections     (slots, 2, gateways)
    y = measured + S·z           the rows' values, (1)                     (slots, rows)
    ∇h = y − aim                 the gap to the aim on μ's side            (slots, rows)

At the top, a row with μ ≠ 0 has no gap, and a row with μ = 0 lies between its aims. Each round picks the rows
that are furthest from that (`WorkingSet`), finds a Newton step d for their duals,

    maximise  ∇hᵀd − ½·dᵀH·d,  H = S·diag(response)·Sᵀ,  while μ + d keeps its sign and stays under its cap,

and searches along it. The offers are anchored at the price that each gateway says it holds, and not at the
last price sent, so late and lost messages do not wind the duals up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coordinator.grid.constraints import LOWER, UPPER, Constraints
from coordinator.pricing import dual_step
from coordinator.pricing.offers import Offers
from coordinator.pricing.working_set import WorkingSet
from feederloop_core.arrays import Bools, Floats, anywhere, everywhere
from feederloop_core.exchange import Reports

# When to stop.
# This bounds a tick's work. The duals are kept, so the next tick finishes what is left.
_ROUNDS = 4
# A thirtieth of the least margin. To chase a smaller gap would only stir the prices.
_TOLERANCE_PU = 5e-5

# The line search.
# A step that leaves more than this share of its slope has met saturated devices, and is lengthened.
_SHORT = 0.2
# Enough to find a factor between 1 and a million to within 0.1 %.
_BISECTIONS = 14

# Prices at their cap.
# A price counts as capped from this share of `max_price`, since the solver stops just short of a bound.
_NEARLY = 0.99
# How far a capped price may push another row past its aim: a third of the least margin.
_HARM_PU = 5e-4
# Where the search for a harmless share of a capped price starts from. It is geometric, so this cannot be 0.
_LEAST_SHARE = 1e-5


class _Point(NamedTuple):
    """What the offers say would happen at the present duals."""

    prices: Floats  # π, not yet capped.
    answer: Floats  # answer(π).
    values: Floats  # y. This and the rest are (slots, rows).
    upper: Bools  # Whether a row is judged by its upper aim: by its dual's sign, or else the nearer one.
    gap: Floats  # ∇h.
    error: Floats  # How far a row is from what holds at the top; 0 within the tolerance.


class Newton:
    def __init__(self, constraints: Constraints, slots: int, max_price: float, slow_ticks: float) -> None:
        self._constraints = constraints
        self._max_price = max_price
        self._set = WorkingSet(constraints, slow_ticks * _ROUNDS)
        self.duals = np.zeros((slots, constraints.count))
        self.expected = np.zeros(constraints.count)  # The rows' values in slot 0 at the latest prices.
        self.capped = False  # Whether a price for slot 0 has reached `max_price`.

    def step(self, reports: Reports, measured: Floats, aims: Floats) -> Floats:
        """The prices, from the rows as `measured` (rows,) and their `aims` (2, slots or 1, rows)."""
        if self._needs_no_price(reports, measured, aims):
            return np.zeros(reports.applied.shape)
        return self.meet(Offers(reports), reports.slow_response, measured, aims)

    def _needs_no_price(self, reports: Reports, measured: Floats, aims: Floats) -> bool:
        """Most of a day: nobody holds a price, so the plans are the answer, and they meet every aim."""
        if np.count_nonzero(self.duals) or np.count_nonzero(reports.applied):
            return False
        values = measured + self._constraints.effect(reports.plan - reports.net)
        if not (everywhere(values <= aims[UPPER]) and everywhere(values >= aims[LOWER])):
            return False
        self.expected, self.capped = values[0], False
        return True

    def meet(self, offers: Offers, slow_response: Floats, measured: Floats, aims: Floats) -> Floats:
        """As `step`. The rows may differ from slot to slot: (slots, rows)."""
        point = self._evaluate(offers, self._constraints.prices(self.duals), measured, aims)
        if np.count_nonzero(point.error):
            self._set.respond(offers.response, slow_response)
            if self._unwind(point):
                return self.meet(offers, slow_response, measured, aims)
            point = self._climb(offers, point, measured, aims)

        nearly_capped = self._max_price * _NEARLY
        prices, values, self.capped = point.prices, point.values, False
        if anywhere(capped := np.abs(prices) >= nearly_capped):
            self.capped, prices = bool(capped[0].any()), self._within_cap(prices)
            prices, values = self._harmless(offers, prices, measured, aims)
        self.expected = values[0]
        return prices

    def _within_cap(self, prices: Floats) -> Floats:
        within: Floats = np.minimum(np.maximum(prices, -self._max_price), self._max_price)
        return within

    def _evaluate(self, offers: Offers, prices: Floats, measured: Floats, aims: Floats) -> _Point:
        answer = offers.answer(self._within_cap(prices))
        values = measured + self._constraints.effect(offers.fixed + answer)
        to_upper, to_lower = values - aims[UPPER], values - aims[LOWER]
        priced = self.duals != 0
        upper = np.where(priced, self.duals > 0, to_upper > -to_lower)
        gap = np.where(upper, to_upper, to_lower)
        beyond_aim = upper == (gap > 0)
        error = np.abs(gap) * (priced | beyond_aim)
        error[error < _TOLERANCE_PU] = 0.0
        return _Point(prices, answer, values, upper, gap, error)

    def _unwind(self, point: _Point) -> bool:
        """Zero the duals of each slot whose price is capped though no priced row is beyond its aim any more.

        They grew against a limit that could not be met, and say nothing of the price that is needed now.
        """
        if not anywhere(capped := np.abs(point.prices) >= self._max_price * _NEARLY):
            return False
        wound_up = capped.any(axis=(1, 2)) & ~(self.duals * point.gap > 0).any(axis=1)
        self.duals[wound_up] = 0.0
        return bool(wound_up.any())

    def _climb(self, offers: Offers, point: _Point, measured: Floats, aims: Floats) -> _Point:
        for _ in range(_ROUNDS):
            self._set.admit(point.error.max(axis=0), self.duals)
            point = self._evaluate(offers, point.prices + self._move_duals(offers, point), measured, aims)
            if not np.count_nonzero(point.error):
                break
        return point

    def _move_duals(self, offers: Offers, point: _Point) -> Floats:
        """One round, which returns the change in the prices. Duals and steps are (slots, working set)."""
        rows, scale = self._set.rows, self._set.scale
        duals, gap, upper = self.duals[:, rows], point.gap[:, rows], point.upper[:, rows]
        # A dual stays between 0 and the value at which it alone takes some price to `max_price`.
        cap = self._max_price / self._set.largest
        most, least = cap * upper - duals, -cap * ~upper - duals
        steps = scale * dual_step.steps(self._set.curvature, -gap * scale, least / scale, most / scale)
        flat = -(steps @ self._set.sensitivities)
        change = flat.reshape(point.prices.shape)

        slope = (steps * gap).sum(axis=1)
        drag = None if self._set.drag is None else ((steps @ self._set.drag) * steps).sum(axis=1)

        def slope_at(length: Floats) -> Floats:
            """The slope of h along the step, ∇hᵀd, after `length` (slots,) times the step."""
            moved = offers.answer(point.prices + length[:, None, None] * change) - point.answer
            unanswered = slope if drag is None else slope - length * drag
            remaining: Floats = unanswered - np.vecdot(moved.reshape(flat.shape), flat)
            return remaining

        # H supposes that no device is saturated, so a step can be too short but never too long.
        length = np.ones(len(steps))
        short = slope_at(length) > _SHORT * np.abs(slope)
        # For a later slot, only a step towards zero is lengthened. If its price jumped, the stores would plan
        # anew and change their power in the present slot, which no report has offered.
        if anywhere(short[1:]):
            short[1:] &= (steps * duals).sum(axis=1)[1:] < 0
        if anywhere(short):
            length = _top(slope_at, np.where(short, _longest(steps, scale, most, least), 1.0))

        duals += length[:, None] * steps
        # What rounding leaves of a dual that has returned to zero would count as a binding row.
        self.duals[:, rows] = duals * (np.where(upper, duals, -duals) > 1e-9 * scale)
        return length[:, None, None] * change

    def _harmless(
        self, offers: Offers, prices: Floats, measured: Floats, aims: Floats
    ) -> tuple[Floats, Floats]:
        """Capped prices, scaled down until chasing one limit breaks no other; and the rows at them."""

        def values_at(share: Floats) -> Floats:
            answer = offers.answer(share[:, None, None] * prices)
            return measured + self._constraints.effect(offers.fixed + answer)

        # A limit that is broken with no price at all is not the price's doing.
        unpriced = values_at(np.zeros(len(prices)))
        high = np.where(unpriced > aims[UPPER], np.inf, aims[UPPER] + _HARM_PU)
        low = np.where(unpriced < aims[LOWER], -np.inf, aims[LOWER] - _HARM_PU)
        safe, trial, harmful = np.full(len(prices), _LEAST_SHARE), np.ones(len(prices)), np.ones(len(prices))
        for _ in range(_BISECTIONS):
            values = values_at(trial)
            harms = ((values > high) | (values < low)).any(axis=1)
            safe, harmful = np.where(harms, safe, trial), np.where(harms, trial, harmful)
            if (safe == 1).all():
                return prices, values
            trial = np.sqrt(safe * harmful)
        return safe[:, None, None] * prices, values_at(safe)


def _longest(steps: Floats, scale: Floats, most: Floats, least: Floats) -> Floats:
    """The multiple of each slot's step at which its first dual meets a bound, from 1 to a million."""
    moving = np.abs(steps / scale) > 1e-12
    to_bound = np.where(moving, np.where(steps > 0, most, least) / np.where(moving, steps, 1.0), 1e6)
    longest: Floats = to_bound.min(axis=1).clip(1.0, 1e6)
    return longest


def _top(slope_at: Callable[[Floats], Floats], longest: Floats) -> Floats:
    """For each slot, the length from 1 to `longest` at which h stops rising, by geometric bisection."""
    length = np.where(slope_at(longest) > 0, longest, 1.0)
    if anywhere(length < longest):
        for _ in range(_BISECTIONS):
            middle = np.sqrt(length * longest)
            rising = slope_at(middle) > 0
            length, longest = np.where(rising, middle, length), np.where(rising, longest, middle)
    return length
