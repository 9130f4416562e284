"""What holds a battery back while its readings are old or missing."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from edge.config import EdgeConfig
from edge.control.pv.voltage_guard import BLIND_HOLD_S
from edge.control.signals import Readings
from edge.control.storage.models import Stores
from feederloop_core.arrays import Bools, Floats, Ints, anywhere
from feederloop_core.change import Cached

# A released battery this far beyond its band keeps a wider one than its owner's. Less may be the gauge.
_OVERRUN = 0.01
# Rows are the two ends of the band. The second is negated, so that one comparison serves for both.
_BOTTOM, _TOP = 0, 1
_TOWARDS = np.array([[1.0], [-1.0]])


class BatteryGuard:
    """Counts the energy since each charge last changed, so that the band holds though the reading stands
    still. A frozen device may show no power either, so what was commanded counts too.

    Arrays run over all the stores. One that is no battery has no ends here, and needs no voltage.
    """

    def __init__(self, sites: Sequence[EdgeConfig], stores: Stores) -> None:
        self._stores, count = stores, len(stores.configs)
        self._any_battery = anywhere(stores.can_discharge)
        has_limit = np.array([site.voltage_limit_pu is not None for site in sites], bool)
        self._needs_voltage = has_limit[stores.gateways.index] & stores.can_discharge
        self._tick_s = max(site.tick_s for site in sites)
        self._shown = np.full(count, np.nan)  # The last charge that was read.
        self._counted = np.full((2, count), np.nan)  # The emptiest and the fullest that it may be by now.
        self._at_end: Bools = np.zeros((2, count), bool)
        self._overruns = np.zeros((2, count), bool)
        self._voltage_seen_s: Floats | float = -np.inf  # At each gateway.
        self._most_kw: Floats | None = None
        self._observed_s: float | None = None

    def must_be_held(self, measured_kw: Floats) -> Bools:
        """The batteries at an end of their band that they have been seen to run past by themselves."""
        if anywhere(beyond := self._counted < self._far_ends):
            self._overruns |= beyond & (_TOWARDS * measured_kw > 0)
        held = self._overruns & self._at_end
        either: Bools = held[_BOTTOM] | held[_TOP]
        return either

    def rerate(self) -> None:
        stores, gain = self._stores, self._stores.gain(1.0)
        self._flows = Cached(partial(_flows, gain))
        # The count is a tick old when it is acted on, and the command takes another to arrive.
        reach = -gain * 2 * self._tick_s * np.maximum(-stores.min_kw, stores.max_kw)
        reach = np.minimum(reach, (stores.high - stores.low) / 4)
        band = np.where(stores.can_discharge, _TOWARDS * [stores.low, stores.high], -np.inf)
        self._ends, self._far_ends = band + reach, band - _OVERRUN

    def observe(self, readings: Readings, commanded_kw: Floats, measured_kw: Floats, now_s: float) -> bool:
        """Whether a battery must be decided on again."""
        if not self._any_battery:
            return False
        elapsed_s = 0.0 if self._observed_s is None else now_s - self._observed_s
        self._observed_s = now_s
        flows = self._flows(commanded_kw, measured_kw, elapsed_s)
        self._counted += flows.move
        self._count_anew(readings.polled, readings.state)
        self._at_end = self._counted <= self._ends
        self._most_kw = self._most_while_blind_kw(readings, commanded_kw, now_s)
        return self._most_kw is not None or anywhere(self._at_end & flows.commanded)

    def _count_anew(self, polled: Ints, state: Floats) -> None:
        """From each charge that has changed."""
        changed = ~((state == self._shown[polled]) | np.isnan(state))
        which, state = polled[changed], state[changed]
        self._shown[which] = self._counted[_BOTTOM][which] = state
        self._counted[_TOP][which] = -state

    def _most_while_blind_kw(self, readings: Readings, commanded_kw: Floats, now_s: float) -> Floats | None:
        """`None` while every battery that needs a voltage has one that is beyond doubt."""
        blind, unconfirmed = np.isnan(readings.voltage_pu), readings.voltage_unconfirmed
        if unconfirmed is None and not anywhere(blind):
            self._voltage_seen_s = now_s
            return None
        self._voltage_seen_s = seen_s = np.where(blind, self._voltage_seen_s, now_s)
        gateway = self._stores.gateways.index
        blind = (blind if unconfirmed is None else blind | unconfirmed)[gateway] & self._needs_voltage
        if not anywhere(blind):
            return None
        # As an inverter's limit is, the last discharge is held for a while. Then it ends.
        held_kw = np.fmax(commanded_kw, 0.0) * (now_s - seen_s[gateway] <= BLIND_HOLD_S)
        return np.where(blind, held_kw, np.inf)

    def narrow(self, level_kw: Floats) -> None:
        """In place. NaN, a battery that is released, stays so."""
        if anywhere(at_end := self._at_end):
            level_kw[(at_end[_BOTTOM] & (level_kw > 0)) | (at_end[_TOP] & (level_kw < 0))] = 0.0
        if self._most_kw is not None:
            np.minimum(level_kw, self._most_kw, out=level_kw)


class _Flows(NamedTuple):
    """Towards each end of the band."""

    move: Floats  # Of the count, since the last tick.
    commanded: Bools


def _flows(gain: Floats, commanded_kw: Floats, measured_kw: Floats, elapsed_s: float) -> _Flows:
    # A released battery keeps its own bounds, but what it is seen to move still counts.
    towards_kw = np.array([np.fmax(commanded_kw, measured_kw), -np.fmin(commanded_kw, measured_kw)])
    towards_kw[np.isnan(towards_kw)] = 0.0
    return _Flows(gain * elapsed_s * towards_kw, _TOWARDS * commanded_kw > 0)
