"""The voltage guard: whatever the price, an inverter may rise only as far as its own voltage has headroom.

    limit ≤ output + nameplate · gain · (voltage limit − setback − voltage)

The paper has no such guard. It needs no message, so it also acts when prices are late, wrong or missing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.config import EdgeConfig
from edge.control.signals import InverterSetpoints, Power, Readings
from feederloop_core.arrays import Bools, Floats, anywhere
from feederloop_core.groups import Groups
from feederloop_core.subset import Subset
from feederloop_core.swing import Swing

# With no voltage, the last limit is held for this long, and then the safe one applies.
BLIND_HOLD_S = 30.0

# Falling. Every inverter near a high voltage falls at once, so a steeper gain makes a weak feeder oscillate.
_FALL_GAIN = 1.0
# The most that a limit falls in a tick, as a share of the nameplate, so that one wild reading costs little.
_PULL_DOWN = 0.05

# Rising, in shares of the nameplate. A rise that the inverter has not followed is carried over, or one with
# coarse steps would never rise. At most this much is carried, and at most this many ticks' steps.
_CARRIED, _CARRIED_TICKS = 0.02, 4
# An inverter that gives less than `_IDLE` may be in standby until its limit passes a threshold, which is at
# most `_WAKES_BY`. So that much is carried for it.
_IDLE, _WAKES_BY = 0.005, 0.15
# Output this little above the limit is a register's rounding, and no reason to slow a rise.
_ROUNDING = 0.002


@dataclass(frozen=True, slots=True)
class Tuning:
    """Output may rise by `gain` ratings for each p.u. of headroom, and falls where there is none."""

    setback_pu: float  # Headroom counts from this far below the voltage limit.
    gain: float

    def step(self, under_limit_pu: Floats) -> Floats:
        """The share of its rating that an inverter may add in this tick."""
        headroom_pu = under_limit_pu - self.setback_pu
        return np.maximum(np.maximum(self.gain * headroom_pu, _FALL_GAIN * headroom_pu), -_PULL_DOWN)


# Alone, the guard must leave headroom for every neighbour to rise at once. Under a quote the coordinator
# has already shared that headroom out, and the guard only backs it up.
ALONE = Tuning(setback_pu=0.003, gain=1.0)
QUOTED = Tuning(setback_pu=0.0003, gain=8.0)


class VoltageGuard:
    """Arrays run over the inverters. A setpoint that is NaN is none."""

    def __init__(self, sites: Sequence[EdgeConfig], gateways: Groups, nameplate_kw: Floats) -> None:
        owners = [sites[gateway] for gateway in gateways.index]
        self._gateways, self._nameplate_kw = gateways, nameplate_kw
        self._limit_pu = np.array([site.voltage_limit_pu for site in owners], float)
        self._limit_pu -= [site.voltage_accuracy_pu for site in owners]
        self._safe_share = np.array([site.safe_limit_pct / 100 for site in owners])
        self.has_limit: Bools = ~np.isnan(self._limit_pu)
        self._swing = Swing(len(owners))
        self._blind_s = np.zeros(len(owners))
        self._elapsed_s = 0.0
        self._before = InverterSetpoints(*np.full((2, len(owners)), np.nan))
        self._blind, self._any_blind = np.zeros(len(owners), bool), False
        self._unconfirmed: Bools | None = None
        self.near = self.has_limit
        # The last usable voltage, for as long as it is held.
        self.voltage_pu = np.full(len(owners), np.nan)
        self.ever_seen = np.zeros(len(owners), bool)

    @property
    def headroom_pu(self) -> Floats:
        """What an inverter has without a quote. NaN with no voltage, or no limit."""
        headroom_pu: Floats = self._limit_pu - ALONE.setback_pu - self.voltage_pu
        return headroom_pu

    def observe(self, readings: Readings, setpoints: InverterSetpoints, elapsed_s: float) -> None:
        """`setpoints` are those under which this tick's readings were taken."""
        voltage_pu = self._gateways.spread(readings.voltage_pu)
        unconfirmed = readings.voltage_unconfirmed
        self._unconfirmed = None if unconfirmed is None else unconfirmed[self._gateways.index]
        self._before, self._elapsed_s = setpoints, elapsed_s
        if anywhere(self.has_limit):
            self._swing.observe(voltage_pu, self._limit_pu, elapsed_s)
            self.near = self._swing.near & self.has_limit
        self._blind = blind = np.isnan(voltage_pu)
        self._any_blind = anywhere(blind)
        if not self._any_blind:
            self._blind_s.fill(0.0)
            self.ever_seen.fill(True)
        else:
            self._blind_s = (self._blind_s + elapsed_s) * blind
            voltage_pu = np.where(blind & (self._blind_s <= BLIND_HOLD_S), self.voltage_pu, voltage_pu)
            self.ever_seen |= ~blind
        self.voltage_pu = voltage_pu

    def narrow(
        self,
        setpoints: InverterSetpoints,
        measured: Power,
        lag_s: Floats,
        quoted: Subset,
        guarded: Bools,
        needs_voltage: Bools,
    ) -> None:
        """Lower `setpoints` in place.

        The `guarded` inverters move by steps. Those in `needs_voltage`, which include them, are held while
        the voltage is missing or in doubt.
        """
        stepping = guarded & self.near
        if not (anywhere(stepping) or self._any_blind or self._unconfirmed is not None):
            return
        under_limit_pu = self._limit_pu - self.voltage_pu
        step = (QUOTED if quoted.is_all else ALONE).step(under_limit_pu)
        if not quoted.is_all and anywhere(quoted.mask):
            step = quoted.where(QUOTED.step(under_limit_pu), step)
        step[~stepping] = np.nan
        most_kw = self._most_kw(step, measured.kw, lag_s)
        most_kvar = np.maximum(np.fmin(measured.kvar, self._before.kvar) + step * self._nameplate_kw, 0.0)
        if self._any_blind:
            self._hold_blind(most_kw, most_kvar, measured.kw, self._blind & needs_voltage)
        if self._unconfirmed is not None:
            # Such a voltage may lower a setpoint, but not raise one.
            held = self._unconfirmed & needs_voltage
            np.fmin(most_kw, self._held_kw(measured.kw), out=most_kw, where=held)
            np.fmin(most_kvar, np.fmax(self._before.kvar, 0.0), out=most_kvar, where=held)
        np.fmin(setpoints.limit_kw, most_kw, out=setpoints.limit_kw)
        np.copyto(setpoints.kvar, most_kvar, where=setpoints.kvar > most_kvar)

    def _most_kw(self, step: Floats, output_kw: Floats, lag_s: Floats) -> Floats:
        """Steps count from the output, so that the guard waits for an inverter that is late."""
        size_kw, limit_kw = self._nameplate_kw, self._before.limit_kw
        unspent = (limit_kw - output_kw) / size_kw
        carried = np.minimum(_CARRIED, _CARRIED_TICKS * step)
        carried[output_kw < _IDLE * size_kw] = _WAKES_BY
        rises, step_kw = step > 0, step * size_kw
        most_kw = np.where(rises & (unspent < carried), limit_kw, output_kw) + step_kw
        # A stale or stuck reading may stand above the limit. It must not lift it, nor stop its fall.
        if anywhere(above := unspent < 0):
            pulled_kw = limit_kw + step_kw * np.minimum(self._elapsed_s / lag_s, 1.0)
            pulled = np.where(rises, unspent < -_ROUNDING, above & (pulled_kw < most_kw))
            np.copyto(most_kw, pulled_kw, where=pulled)
        return np.maximum(most_kw, 0.0)

    def _held_kw(self, output_kw: Floats) -> Floats:
        """The last limit, or the output where there was none and the voltage is near its limit."""
        limit_kw = self._before.limit_kw
        return np.where(np.isnan(limit_kw) & self.near, np.maximum(output_kw, 0.0), limit_kw)

    def _hold_blind(self, most_kw: Floats, most_kvar: Floats, output_kw: Floats, blind: Bools) -> None:
        """Hold the limit and inject no kvar. After `BLIND_HOLD_S`, fall to the safe limit."""
        held_kw, kvar = self._held_kw(output_kw), self._before.kvar
        expired = self._blind_s > BLIND_HOLD_S
        safe_kw = np.fmin(held_kw, np.where(expired, self._safe_share * self._nameplate_kw, np.nan))
        np.copyto(most_kw, safe_kw, where=blind)
        np.copyto(most_kvar, np.where(expired, 0.0, np.fmin(kvar, 0.0)), where=blind)
