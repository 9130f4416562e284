"""How far inside its limits the coordinator aims. Every margin is in the rows' unit, p.u.

The paper's Proposition 1 aims at high − δ and low + δ, so that a random error seldom crosses a limit. There
are three ways to choose δ:

    fixed      the config's `margin_pu`, or the 0.01 of the paper's own case
    robust     from the variance of the rounding and a `violation_probability`     (rows,)
    adaptive   floor + safety × the largest recent overshoot of the aim            (2, rows)
"""

import numpy as np

from coordinator.config import Control
from coordinator.grid.constraints import Constraints
from feederloop_core.arrays import ACTIVE, Floats, largest, same
from feederloop_core.exchange import Reports

PAPER_MARGIN_PU = 0.01

# The adaptive margin's size.
# The least margin, for what no overshoot has shown yet.
_FLOOR_PU = 0.0015
# The overshoot supposed before any has been seen. A flow steps further, with every load that switches.
_FIRST_PEAK_PU, _FIRST_FLOW_PEAK_PU = 0.001, 0.002
# The next overshoot may be larger than any that was seen.
_SAFETY = 1.5

# What it learns from, and for how long.
# No margin would have absorbed a jump this large, such as a tap change upstream, so it teaches nothing.
_BEYOND_MARGINS_PU = 3 * PAPER_MARGIN_PU
# Longer than the gap between clouds, yet one bad moment does not cost the rest of the day's sun.
_MEMORY_S = 1800.0
# Longer than any price takes to act, so that a margin which has just grown is not mistaken for an overshoot.
_SETTLING_S = 30.0

# The robust margin is exact for this many rows, since each costs a row of S.
_ROBUST_ROWS = 64


class AdaptiveMargin:
    """A floor, plus a multiple of the largest recent overshoot of each side of each row.

    Noise, delay, load steps and a wrong model all show as overshoot, so none of them needs a setting.
    """

    def __init__(self, rows: int, voltage_rows: slice = slice(None)) -> None:
        self.peak = np.full((2, rows), _FIRST_FLOW_PEAK_PU)
        self.peak[:, voltage_rows] = _FIRST_PEAK_PU
        self.margin = self._margin()
        self._settled = self.margin  # The margin that the prices have had time to bring about.
        self._paused_s = 0.0

    def pause(self) -> None:
        """Learn nothing for a while: the feeder is on its way back from a state that no price held."""
        self._paused_s = _SETTLING_S

    def _margin(self) -> Floats:
        margin: Floats = np.minimum(_FLOOR_PU + _SAFETY * self.peak, PAPER_MARGIN_PU)
        return margin

    def learn(self, excess: Floats, elapsed_s: float) -> None:
        """`excess` (2, rows) is how far each row stands beyond its limit; negative inside it."""
        overshoot = excess + self._settled
        if (worst := largest(overshoot)) > _BEYOND_MARGINS_PU:
            self.pause()
        self._paused_s -= elapsed_s
        if self._paused_s > 0:
            return
        # A limit that is far away says nothing about how well it can be held.
        if worst > -_FLOOR_PU:
            self.peak *= 1 - (overshoot > -_FLOOR_PU) * min(elapsed_s / _MEMORY_S, 1.0)
            np.maximum(self.peak, np.minimum(overshoot, PAPER_MARGIN_PU / _SAFETY), out=self.peak)
            self.margin = self._margin()
        if not same(margin := self.margin, settled := self._settled):
            self._settled = np.minimum(margin, settled + (margin - settled) * elapsed_s / _SETTLING_S)


def robust_margin(constraints: Constraints, reports: Reports, excess: Floats, control: Control) -> Floats:
    """The margin that random rounding crosses with at most the stated probability, for each row.

    Gateways round independently, so a row's variance is Var = Σ A²·(a gateway's rounding variance). For a
    probability P, Cantelli's inequality gives δ = √(Var·(1 − P)/P). The paper's Proposition 1 gives
    δ = √(Δ/2P), with the bound Δ on the variance from its appendix.

    It is exact for the rows nearest their limits, and the others take the largest of those.
    """
    assert control.violation_probability
    nearest = np.argsort(-excess.max(axis=0))[:_ROBUST_ROWS]
    squares = constraints.sensitivities(nearest)[:, ACTIVE] ** 2
    if control.bound == "cantelli":
        variance = squares @ reports.rounding_variance_kw2
        factor = 1 / control.violation_probability - 1
    else:
        # The paper's Δ: every discrete device at the middle of the largest step.
        step_kw = reports.largest_step_kw.max()
        variance = reports.discrete_devices.sum() * squares.sum(axis=1) * step_kw**2 / 4
        factor = 1 / (2 * control.violation_probability)
    exact = np.sqrt(variance * factor)
    margin = np.full(constraints.count, exact.max())
    margin[nearest] = exact
    return margin
