"""The gate's test of a site's voltage. A rejected one is not stood in for: the guard holds its last limit."""

import math

import numpy as np

from edge.control.gate.last_good import OUTLASTS_REFRESH_S
from edge.control.signals import Readings
from feederloop_core.arrays import Bools, Floats, anywhere, between, everywhere

# Beyond these, a reading is a sleeping or miswired device and not a measurement.
VOLTAGE_PU = 0.5, 1.5
# A voltage this low, or one that fell this far at once, may be a true sag, so it is reported. But no limit
# may rise on the strength of it.
_SAG_PU, _SUDDEN_FALL_PU = 0.8, 0.1

# Finding a frozen meter.
_LEAST_STEP_PU = math.ulp(0.0)  # Any change at all shows that it is not.
_FINE_PU = 0.001  # Only a meter that has shown steps this fine is judged. A coarser one may truly stay put.
_MOVED = 0.2  # When the site's PV moves by this share of its rating, a fine meter must show it...
_FROZEN_S = 30.0  # ...within this time, which is longer than any register takes to refresh.


class VoltageGate:
    def __init__(self, count: int) -> None:
        self._raw_pu = self._last_pu = np.full(count, np.nan)
        self._rejected = self._frozen = self._nowhere = np.zeros(count, bool)
        self._is_fine = np.zeros(count, bool)
        self._pv_then_kw = np.zeros(count)  # Soon after the voltage last changed.
        self._changed_s = np.full(count, -np.inf)
        self._moved_s = np.full(count, np.inf)
        self._doubted_until_s = np.full(count, -np.inf)
        self._all_trusted_after_s = -np.inf

    def admit(
        self, raw: Readings, pv_kw: Floats, rated_kw: Floats, now_s: float, balanced: Bools | None = None
    ) -> tuple[Floats, Floats | None, Bools | None]:
        """The highest and the lowest phase, and where the highest may not raise a limit.

        Where a battery keeps the site `balanced` by itself, the PV's moves never reach the voltage.
        """
        self._raw_pu = voltage_pu = raw.voltage_pu
        step_pu, unconfirmed = np.abs(self._last_pu - voltage_pu), raw.voltage_unconfirmed
        if self._all_move_as_usual(voltage_pu, step_pu, now_s):
            self._admit_all(voltage_pu, step_pu, pv_kw, now_s)
        else:
            if balanced is not None:
                np.copyto(self._pv_then_kw, pv_kw, where=balanced)
                self._moved_s[balanced] = np.inf
            voltage_pu, doubted = self._judge(voltage_pu, pv_kw, rated_kw, now_s, raw.life_s)
            unconfirmed = doubted if unconfirmed is None else doubted | unconfirmed
        lowest_pu = raw.lowest_voltage_pu
        if lowest_pu is not None:
            lowest_pu = np.where(_impossible(lowest_pu) | np.isnan(voltage_pu), np.nan, lowest_pu)
        if unconfirmed is not None and not anywhere(unconfirmed):
            unconfirmed = None
        return voltage_pu, lowest_pu, unconfirmed

    def _all_move_as_usual(self, voltage_pu: Floats, step_pu: Floats, now_s: float) -> bool:
        """Nearly every tick: no voltage is missing, sags, stands still or leaps, and none is in doubt."""
        return (
            now_s > self._all_trusted_after_s
            and between(step_pu, _LEAST_STEP_PU, _SUDDEN_FALL_PU)
            and between(voltage_pu, _SAG_PU, VOLTAGE_PU[1])
        )

    def _admit_all(self, voltage_pu: Floats, step_pu: Floats, pv_kw: Floats, now_s: float) -> None:
        """What `_judge` comes to in such a tick."""
        self._last_pu, self._pv_then_kw = voltage_pu.copy(), pv_kw.copy()
        self._rejected = self._frozen = self._nowhere
        self._changed_s.fill(now_s)
        self._moved_s.fill(np.inf)
        if not everywhere(self._is_fine):
            self._is_fine |= step_pu < _FINE_PU

    def _judge(
        self, voltage_pu: Floats, pv_kw: Floats, rated_kw: Floats, now_s: float, life_s: float
    ) -> tuple[Floats, Bools]:
        """The voltages that pass, and where one is in doubt."""
        impossible = _impossible(voltage_pu)
        if anywhere(impossible):
            voltage_pu = np.where(impossible, np.nan, voltage_pu)
        fall_pu = self._last_pu - voltage_pu
        self._frozen = self._find_frozen(fall_pu, pv_kw, rated_kw, now_s, max(_FROZEN_S, 2 * life_s))
        self._last_pu = np.where(np.isnan(voltage_pu), self._last_pu, voltage_pu)
        self._rejected = impossible | self._frozen
        if anywhere(self._frozen):
            voltage_pu = np.where(self._frozen, np.nan, voltage_pu)

        if anywhere(fell := fall_pu > _SUDDEN_FALL_PU):
            self._doubted_until_s[fell] = now_s + max(OUTLASTS_REFRESH_S, life_s)
            self._all_trusted_after_s = float(self._doubted_until_s.max())
        return voltage_pu, (now_s <= self._doubted_until_s) | (voltage_pu < _SAG_PU)

    def _find_frozen(
        self, fall_pu: Floats, pv_kw: Floats, rated_kw: Floats, now_s: float, patience_s: float
    ) -> Bools:
        step_pu = np.abs(fall_pu)
        changed = step_pu > 0
        same: Bools = step_pu == 0
        self._is_fine |= changed & (step_pu < _FINE_PU)
        self._changed_s[changed], self._moved_s[changed] = now_s, np.inf
        # An inverter's registers may show a move well after the meter's have shown its effect.
        np.copyto(self._pv_then_kw, pv_kw, where=now_s - self._changed_s <= patience_s / 2)
        if not anywhere(same):
            return same
        moved = same & self._is_fine & (np.abs(pv_kw - self._pv_then_kw) > _MOVED * rated_kw)
        np.minimum(self._moved_s, now_s, out=self._moved_s, where=moved)
        frozen: Bools = same & (now_s - self._moved_s > patience_s)
        return frozen

    def causes(self) -> list[tuple[int, str]]:
        found = []
        for which in self._rejected.nonzero()[0].tolist():
            fault = "stays frozen while the power moves" if self._frozen[which] else "is impossible"
            found.append((which, f"its voltage of {self._raw_pu[which]:.4g} p.u. {fault}"))
        return found


def _impossible(voltage_pu: Floats) -> Bools:
    return (voltage_pu < VOLTAGE_PU[0]) | (voltage_pu > VOLTAGE_PU[1])
