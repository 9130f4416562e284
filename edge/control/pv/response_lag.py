"""How late each inverter follows its limit, and so which limits may explain a reading."""

import numpy as np

from feederloop_core.arrays import Floats, anywhere, everywhere

# Until it has been timed, an inverter is taken to be as late as a usual one.
_FIRST_LAG_S = 8.0
# IEEE 1547 allows 30 s before a command acts. One that takes longer is not late, but disobeys.
_MOST_LAG_S = 40.0
# A limit this far below the output, as a share of the nameplate, is a step that can be timed.
_STEP = 0.02
# The weight of a new timing. One shorter than the lag counts for less: a cloud may have cut the output.
_WEIGHT_LONGER, _WEIGHT_SHORTER = 0.5, 0.15


class ResponseLag:
    """`lag_s` runs from a lowered limit to the first reading that obeys it: dead time, ramp and registers.

    A reading may stem from any limit between `lowest_kw` and `highest_kw`. NaN is no limit.
    """

    def __init__(self, nameplate_kw: Floats) -> None:
        count = len(nameplate_kw)
        self._nameplate_kw = nameplate_kw
        self.lag_s = np.full(count, _FIRST_LAG_S)
        self._awaited_kw, self._waited_s = np.full(count, np.nan), np.zeros(count)
        self._output_kw = np.zeros(count)
        # The extremes over the last one to two lags come from two spans, each one lag long.
        self._span_s = np.zeros(count)
        self._span_low_kw = self._span_high_kw = np.full(count, np.nan)
        self.lowest_kw = self.highest_kw = np.full(count, np.nan)

    def observe(self, output_kw: Floats, limit_kw: Floats, elapsed_s: float) -> None:
        """`limit_kw` has been in force since the last call."""
        self._span_s += elapsed_s
        if self._has_been_unlimited(limit_kw):
            self._output_kw = output_kw
            self._span_s[self._span_s >= self.lag_s] = 0.0
            return
        self._time_step(output_kw, limit_kw, elapsed_s)
        self._span_low_kw = np.fmin(self._span_low_kw, limit_kw)
        self._span_high_kw = np.maximum(self._span_high_kw, limit_kw)
        self.lowest_kw = np.fmin(self.lowest_kw, limit_kw)
        self.highest_kw = np.maximum(self.highest_kw, limit_kw)
        if anywhere(over := self._span_s >= self.lag_s):
            self._span_s[over] = 0.0
            np.putmask(self.lowest_kw, over, self._span_low_kw)
            np.putmask(self.highest_kw, over, self._span_high_kw)
            np.putmask(self._span_low_kw, over, limit_kw)
            np.putmask(self._span_high_kw, over, limit_kw)

    def _has_been_unlimited(self, limit_kw: Floats) -> bool:
        """For two spans, so that there is no step to time and no limit to remember."""
        return everywhere(np.isnan(limit_kw)) and everywhere(np.isnan(self.lowest_kw))

    def _time_step(self, output_kw: Floats, limit_kw: Floats, elapsed_s: float) -> None:
        """Start a clock when the limit drops below the output, and stop it when the output has followed."""
        step_kw = _STEP * self._nameplate_kw
        stepped = limit_kw < self._output_kw - step_kw
        self._output_kw = output_kw
        timing = ~np.isnan(self._awaited_kw)
        if not anywhere(stepped | timing):
            return
        awaited_kw = np.where(stepped & ~timing, limit_kw, self._awaited_kw)
        self._waited_s = self._waited_s * timing + elapsed_s
        obeyed = output_kw <= awaited_kw + step_kw / 2
        change_s = self._waited_s - self.lag_s
        self.lag_s = self.lag_s + obeyed * change_s * np.where(change_s > 0, _WEIGHT_LONGER, _WEIGHT_SHORTER)
        # A step that is taken back, or never obeyed, says nothing about the lag.
        withdrawn = ~(limit_kw <= awaited_kw + step_kw / 2) | (self._waited_s >= _MOST_LAG_S)
        self._awaited_kw = np.where(obeyed | withdrawn, np.nan, awaited_kw)
