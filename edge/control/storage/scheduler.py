"""When each store plans, and what its gateway then tells the coordinator about it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from device_drivers.api import Ratings
from edge.config import EdgeConfig
from edge.control.forecast import Forecast
from edge.control.offer import Offer
from edge.control.price_book import PriceBook
from edge.control.signals import Readings
from edge.control.storage.guard import UNKNOWN, StoreGuard
from edge.control.storage.models import Plans, Stores
from edge.control.storage.pledge import Pledge
from edge.control.storage.rounding import neighbours, round_at_random
from feederloop_core import draws
from feederloop_core.arrays import ACTIVE, Bools, Floats, Ints, anywhere, known_or
from feederloop_core.change import ChangeWatch
from feederloop_core.exchange import fit_window
from feederloop_core.groups import Groups

# A discrete store plans once a slot, in one of this many turns.
TURNS = 15
# No store is reported to cross its whole range for less than this change of price.
_SMALL_PRICE = 0.02


class Guide(NamedTuple):
    """What their sites' day plans ask of n stores. NaN for a store that is in none."""

    power_kw: Floats  # (slots, n)
    price: Floats  # (slots, n): the congestion price that the plan expects.
    state: Floats  # (n,): where the plan has each by now.


class _Responses(NamedTuple):
    """Each store's change in kW for a unit of price, which follows from its ratings and the slot's length."""

    slot_s: float
    slow: Floats  # If it plans once a slot.
    fast: Floats  # If it plans on every price.


class Scheduler:
    """A tick is `observe`, `plan` for the report, and `command`. Arrays are (stores,) or (slots, stores).

    Discrete stores plan before the report, so that inverters can make way for a switch as it happens.
    Continuous ones plan on every price. At a site with tariffs, the discrete ones follow a `guide`, and the
    continuous ones are `dispatched` by the site, so that only the guard acts on them here.
    """

    def __init__(self, sites: Sequence[EdgeConfig]) -> None:
        self.stores = stores = Stores(sites)
        self.guard = StoreGuard(sites, stores)
        count, gateway = len(stores.configs), stores.gateways.index
        site_keys = [draws.stream_key(site.seed, site.feeder, site.gateway) for site in sites]
        keys = [draws.stream_key(site_keys[g], d.name) for g, d in zip(gateway, stores.configs, strict=True)]
        self._keys = np.array(keys, np.uint64)
        self._drawn = np.zeros(count, np.intp)
        # Neighbours start at different places, so that their turns and polls spread out.
        rank = np.arange(count) - np.searchsorted(gateway, gateway)
        place = rank + np.array([key % 3600 for key in site_keys], np.intp)[gateway]
        self._turns = [np.flatnonzero(stores.discrete & (place % TURNS == turn)) for turn in range(TURNS)]
        ticks = max(site.poll_ticks for site in sites)
        self.polls = [np.flatnonzero(place % ticks == phase) for phase in range(ticks)]
        self.dispatched: Bools = ~stores.discrete & np.array([site.has_bill for site in sites], bool)[gateway]
        self._all_dispatched = bool(self.dispatched.all())
        self.guide: Callable[[Ints, Floats], Guide] | None = None
        self._continuous = np.flatnonzero(~stores.discrete & ~self.dispatched)
        self._continuous_gateways = Groups(gateway[self._continuous], len(sites))
        self._pledge = Pledge(stores, self._continuous)
        self._pluggable = np.flatnonzero(stores.unplugs & stores.discrete)
        self._plugged = np.zeros(len(self._pluggable), bool)
        self._tick_s = min(site.tick_s for site in sites)
        self._turn, self._turn_s = 0, np.nan

        # What each plan asks for now; NaN without one.
        self._level_kw = np.full(count, np.nan)
        self._plan_kw = np.zeros((1, count))
        self._planned_s = np.zeros(count)
        self._variance_kw2 = np.zeros(count)
        # Of continuous stores: the powers in slot 0 that keep the band, and the price beyond them.
        self._least_kw, self._most_kw, self._surplus_price = np.zeros((3, count))
        self._cells_are_due = False  # Whether the guard has yet to see a continuous store's new level.
        self._known_responses: _Responses | None = None
        self._outdoor_c = np.full(len(sites), np.nan)
        self._planning_watch, self._forecast_watch = ChangeWatch(), ChangeWatch()
        self._forecast_watch.changed(None)  # To have no forecast is no news.
        # NaN where a store is released. Replaced when a value changes, so a `ChangeWatch` can follow it.
        self.power_kw = np.full(count, np.nan)
        # Sums for each gateway. The offer is made again only after a decision.
        self._offer: Offer | None = None
        self._summed_slot_s: float | None = None  # `None` once the discrete stores must be summed again.
        self.slow_response, self.variance_kw2, self.discrete, self.largest_step_kw = np.zeros((4, len(sites)))

    def rate(self, index: int, ratings: Ratings, allowed: bool) -> None:
        self.stores.rate(index, ratings, allowed)
        self.guard.rerate()
        self._known_responses = None

    @property
    def state(self) -> Floats:
        """NaN where it is not known."""
        return np.where(self.guard.state > UNKNOWN, self.guard.state, np.nan)

    def range_kw(self) -> tuple[Floats, Floats]:
        return self.guard.range_kw()

    def observe(self, readings: Readings, now_s: float, sent_kw: Floats | None = None) -> None:
        """`sent_kw` is what the stores were last told, if that may not be `power_kw`."""
        self.guard.observe(readings, self.power_kw if sent_kw is None else sent_kw, now_s)
        self._outdoor_c = readings.outdoor_c

    def plan(
        self, book: PriceBook, forecast: Forecast | None, seq: int, now_s: float, time_of_day_s: float
    ) -> Offer:
        """Plan the stores whose turn it is, for report `seq`. The next `command` carries that out."""
        before_kw = self.power_kw
        if (due := self._due(book.slot_s, now_s)) is not None:
            self._plan_discrete(due, book, forecast, now_s, time_of_day_s)
        if self._forecast_watch.changed(forecast):
            # So that the report already shows what a new tariff does.
            self._plan_continuous(book, forecast, now_s, time_of_day_s)
        has_moved = self._apply_guard(book, now_s)
        if self._offer is None or len(self._offer.move) != len(book.values):
            if self._summed_slot_s != book.slot_s:
                self._sum_discrete(book.slot_s)
            self._offer = self._make_offer(book, seq, now_s)
        if not has_moved:
            return self._offer
        # The offer counts from the new powers, which the measurement does not hold yet.
        offer = self._offer.copy()
        switched_kw = (self._flowing(self.power_kw) - self._flowing(before_kw)) * ~self.dispatched
        offer.move[:, ACTIVE] += self.stores.gateways.total(switched_kw)
        return offer

    def flowing_kw(self, polled: Ints) -> Floats:
        """Each store's power: as just measured, else as commanded, else as last measured."""
        flowing_kw, measured_kw = self._flowing(self.power_kw), self.guard.measured_kw[polled]
        flowing_kw[polled] = known_or(measured_kw, flowing_kw[polled])
        return flowing_kw

    def room(self, which: Ints, time_of_day_s: float) -> tuple[Floats, Floats, Bools]:
        """The least and the most power that these continuous stores may take now, and whether each can."""
        stores, state = self.stores, self.guard.state[which]
        least_kw, most_kw = (each[which] for each in self.guard.range_kw())
        if anywhere(stores.has_deadline):
            most_kw = np.where(
                state < stores.least_for_deadline(which, 0.0, time_of_day_s), least_kw, most_kw
            )
        return least_kw, most_kw, stores.usable[which] & (state > UNKNOWN)

    def dispatch(self, level_kw: Floats) -> None:
        """What the sites ask of their `dispatched` stores. The next `command` carries it out."""
        before_kw = self._level_kw[self.dispatched]
        if anywhere(_differs(level_kw, before_kw)):
            self._level_kw[self.dispatched], self._cells_are_due = level_kw, True

    def command(
        self, book: PriceBook, forecast: Forecast | None, now_s: float, time_of_day_s: float
    ) -> Floats:
        self._plan_continuous(book, forecast, now_s, time_of_day_s)
        if len(cars := self._pledge.cars):
            pledged_kw = self._pledge.power_kw(book).clip(self._least_kw[cars], self._most_kw[cars])
            planned_kw = self._level_kw[cars]
            self._level_kw[cars] = np.where(np.isnan(pledged_kw + planned_kw), planned_kw, pledged_kw)
        self._apply_guard(book, now_s)
        return self.power_kw

    def _due(self, slot_s: float, now_s: float) -> Ints | None:
        """The discrete stores whose turn has come, or that were just plugged in. `None` if neither."""
        due = None
        if not now_s < self._turn_s + slot_s / TURNS:
            if np.isnan(self._turn_s):
                # The first turn waits a tick, for the price that answers the first report.
                self._turn_s = now_s + self._tick_s / 2 - slot_s / TURNS
                return None
            passed = int((now_s - self._turn_s) * TURNS / slot_s) or 1
            due = np.concatenate([self._turns[(self._turn + k) % TURNS] for k in range(min(passed, TURNS))])
            self._turn += passed
            self._turn_s += passed * slot_s / TURNS
        if len(self._pluggable):
            plugged, before = self.guard.state[self._pluggable] > UNKNOWN, self._plugged
            self._plugged, arrived = plugged, self._pluggable[plugged & ~before]
            if len(arrived):
                due = arrived if due is None else np.union1d(due, arrived)
        return due

    def _plan_discrete(
        self, due: Ints, book: PriceBook, forecast: Forecast | None, now_s: float, time_of_day_s: float
    ) -> None:
        self.guard.due_s = -np.inf
        if not len(due := self._able(due, book)):
            return
        plans, _ = self._plan_relaxed(due, book, forecast, now_s, time_of_day_s)
        if self.guide:
            self._follow(due, self.guide(due, now_s + book.slot_s * np.arange(len(book.values) + 1)), book)
        relaxed_kw = self._plan_kw[0, due]
        below, above = neighbours(relaxed_kw, self.stores.levels_kw[:, due], plans.least_kw, plans.most_kw)
        draw = draws.uniform(self._keys[due], self._drawn[due])
        self._drawn[due] += 1
        self._level_kw[due], self._variance_kw2[due] = round_at_random(relaxed_kw, below, above, draw)

    def _follow(self, due: Ints, guide: Guide, book: PriceBook) -> None:
        """Take the day plan's power, make up for past rounding, and answer any surprise in the price."""
        stores = self.stores
        surprise = book.values[:, ACTIVE, stores.gateways.index[due]] - guide.price
        power_kw = guide.power_kw + self._responses(book.slot_s).slow[due] * surprise
        power_kw[0] += (guide.state - self.guard.state[due]) / stores.gain(book.slot_s, due)
        power_kw = power_kw.clip(stores.min_kw[due], stores.max_kw[due])
        self._plan_kw[:, due] = np.where(np.isnan(power_kw), self._plan_kw[:, due], power_kw)

    def _plan_continuous(
        self, book: PriceBook, forecast: Forecast | None, now_s: float, time_of_day_s: float
    ) -> None:
        if not len(self._continuous):
            return
        self._cells_are_due = True
        if not len(due := self._able(self._continuous, book)):
            return
        stores, state = self.stores, self.guard.state[due]
        plans, price = self._plan_relaxed(due, book, forecast, now_s, time_of_day_s)
        self._level_kw[due] = plans.power_kw[0]
        self._surplus_price[due] = stores.surplus_price(due, state, price, plans.power_kw, book.slot_s)
        min_kw, max_kw = stores.min_kw[due], stores.max_kw[due]
        self._least_kw[due] = np.minimum(np.maximum(plans.least_kw, min_kw), max_kw)
        self._most_kw[due] = np.minimum(np.maximum(plans.most_kw, min_kw), max_kw)

    def _able(self, due: Ints, book: PriceBook) -> Ints:
        """Those with a price, ratings and a state."""
        stores, known = self.stores, self.guard.state[due] > UNKNOWN
        able: Ints = due[book.planning[stores.gateways.index[due]] & stores.usable[due] & known]
        return able

    def _plan_relaxed(
        self, due: Ints, book: PriceBook, forecast: Forecast | None, now_s: float, time_of_day_s: float
    ) -> tuple[Plans, Floats]:
        """Returns the plans, which it also keeps, and the price that they answer, (slots, n)."""
        stores = self.stores
        gateway = stores.gateways.index[due]
        price, outdoor_c = book.values[:, ACTIVE].take(gateway, axis=1), self._outdoor_c[gateway]
        if forecast is not None:
            # Energy that is left when the window ends is worth the day's mean tariff, unless it leaks.
            price = price + forecast.tariff[:, gateway] - forecast.mean_tariff[gateway] * ~stores.leaks[due]
            outdoor_c = outdoor_c + forecast.outdoor_c[:, gateway]
        self._plan_kw = fit_window(self._plan_kw, len(price))
        state, last_kw = self.guard.state[due], self._plan_kw.take(due, axis=1)
        plans = stores.plan(due, state, price, outdoor_c, book.slot_s, time_of_day_s, last_kw)
        for kept_kw, power_kw in zip(self._plan_kw, plans.power_kw, strict=True):
            kept_kw[due] = power_kw
        self._planned_s[due] = now_s
        return plans, price

    def _apply_guard(self, book: PriceBook, now_s: float) -> bool:
        """Bring `power_kw` up to date, and say whether it changed."""
        all_are_due = self._planning_watch.changed(book.planning) or now_s >= self.guard.due_s
        if not (all_are_due or self._cells_are_due):
            return False
        self._cells_are_due = False
        live = book.planning[self.stores.gateways.index]
        self._level_kw[~live] = np.nan
        if all_are_due:
            power_kw, self._summed_slot_s = self.guard.decide(self._level_kw, live, now_s), None
        else:
            power_kw = self.guard.decide_cells(self._level_kw, self.power_kw, now_s)
        if not self._all_dispatched:
            self._offer = None
        if not anywhere(_differs(power_kw, self.power_kw)):
            return False
        self.power_kw = power_kw
        return True

    def _flowing(self, power_kw: Floats) -> Floats:
        flowing_kw = np.where(np.isnan(power_kw), self.guard.measured_kw, power_kw)
        return known_or(flowing_kw, 0.0)

    def _make_offer(self, book: PriceBook, seq: int, now_s: float) -> Offer:
        """Every store's later slots, and what the continuous ones could do about slot 0."""
        planned = ~np.isnan(self._level_kw) & ~self.dispatched
        move_kw = self._later_moves_kw(planned, book, now_s)
        if not len(which := self._continuous):
            none = np.zeros(len(book.planning))
            return Offer.active(move_kw, response=none, up=none, down=none, surplus=none)

        best_kw, response = self._level_kw, self._responses(book.slot_s).fast
        if len(self._pledge.cars):
            best_kw = np.where(
                planned & self.stores.has_deadline & ~self.stores.discrete, self._plan_kw[0], best_kw
            )
            move_kw[0] = self.stores.gateways.total(np.nan_to_num(best_kw - self._level_kw))
            self._pledge.give(seq, book, best_kw, response, self._surplus_price)
        planned, response = planned[which], response[which]
        level_kw = np.where(planned, best_kw[which], 0.0)
        up, down = np.abs(self._most_kw[which] - level_kw), np.abs(self._least_kw[which] - level_kw)
        each = response, up, down, response * self._surplus_price[which]
        response, up, down, surplus = (self._continuous_gateways.total(one * planned) for one in each)
        return Offer.active(move_kw, response=response, up=up, down=down, surplus=surplus)

    def _later_moves_kw(self, planned: Bools, book: PriceBook, now_s: float) -> Floats:
        """From the power that flows to each later slot's plan, (slots, gateways)."""
        plan_kw, flowing_kw = fit_window(self._plan_kw, len(book.values)), self._flowing(self.power_kw)
        # Slot k is always k slots from now, so a plan slides along itself as it ages.
        age = np.minimum((now_s - self._planned_s) / book.slot_s, 1.0)
        move_kw = np.zeros((len(plan_kw), len(book.planning)))
        for slot in range(1, len(plan_kw)):
            aged_kw = plan_kw[slot]
            if slot + 1 < len(self._plan_kw):
                aged_kw = aged_kw + age * (self._plan_kw[slot + 1] - aged_kw)
            move_kw[slot] = self.stores.gateways.total((aged_kw - flowing_kw) * planned)
        return move_kw

    def _sum_discrete(self, slot_s: float) -> None:
        """What the coordinator needs for its margins and its later slots."""
        stores = self.stores
        slow = stores.discrete & stores.usable & (self.guard.state > UNKNOWN)
        each = slow * self._responses(slot_s).slow, self._variance_kw2 * ~np.isnan(self._level_kw), 1.0 * slow
        self.slow_response, self.variance_kw2, self.discrete = map(stores.gateways.total, each)
        self.largest_step_kw, self._summed_slot_s = stores.largest_step_kw, slot_s

    def _responses(self, slot_s: float) -> _Responses:
        if not self._known_responses or self._known_responses.slot_s != slot_s:
            stores = self.stores
            stiffness = stores.state_cost * stores.gain(slot_s) ** 2  # The cost of one kW² held for a slot.
            # A store that costs almost nothing to move still has only its own range to give.
            most = (stores.max_kw - stores.min_kw) / _SMALL_PRICE
            slow = np.minimum(1 / (2 * (stores.power_cost + stiffness)), most)
            # No pattern of prices over the slots moves a store further than one that alternates.
            fast = 1 / (2 * stores.power_cost + stiffness / 2)
            self._known_responses = _Responses(slot_s, slow, fast)
        return self._known_responses


def _differs(power_kw: Floats, other_kw: Floats) -> Bools:
    """NaN, a store that is released, is the same as NaN."""
    differs: Bools = (power_kw != other_kw) & ~(np.isnan(power_kw) & np.isnan(other_kw))
    return differs
