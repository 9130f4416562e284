"""The gate's test of a site's meter, which has no rating: the site's devices and its past stand in."""

import numpy as np

from edge.control.gate.last_good import LastGood
from feederloop_core.arrays import Bools, Floats, anywhere

# Both have a row each for kW, kvar and amperes.
_ANY_HOME = np.array([[6.0], [6.0], [25.0]])  # Any home may reach this, whatever it has shown so far.
_NO_FEEDER = np.array([[1e6], [1e6], [1e5]])  # No feeder does, so this is never believed.
# A reading this many times the usual is a leap: a wrong scale factor is at least tenfold.
_LEAP = 10.0
# A leap is believed once it has lasted this long. A far one is `_LEAP` times further again.
_LEAP_LASTED_S, _FAR_LEAP_LASTED_S = 60.0, 3600.0
# Power and current have separate scale factors, so a leap is true if both make it, within this factor.
_ALIKE = 3.0

_POWER, _CURRENT = slice(0, 2), 2


class MeterGate:
    """A leap far beyond all that the site has shown is believed only once it has lasted."""

    def __init__(self, count: int) -> None:
        self._last = LastGood((3, count))
        self._usual = _ANY_HOME * np.ones(count)
        self._heard = np.zeros((3, count), bool)
        self._leapt_s: Floats | None = None

    def expect(self, power_kw: Floats) -> None:
        np.maximum(self._usual[_POWER], power_kw, out=self._usual[_POWER])

    def admit(self, net: Floats, current_a: Floats, now_s: float, life_s: float) -> tuple[Floats, Floats]:
        values = np.concatenate((net, current_a[None]))
        size = np.abs(values)
        bad = size > self._usual
        if anywhere(bad):
            bad = self._judge(size, now_s)
        else:
            self._leapt_s = None
        values = self._last.admit(values, bad, now_s, life_s)
        self._heard |= np.isfinite(values)
        return values[_POWER], values[_CURRENT]

    def _judge(self, size: Floats, now_s: float) -> Bools:
        before = np.abs(self._last.values)
        impossible = size > _NO_FEEDER
        # A site that has shown nothing yet may be of any size.
        likely = _LEAP * np.fmax(self._usual, before)
        leapt = (size > likely) & self._heard
        leapt &= ~_grew_alike(size, before)
        since_s = now_s if self._leapt_s is None else np.fmin(self._leapt_s, now_s)
        self._leapt_s = np.where((leapt & ~impossible).any(axis=0), since_s, np.nan)
        wait_s = np.where(size > _LEAP * likely, _FAR_LEAP_LASTED_S, _LEAP_LASTED_S)
        bad: Bools = impossible | (leapt & ~(now_s - self._leapt_s > wait_s))
        # Only what two readings in a row have shown is learnt, so a wrong first one teaches nothing.
        np.fmax(self._usual, np.minimum(size, before), out=self._usual, where=~bad.any(axis=0))
        return bad

    def causes(self) -> list[tuple[int, str]]:
        return [
            (which, f"its reading of {value:.4g} {unit} is far beyond what this site has shown")
            for which, value, unit in self._last.rejected(("kW", "kvar", "A"))
        ]


def _grew_alike(size: Floats, before: Floats) -> Bools:
    """Whether each site's apparent power and current grew by about the same factor."""
    with np.errstate(all="ignore"):
        power_growth = np.hypot(*size[_POWER]) / np.hypot(*before[_POWER])
        ratio = power_growth / (size[_CURRENT] / before[_CURRENT])
    alike: Bools = (ratio > 1 / _ALIKE) & (ratio < _ALIKE)
    return alike
