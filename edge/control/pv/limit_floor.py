"""The lowest limit that an inverter is sent, raised for one that proves to go into standby above it."""

import numpy as np

from feederloop_core.arrays import Floats, anywhere

# These four are shares of the nameplate.
_AWAKE = 0.11  # No known inverter needs a higher limit than this to stay awake.
_IDLE = 0.002  # Output below this has stopped: a sleeping inverter does not read exactly zero.
_SUNNY = 0.05  # With less available than this, an inverter may have stopped for the dusk.
_FLOOR_STEP = 0.02  # The floor is put this far above a limit that caused a standby, to clear its rounding.
# How long the limit is kept at `_AWAKE`. Longer than any restart: after that, the cause is another.
_WAKING_S = 1200.0


class LimitFloor:
    """`kw` is in force now. `stated_kw` comes from the config or the profile, and may be changed in place."""

    def __init__(self, nameplate_kw: Floats, stated_kw: Floats) -> None:
        count = len(nameplate_kw)
        self._nameplate_kw, self._stated_kw = nameplate_kw, stated_kw
        self._learnt_kw, self._waking_s = np.zeros((2, count))
        self._idle = np.ones(count, bool)
        self._any_standby = False  # Ever. Most inverters never show one, and then there is nothing to raise.

    @property
    def kw(self) -> Floats:
        if not self._any_standby:
            return self._stated_kw
        raised_kw = np.where(self._waking_s > 0, _AWAKE * self._nameplate_kw, self._learnt_kw)
        return np.maximum(self._stated_kw, raised_kw)

    def observe(self, output_kw: Floats, lowest_limit_kw: Floats, sun_kw: Floats, elapsed_s: float) -> None:
        """Output that stops in the sun, under a low limit that allowed some, is a standby."""
        size_kw, idle = self._nameplate_kw, output_kw < _IDLE * self._nameplate_kw
        if self._any_standby:
            self._waking_s = (self._waking_s - elapsed_s) * idle
        if anywhere(stopped := idle & ~self._idle):
            low = (lowest_limit_kw > 2 * _IDLE * size_kw) & (lowest_limit_kw < _AWAKE * size_kw)
            standby = stopped & low & (sun_kw > _SUNNY * size_kw)
            higher_kw = np.minimum(lowest_limit_kw + _FLOOR_STEP * size_kw, _AWAKE * size_kw)
            np.copyto(self._learnt_kw, higher_kw, where=standby)
            self._waking_s[standby] = _WAKING_S
            self._any_standby |= bool(standby.any())
        self._idle = idle
