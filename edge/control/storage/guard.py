"""What sits below the stores' plans: the owner's bounds, the plain thermostat and the relay timers."""

from collections.abc import Sequence

import numpy as np

from edge.config import EdgeConfig
from edge.control.signals import Readings
from edge.control.storage.battery_guard import BatteryGuard
from edge.control.storage.chargers import ChargerGuard
from edge.control.storage.hygiene import Hygiene
from edge.control.storage.models import Stores
from edge.control.storage.relays import RelayTimers
from feederloop_core.arrays import Bools, Floats, Ints, anywhere

# An unknown state. Unlike NaN it can be watched for, by a range that holds only itself.
UNKNOWN = -1e9
_HYSTERESIS_C = 0.5
# A relay's feedback may lag its command by this much.
_FEEDBACK_LAG_S = 10.0


class StoreGuard:
    """Most ticks need no decision, so each one notes the states and the time at which the next is due."""

    def __init__(self, sites: Sequence[EdgeConfig], stores: Stores) -> None:
        self._stores = stores
        count = len(stores.configs)
        # The stores on relays, and each store's place among them.
        self._loads = loads = np.flatnonzero(stores.switched)
        self._cells = np.flatnonzero(~stores.switched)  # The others: batteries and vehicles.
        self._load_of = np.cumsum(stores.switched) - 1
        rules = [model.relay for model in stores.models if model.relay is not None]
        self._timers = RelayTimers(
            min_on_s=np.array([rule.min_on_s for rule in rules], float),
            min_off_s=np.array([rule.min_off_s for rule in rules], float),
        )
        self._off_when_blind = np.array([rule.off_without_state for rule in rules], bool)
        self._cools = stores.effect_c_per_kw[loads] < 0
        self._hands_back = np.array(
            [sites[g].fallback == "release" for g in stores.gateways.index[loads]], bool
        )
        self._rescuing = np.zeros(len(loads), bool)
        # From one reading to the command after the next.
        self._blind_s = max((site.poll_ticks + 2) * site.tick_s for site in sites)

        self.batteries = BatteryGuard(sites, stores)
        self._hygiene = Hygiene(stores, loads)
        self._chargers = ChargerGuard(stores)

        self.state = np.full(count, UNKNOWN)
        self.measured_kw = np.zeros(count)
        self._expected_kw = np.where(stores.switched, np.inf, np.nan)
        self._watch_low, self._watch_high = np.full((2, count), UNKNOWN)
        self.due_s = self._loads_due_s = -np.inf
        self.rerate()

    def rerate(self) -> None:
        """Pull the bounds in by as far as a state can move unseen."""
        stores = self._stores
        reach = np.abs(stores.gain(self._blind_s)) * np.maximum(-stores.min_kw, stores.max_kw)
        reach = np.minimum(reach, (stores.high - stores.low) / 4)
        self._low = stores.low + reach
        self._high = np.where(stores.has_deadline, stores.high, stores.high - reach)
        low, high = self._low[self._loads], self._high[self._loads]
        swing = np.minimum(_HYSTERESIS_C, (high - low) / 4)
        self._centre = stores.target[self._loads].clip(low + 2 * swing, high - 2 * swing)
        self._swing = swing
        self.batteries.rerate()
        self.due_s = -np.inf

    def observe(self, readings: Readings, commanded_kw: Floats, now_s: float) -> None:
        polled, power_kw = readings.polled, readings.store_kw
        self.state[polled] = state = np.fmax(readings.state, UNKNOWN)
        self.measured_kw[polled] = power_kw
        if self.batteries.observe(readings, commanded_kw, self.measured_kw, now_s):
            self.due_s = -np.inf
        if self._hygiene.observe(self.state, now_s):
            self.due_s = -np.inf
        surprise = np.abs(power_kw - self._expected_kw[polled]) > 1e-9
        if anywhere(surprise):
            self._find_relays(polled[surprise], power_kw[surprise] != 0, now_s)
        if anywhere((state < self._watch_low[polled]) | (state > self._watch_high[polled])):
            self.due_s = -np.inf

    def _find_relays(self, stores: Ints, on: Bools, now_s: float) -> None:
        loads = self._load_of[stores]
        settled = now_s - self._timers.switched_s[loads] >= _FEEDBACK_LAG_S
        self._timers.found(loads[settled], on[settled], now_s)
        self.due_s = -np.inf

    def decide(self, level_kw: Floats, live: Bools, now_s: float) -> Floats:
        """The power of each store, NaN where it is released.

        `level_kw` is what its plan asks for, NaN without one. A plan that meets a bound is ended in place.
        """
        stores, state, loads = self._stores, self.state[self._loads], self._loads
        power_kw = np.empty(len(level_kw))
        self._loads_due_s = np.inf
        if len(loads):
            known = state > UNKNOWN
            inside = known & stores.usable[loads] & (state > self._low[loads]) & (state < self._high[loads])
            level_kw[loads] = planned_kw = np.where(inside, level_kw[loads], np.nan)
            watched = ~np.isnan(planned_kw)
            self._watch(loads, known, watched, watched)
            power_kw[loads] = self._decide_loads(planned_kw, live[loads], now_s)
        return self.decide_cells(level_kw, power_kw, now_s)

    def decide_cells(self, level_kw: Floats, before_kw: Floats, now_s: float) -> Floats:
        """As `decide`, before `due_s`, when no load on a relay has a new plan. Those keep `before_kw`."""
        stores, cells = self._stores, self._cells
        state, planned_kw = self.state[cells], level_kw[cells]
        known, too_low, too_high = state > UNKNOWN, state <= self._low[cells], state >= self._high[cells]
        planned_kw[~(known & stores.usable[cells])] = np.nan
        planned_kw[(too_high & (planned_kw < 0)) | (too_low & (planned_kw > 0))] = 0.0
        level_kw[cells] = planned_kw
        self.batteries.narrow(level_kw)

        planned_kw, power_kw = level_kw[cells], before_kw.copy()
        power_kw[cells] = planned_kw
        self._watch(cells, known, planned_kw > 0, planned_kw < 0)
        self.due_s = self._loads_due_s
        if len(cars := stores.floored):
            away, full = ~(self.state > UNKNOWN), self.state >= self._high
            self.due_s = min(self.due_s, self._chargers.narrow(power_kw, away, full, now_s))
            # A car that is kept at its floor against its plan must still stop at its target.
            charging = cars[power_kw[cars] < 0]
            self._watch_high[charging] = self._high[charging]
        return power_kw

    def _watch(self, which: Ints, known: Bools, low: Bools, high: Bools) -> None:
        """Decide again when one of these states comes or goes, or passes a chosen end of its band."""
        self._watch_low[which] = np.where(low, self._low[which], np.where(known, UNKNOWN / 2, UNKNOWN))
        self._watch_high[which] = np.where(high, self._high[which], np.where(known, np.inf, UNKNOWN))

    def range_kw(self) -> tuple[Floats, Floats]:
        """The least and the most that each store may now inject, within its owner's bounds."""
        stores, able = self._stores, self._stores.usable & (self.state > UNKNOWN)
        least_kw = stores.min_kw * (able & (self.state < self._high))
        most_kw = stores.max_kw * (able & (self.state > self._low))
        self.batteries.narrow(least_kw)
        self.batteries.narrow(most_kw)
        return least_kw, most_kw

    def _decide_loads(self, level_kw: Floats, live: Bools, now_s: float) -> Floats:
        loads, timers = self._loads, self._timers
        state = self.state[loads]
        known, local = state > UNKNOWN, np.isnan(level_kw)
        calls = self._thermostat_calls(state)
        wanted = np.where(local, calls & known, level_kw < 0) | (self._hygiene.overdue & known)

        # A released load whose state reaches its bound is taken back until the thermostat is satisfied.
        suffering = np.where(self._cools, state >= self._high[loads], state <= self._low[loads])
        self._rescuing = known & (suffering | (self._rescuing & calls))
        leaving = np.where(known, self._hands_back & ~live & ~self._rescuing, ~self._off_when_blind)
        wanted = np.where(leaving, timers.on, wanted)
        on = timers.switch(wanted, now_s)
        # Letting go may switch a relay too, so one that was switched here first finishes its rest.
        found = timers.free_at_s < np.inf
        resting = (now_s < timers.free_at_s) & (timers.switched_s > -np.inf)
        released = (leaving & ~resting) | ~found | ~self._stores.usable[loads]
        timers.switched_s[released] = -np.inf

        waiting = (wanted != on) | (leaving & resting)
        self._loads_due_s = float(timers.free_at_s.min(where=waiting, initial=np.inf))
        self._watch_thermostats(local & known, on == self._cools, released)
        power_kw = on * self._stores.min_kw[loads]
        self._expected_kw[loads] = np.where(found, power_kw, np.inf)
        return np.where(released, np.nan, power_kw)

    def _thermostat_calls(self, state: Floats) -> Bools:
        """Whether a plain thermostat would run each load. Within its swing, a relay stays as it is."""
        warm, cold = state > self._centre + self._swing, state < self._centre - self._swing
        calls: Bools = np.where(self._cools, warm, cold) | (
            self._timers.on & ~np.where(self._cools, cold, warm)
        )
        return calls

    def _watch_thermostats(self, local: Bools, falling: Bools, released: Bools) -> None:
        """A thermostat next matters at the far side of its swing; a released load, at its bounds."""
        low = np.where(falling, self._centre - self._swing, UNKNOWN / 2)
        high = np.where(falling, np.inf, self._centre + self._swing)
        loads = self._loads[local]
        self._watch_low[loads] = np.where(released, self._low[self._loads], low)[local]
        self._watch_high[loads] = np.where(released, self._high[self._loads], high)[local]
