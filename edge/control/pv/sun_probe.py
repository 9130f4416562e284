"""Estimates available power with no sensor: from the output while it is free, and else by probes.

A limit hides the sun. A probe raises the estimate, and with it the limit, until the output stops following.
That moves real power, so probes grow rarer for as long as the sky stays the same.
"""

import numpy as np

from edge.control.pv.response_lag import ResponseLag
from feederloop_core.arrays import Bools, Floats, anywhere

# Powers below are shares of the nameplate.

# Reading the output. This close to the limit, it is held by it: a real inverter rounds its limit to 1 %, sits
# behind a deadband, and settles a little below.
_AT_LIMIT = 0.03
# An estimate that was out by more than this is a surprise, and means that the sky is changing.
_SURPRISE = 0.08

# How fast a probe climbs: by one stride in each lag of the inverter. The stride is long for `_LATELY_S` after
# a surprise, to win the sun back. Otherwise it is short, which overshoots less.
_LONG_STRIDE, _SHORT_STRIDE, _LATELY_S = 0.15, 0.05, 120.0
# Bounds on that rate, so that a late inverter's probe ends and a prompt one's does not jump.
_SLOWEST_CLIMB_PER_S, _FASTEST_CLIMB_PER_S = 0.005, 0.03
# A probe may reach the rating while the price still holds the output, and so never find the sun. The
# estimate is then put this share of the way from the output to the rating.
_UNSEEN = 0.7

# How often to probe. The wait is `_FIRST_WAIT_S`, plus `_BACK_OFF` of the time since the last surprise...
_FIRST_WAIT_S, _BACK_OFF = 20.0, 0.3
# ...but no longer than it takes for probes to move the output by only this much a second, on average.
_PROBE_BUDGET_PER_S = 0.0007

# Following a shadow. A late inverter cannot win the sun back in time, so its estimate falls over this many
# lags. Even one that obeys at once is timed at about `_PROMPT_TICKS`, which is not counted.
_SHADE_LAGS, _PROMPT_TICKS = 8.0, 1.5
# A shadow that probes find unchanged for longer than this is not passing.
_PASSING_S = 60.0


class SunProbe:
    def __init__(self, nameplate_kw: Floats, lag: ResponseLag) -> None:
        count = len(nameplate_kw)
        self._nameplate_kw, self._lag = nameplate_kw, lag
        self._before_kw = np.full(count, np.nan)  # The estimate at which a probe began; NaN with none.
        self._wait_s = np.zeros(count)  # Until the next probe.
        self._calm_s = np.zeros(count)  # Since the last surprise.
        self._topped_s = np.zeros(count)  # Since this probe reached the rating.
        self._level_kw = np.full(count, np.nan)  # What the probes have been finding...
        self._level_s = np.zeros(count)  # ...and since when.

    def is_free(self, output_kw: Floats) -> Bools:
        """Whether no recent limit explains the output."""
        free: Bools = ~(output_kw >= self._lag.lowest_kw - _AT_LIMIT * self._nameplate_kw)
        return free

    def estimate(
        self, estimate_kw: Floats, output_kw: Floats, limit_kw: Floats, rated_kw: Floats, elapsed_s: float
    ) -> Floats:
        """The next estimate. `limit_kw` is what the output was measured under."""
        free, probing = self.is_free(output_kw), ~np.isnan(self._before_kw)
        self._calm_s += elapsed_s
        self._level_s += elapsed_s
        self._wait_s -= elapsed_s
        if anywhere(probing):
            self._topped_s = (self._topped_s + elapsed_s) * (probing & (estimate_kw >= rated_kw))
            ended = probing & (free | (self._topped_s > 2 * self._lag.lag_s + elapsed_s))
            if anywhere(ended):
                estimate_kw = self._conclude(ended, free, estimate_kw, output_kw, rated_kw)
        if anywhere(shaded := free & ~probing):
            estimate_kw = self._follow_output(shaded, estimate_kw, output_kw, elapsed_s)
        np.copyto(self._before_kw, estimate_kw, where=(self._wait_s <= 0) & ~(free | probing))
        return self._climb(estimate_kw, output_kw, limit_kw, elapsed_s)

    def _conclude(
        self, ended: Bools, free: Bools, estimate_kw: Floats, output_kw: Floats, rated_kw: Floats
    ) -> Floats:
        """Take what the `ended` probes found, and set the wait for the next."""
        unseen_kw = np.maximum(output_kw + _UNSEEN * (rated_kw - output_kw), self._before_kw)
        found_kw = np.where(free, output_kw, unseen_kw)
        self._plan_next_probe(ended, found_kw, estimate_kw)
        # A passing cloud that a probe runs into is followed like any other, from where the probe began.
        found_kw = np.where(self._is_passing(ended, found_kw), self._before_kw, found_kw)
        self._before_kw[ended] = np.nan
        self._topped_s[ended] = 0.0
        return np.where(ended, found_kw, estimate_kw)

    def _plan_next_probe(self, ended: Bools, found_kw: Floats, reached_kw: Floats) -> None:
        size_kw, before_kw = self._nameplate_kw, self._before_kw
        self._calm_s[ended & (np.abs(found_kw - before_kw) >= _SURPRISE * size_kw)] = 0.0
        up_and_down = 2 * ((reached_kw - np.minimum(found_kw, before_kw)) / size_kw + _AT_LIMIT)
        wait_s = np.minimum(up_and_down / _PROBE_BUDGET_PER_S, _FIRST_WAIT_S + _BACK_OFF * self._calm_s)
        np.copyto(self._wait_s, wait_s, where=ended)

    def _is_passing(self, ended: Bools, found_kw: Floats) -> Bools:
        """Note the level that was found, and say whether it is a shadow too new to be believed."""
        size_kw = self._nameplate_kw
        changed = ended & ~(np.abs(found_kw - self._level_kw) < _AT_LIMIT * size_kw)
        self._level_kw[changed], self._level_s[changed] = found_kw[changed], 0.0
        shadow: Bools = found_kw < self._before_kw - _SURPRISE * size_kw
        return shadow & (self._level_s < _PASSING_S)

    def _follow_output(
        self, shaded: Bools, estimate_kw: Floats, output_kw: Floats, elapsed_s: float
    ) -> Floats:
        """Free output is what is available. A probe is due as soon as a limit holds it again."""
        self._wait_s[shaded] = 0.0
        self._calm_s[shaded & (output_kw < estimate_kw - _SURPRISE * self._nameplate_kw)] = 0.0
        fall_s = np.maximum(_SHADE_LAGS * (self._lag.lag_s - _PROMPT_TICKS * elapsed_s), max(elapsed_s, 1e-9))
        return np.where(shaded, estimate_kw + (output_kw - estimate_kw) * (elapsed_s / fall_s), estimate_kw)

    def _climb(self, estimate_kw: Floats, output_kw: Floats, limit_kw: Floats, elapsed_s: float) -> Floats:
        """A probe pauses where the output has fallen more than one lag's climb behind."""
        probing = ~np.isnan(self._before_kw)
        if not anywhere(probing):
            return estimate_kw
        # No answer is seen sooner than the next reading, however prompt the inverter.
        size_kw, lag_s = self._nameplate_kw, np.maximum(self._lag.lag_s, elapsed_s)
        stride = np.where(self._calm_s < _LATELY_S, _LONG_STRIDE, _SHORT_STRIDE)
        rate = (stride / lag_s).clip(_SLOWEST_CLIMB_PER_S, _FASTEST_CLIMB_PER_S)
        following = output_kw >= limit_kw - (_AT_LIMIT + rate * (lag_s - elapsed_s)) * size_kw
        return np.where(probing & following, estimate_kw + rate * elapsed_s * size_kw, estimate_kw)
