"""The gate's test of a store's state: it moves with the energy, and no faster."""

import numpy as np

from edge.control.gate.last_good import FAR_BEYOND, OUTLASTS_REFRESH_S, POLLS_KEPT
from edge.control.storage.models import Stores
from edge.kinds.store import TEMPERATURE
from feederloop_core.arrays import Bools, Floats, Ints, anywhere, everywhere, known_or

TEMPERATURE_C = TEMPERATURE.least, TEMPERATURE.most
# The temperature towards which a state leaks is at most this far from it.
_SURROUNDINGS_C = 60.0
# A state that has stood still may be this old, and catch up at once.
_OLDEST_S = 120.0
# A new level is believed once it has lasted: soon if it moves as a live reading does, late if it does not.
_LIVE_FOR_S, _STILL_FOR_S = 60.0, 600.0
# Power below this share of the rating may be the device's own use, which its cells never see.
_IDLE = 0.02
# A leak may balance the unit for long, so only a run this long and unbroken must show.
_BALANCED_FOR_S = 3600.0
# No single store is larger, so this bounds one that gives no rating.
_LARGEST_KW = 10_000.0


class StoreGate:
    def __init__(self, stores: Stores, poll_s: float) -> None:
        self._stores, self._poll_s = stores, poll_s
        count = len(stores.configs)
        quantities = [model.quantity for model in stores.models]
        self._least = np.array([quantity.least for quantity in quantities], float)
        self._most = np.array([quantity.most for quantity in quantities], float)
        self._step = np.array([quantity.step for quantity in quantities], float)
        self._patience_s = np.where(stores.leaks, _BALANCED_FOR_S, OUTLASTS_REFRESH_S + poll_s)
        # The last state that was believed, when that was, and when it first had that value.
        self._state, self._believed_s, self._changed_s = np.full((3, count), np.nan)
        # Since it changed: how far the measured power should have moved it, and for how long that flowed.
        self._owed, self._flowed_s = np.zeros((2, count))
        self._polled_s = np.full(count, np.nan)
        # A level that is not believed yet: its first value and its latest, and when each was read.
        self._first, self._first_s, self._latest, self._latest_s = np.full((4, count), np.nan)
        self._doubted = np.zeros(count, bool)
        self._any_watched = False  # Whether some store is doubted, or owes a move.
        self.power_kw = np.zeros(count)  # As last admitted; 0 where it is not known.
        self.causes: dict[int, str] = {}

    def rerate(self) -> None:
        stores = self._stores
        self._gain = stores.gain(1.0)
        self._most_kw = np.nan_to_num(FAR_BEYOND * stores.size_kw, nan=_LARGEST_KW)
        # NaN for a store without ratings, which then passes every test that needs them.
        self._per_s = (
            np.abs(self._gain) * FAR_BEYOND * stores.size_kw + _SURROUNDINGS_C / stores.time_constant_s
        )
        self._idle_kw = _IDLE * stores.size_kw

    def admit(
        self, which: Ints, state: Floats, power_kw: Floats, now_s: float, life_s: float
    ) -> tuple[Floats, Floats]:
        if not len(which):
            return state, power_kw
        moved = np.abs(state - self._state[which])
        plain = (moved <= self._step[which]) & (state >= self._least[which]) & (state <= self._most[which])
        # Nearly every reading is a small step under a likely power, or the same as before at rest.
        changed = moved > 0
        plain &= (np.abs(power_kw) <= self._most_kw[which]) & (changed | (power_kw == 0))
        if self._any_watched:
            plain &= ~self._doubted[which] & (self._flowed_s[which] == 0)
        if everywhere(plain):
            self._believe(which, state, power_kw, changed, now_s)
            return state, power_kw
        self._believe(which[plain], state[plain], power_kw[plain], changed[plain], now_s)
        state, power_kw, odd = state.copy(), power_kw.copy(), ~plain
        life_s = max(life_s, POLLS_KEPT * self._poll_s)
        state[odd], power_kw[odd] = self._judge(which[odd], state[odd], power_kw[odd], now_s, life_s)
        self._any_watched = anywhere(self._doubted | (self._flowed_s != 0))
        return state, power_kw

    def _believe(self, which: Ints, state: Floats, power_kw: Floats, changed: Bools, now_s: float) -> None:
        self._changed_s[which[changed]] = now_s
        self._state[which], self.power_kw[which] = state, power_kw
        self._believed_s[which] = self._polled_s[which] = now_s

    def _judge(
        self, which: Ints, state: Floats, power_kw: Floats, now_s: float, life_s: float
    ) -> tuple[Floats, Floats]:
        beyond = np.abs(power_kw) > self._most_kw[which]
        impossible = (state < self._least[which]) | (state > self._most[which])
        usable = np.where(beyond | impossible, np.nan, state)
        self._add_flow(which, now_s, life_s)
        jumped = self._find_jumps(which, usable, now_s)
        changed = which[(fresh := ~np.isnan(usable) & ~jumped & (usable != self._state[which]))]
        self._state[changed], self._changed_s[changed] = usable[fresh], now_s
        self._owed[changed] = self._flowed_s[changed] = 0.0
        frozen = (usable == self._state[which]) & self._is_overdue(which)

        rejected = beyond | impossible | jumped | frozen
        self._believed_s[which[~rejected & ~np.isnan(state)]] = now_s
        # The next vehicle to be plugged in may have any charge.
        self._state[which[np.isnan(state) & self._stores.unplugs[which]]] = np.nan
        for index in which[self._doubted[which]].tolist():
            del self.causes[index]
        self._doubted[which] = rejected
        for at in np.flatnonzero(rejected).tolist():
            fault = "is impossible" if impossible[at] else "is a jump faster than it can move"
            fault = "stays frozen while energy flows" if frozen[at] else fault
            shown = self._stores.models[which[at]].quantity.describe(float(state[at]))
            too_much = f"its reading of {power_kw[at]:.4g} kW is far beyond its rating"
            self.causes[int(which[at])] = too_much if beyond[at] else f"its {shown} {fault}"

        kept = now_s - self._believed_s[which] <= life_s
        power_kw = np.where(beyond, np.where(kept, self.power_kw[which], np.nan), power_kw)
        self.power_kw[which] = known_or(power_kw, 0.0)
        return np.where(rejected, np.where(kept, self._state[which], np.nan), state), power_kw

    def _add_flow(self, which: Ints, now_s: float, life_s: float) -> None:
        power_kw = self.power_kw[which]
        flowing = np.abs(power_kw) > self._idle_kw[which]
        span_s = np.fmin(now_s - self._polled_s[which], life_s) * flowing
        self._polled_s[which] = now_s
        self._owed[which] += self._gain[which] * power_kw * span_s
        self._flowed_s[which] += span_s
        rested = which[~flowing & self._stores.leaks[which] & ~self._doubted[which]]
        self._owed[rested] = self._flowed_s[rested] = 0.0

    def _is_overdue(self, which: Ints) -> Bools:
        """A full battery may go on drawing, and an empty one giving, so no move past its ends is owed."""
        state = self._state[which]
        owed = (state + self._owed[which]).clip(self._least[which], self._most[which]) - state
        overdue: Bools = (np.abs(owed) > self._step[which]) & (
            self._flowed_s[which] > self._patience_s[which]
        )
        return overdue

    def _find_jumps(self, which: Ints, state: Floats, now_s: float) -> Bools:
        step, per_s = self._step[which], self._per_s[which]
        unseen_s = now_s - np.maximum(self._changed_s[which], self._believed_s[which] - _OLDEST_S)
        jumped = np.abs(state - self._state[which]) > step + per_s * unseen_s
        continues = np.abs(state - self._latest[which]) <= step + per_s * (now_s - self._latest_s[which])
        begins = jumped & ~(continues & self._doubted[which])
        self._first[which[begins]], self._first_s[which[begins]] = state[begins], now_s
        self._latest[which], self._latest_s[which] = np.where(jumped, state, np.nan), now_s
        wait_s = np.where(state == self._first[which], _STILL_FOR_S, _LIVE_FOR_S)
        unproven: Bools = jumped & (now_s - self._first_s[which] < wait_s)
        return unproven
