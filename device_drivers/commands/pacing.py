"""When to write and when to try again. No I/O: time comes in as an argument."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from device_drivers.api import Control

# Of the revert timer. A little under half, so that one lost refresh does not let the timer run out.
REFRESH_SHARE = 0.45


class Backoff:
    """Tries again at once after one failure, then after 1, 2, 4 ... seconds up to a ceiling, for ever."""

    def __init__(self) -> None:
        self._wait_s = 0.0
        self.until_s = -math.inf

    def failed(self, now_s: float, ceiling_s: float) -> None:
        if now_s < self.until_s:
            return
        self.until_s = now_s + min(self._wait_s, ceiling_s)
        self._wait_s = min(max(2 * self._wait_s, 1.0), ceiling_s)

    def succeeded(self) -> None:
        self._wait_s = 0.0
        self.until_s = -math.inf


class Due(Enum):
    NOTHING = auto()
    # A new value while the revert timer is fresh.
    CHANGE = auto()
    # The value, its mode and its timer, trusting nothing that the device holds.
    EVERYTHING = auto()
    # The same value, to restart the timer, or to mend it if a device without one has lost it.
    REFRESH = auto()


class Pace(NamedTuple):
    deadband: float
    min_interval_s: float
    refresh_s: float


@dataclass(slots=True)
class Hold:
    """What we last put in force on one control. A `value` of `None` is the device's own control."""

    control: Control
    value: float | None = None
    # Set when the device may hold something else: after a failed write, a silence or a reconnect.
    in_doubt: bool = False
    written_s: float = -math.inf
    refreshed_s: float = -math.inf
    released_s: float = -math.inf

    def begin(self, value: float | None, now_s: float) -> None:
        """A write is on its way, and the device may or may not take it."""
        if value is None and self.value is not None:
            self.released_s = now_s
        self.value, self.in_doubt = value, True

    def confirm(self, due: Due, now_s: float) -> None:
        self.in_doubt = False
        if due is not Due.REFRESH:
            self.written_s = now_s
        if due is not Due.CHANGE:
            self.refreshed_s = now_s

    def may_release(self, now_s: float, pace: Pace) -> bool:
        """Releases are `min_interval_s` apart too, or a limit set and lifted by turns would wear the flash.

        Only one that raises the voltage waits, and only for the release before it.
        """
        if self.value is None or self.in_doubt:
            return True
        holds_voltage_down = self.control == "limit" or (self.control == "reactive" and self.value < 0)
        return not holds_voltage_down or now_s - self.released_s >= pace.min_interval_s

    def due(self, wanted: float, now_s: float, pace: Pace) -> Due:
        if self.value is None or self.in_doubt:
            return Due.EVERYTHING
        stale = now_s - self.refreshed_s >= pace.refresh_s
        if self._is_worth_writing(self.value, wanted, now_s, pace):
            return Due.EVERYTHING if stale else Due.CHANGE
        return Due.REFRESH if stale else Due.NOTHING

    def _is_worth_writing(self, held: float, wanted: float, now_s: float, pace: Pace) -> bool:
        if wanted == held:
            return False
        if self._is_safer(held, wanted):
            return True
        return abs(wanted - held) >= pace.deadband and now_s - self.written_s >= pace.min_interval_s

    def _is_safer(self, held: float, wanted: float) -> bool:
        # Less power and more absorption both lower the voltage, which is what the guard asks for.
        if self.control in ("limit", "reactive"):
            return wanted < held
        if self.control == "power":
            return abs(wanted) < abs(held) or wanted * held < 0
        # A relay's minimum times are kept above the driver, which must not delay what they allow.
        return self.control == "switch"
