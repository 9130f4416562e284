"""Whether a voltage is near its limit: so near that a jump like those lately seen could reach it.

reach ← max(faded reach, safety · |voltage − its recent mean|, least reach)
near  = limit − voltage < reach
"""

import math

import numpy as np

from feederloop_core.arrays import Bools, Floats, anywhere

# A jump is measured from the mean over this long, which is longer than the edge of a cloud.
_MEAN_S = 60.0
# The reach fades over this long, so that a gap between clouds is not taken for a clear sky.
_MEMORY_S = 3600.0
# The next jump may be larger than any that was seen. Falls count too: a cloud that came will also go.
_SAFETY = 1.5
# The reach with no history, and under the calmest sky, where a load may still switch off.
_FIRST_REACH_PU, _LEAST_REACH_PU = 0.03, 0.015
# A voltage that has come near counts as near for this long, so that limits are not set and lifted by turns.
_STAYS_NEAR_S = 120.0


class Swing:
    """A voltage is `near` until it has been seen. One that is NaN teaches nothing, and changes nothing."""

    def __init__(self, count: int) -> None:
        self.near: Bools = np.ones(count, bool)
        self._reach_pu: Floats = np.full(count, _FIRST_REACH_PU)
        self._mean_pu = np.full(count, np.nan)
        self._near_for_s: Floats = np.zeros(count)

    def observe(self, voltage_pu: Floats, limit_pu: Floats, elapsed_s: float) -> None:
        if self._is_one_known_voltage(voltage_pu):
            self._observe_one(voltage_pu.item(), limit_pu.item(), elapsed_s)
            return
        jump_pu = voltage_pu - self._mean_pu
        step_s: Floats | float = elapsed_s
        if any_unknown := anywhere(unknown := np.isnan(jump_pu)):
            np.copyto(self._mean_pu, voltage_pu, where=np.isnan(self._mean_pu))
            jump_pu[unknown], step_s = 0.0, elapsed_s * ~unknown
        self._mean_pu += jump_pu * min(elapsed_s / _MEAN_S, 1.0)
        faded_pu = self._reach_pu * (1 - min(elapsed_s / _MEMORY_S, 1.0))
        self._reach_pu = np.maximum(np.maximum(faded_pu, _SAFETY * np.abs(jump_pu)), _LEAST_REACH_PU)
        self._near_for_s -= step_s
        self._near_for_s[limit_pu - voltage_pu < self._reach_pu] = _STAYS_NEAR_S
        self.near = self._near_for_s > 0
        if any_unknown:
            self.near |= np.isnan(self._mean_pu)

    def _is_one_known_voltage(self, voltage_pu: Floats) -> bool:
        """As at a home with one inverter, and at the coordinator."""
        return len(voltage_pu) == 1 and math.isfinite(voltage_pu.item() - self._mean_pu.item())

    def _observe_one(self, voltage_pu: float, limit_pu: float, elapsed_s: float) -> None:
        """The same on plain numbers, in a fifth of the time."""
        jump_pu = voltage_pu - (mean_pu := self._mean_pu.item())
        self._mean_pu[0] = mean_pu + jump_pu * min(elapsed_s / _MEAN_S, 1.0)
        faded_pu = self._reach_pu.item() * (1 - min(elapsed_s / _MEMORY_S, 1.0))
        self._reach_pu[0] = reach_pu = max(faded_pu, _SAFETY * abs(jump_pu), _LEAST_REACH_PU)
        within_reach = limit_pu - voltage_pu < reach_pu
        near_for_s = _STAYS_NEAR_S if within_reach else self._near_for_s.item() - elapsed_s
        self._near_for_s[0], self.near = near_for_s, np.array([near_for_s > 0])
