"""The gateway's control logic: no I/O and no clock. It runs one site, or thousands in a simulation."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np

from device_drivers.api import Control, Ratings
from edge.config import EdgeConfig
from edge.control.day.day import Day
from edge.control.forecast import Forecast, Forecaster
from edge.control.gate.gate import Gate
from edge.control.offer import Offer
from edge.control.outlook.outlook import Outlook
from edge.control.outlook.rooms import Rooms
from edge.control.price_book import PriceBook
from edge.control.pv.inverters import Inverters
from edge.control.signals import Readings, Setpoints
from edge.control.storage.scheduler import Scheduler
from edge.control.wiring.wiring import Wiring
from feederloop_core.arrays import ACTIVE, Ints
from feederloop_core.exchange import DayPlans, Prices, Reports
from feederloop_core.profile import Profile
from feederloop_core.subset import Subset


class Fleet:
    """A tick is `observe`, then `receive` if a price has come, then `command`."""

    def __init__(self, sites: Sequence[EdgeConfig], forecasts: Mapping[Path, Profile]) -> None:
        self.book = PriceBook(np.array([site.opt_out for site in sites], bool))
        self.inverters = Inverters(sites)
        self.scheduler = Scheduler(sites)
        self.gate = Gate(sites, self.inverters.gateways, self.scheduler.stores)
        self.wiring = Wiring(sites, self.inverters, self.scheduler)
        self.limits = self.wiring.limits
        self._forecaster = Forecaster(sites, forecasts)
        has_bill = np.array([site.has_bill for site in sites], bool)
        self.outlook = Outlook(sites, forecasts) if has_bill.any() else None
        self.rooms = Rooms(self.scheduler.stores, has_bill)
        self.day: Day | None = None
        if self.outlook:
            self.day = Day(sites, self.outlook, self.rooms, self.inverters, self.scheduler, self.wiring)
            self.scheduler.guide = self.day.guide
        self._seq = 0  # Of the next report.
        self._observed_s: float | None = None
        self._zeros, self._unknown = (np.broadcast_to(value, len(sites)) for value in (0.0, np.nan))

    @property
    def polls_due(self) -> Ints:
        """The stores to read before the next `observe`: all at first, then a share in each tick."""
        polls = self.scheduler.polls
        due = polls[self._seq % len(polls)] if self._seq else np.concatenate(polls)
        return np.union1d(due, self.wiring.watched) if self.wiring.is_used else due

    def limit_site(self, import_kw: float | None, export_kw: float | None, gateway: int = 0) -> None:
        """Limits at the meter from the next tick on, where tighter than the config's. `None` lifts one."""
        self.wiring.limit(gateway, import_kw, export_kw)

    @property
    def day_plans(self) -> DayPlans | None:
        """Those that the latest `observe` made, which go out with its reports."""
        return self.day.news if self.day else None

    def rate_inverter(self, index: int, ratings: Ratings, controls: Collection[Control]) -> None:
        self.inverters.rate(index, ratings, controls)
        self.gate.rate_inverter(index, ratings)
        if self.outlook:
            self.outlook.pv_rated_kw = self.inverters.rated_kw

    def rate_store(self, index: int, ratings: Ratings, allowed: bool) -> None:
        self.scheduler.rate(index, ratings, allowed)
        self.gate.rerate()

    def observe(self, readings: Readings, now_s: float, time_of_day_s: float) -> Reports:
        """Steps S1 to S3 of the paper's Algorithm 2: measure, plan at the price held, and sum the plans."""
        readings = self.gate.admit(readings, now_s, self.day.dispatch.own_mode if self.day else None)
        elapsed_s = 0.0 if self._observed_s is None else now_s - self._observed_s
        self._observed_s = now_s
        self.book.expire(now_s)
        forecast = self._forecast(time_of_day_s)

        seen = readings
        if self.wiring.is_used:
            seen = self.wiring.observe(readings, self.gate.unmetered, now_s, elapsed_s)
        self.inverters.observe(seen, self._seq, elapsed_s)
        self.scheduler.observe(readings, now_s, self.wiring.sent_kw)
        self.rooms.observe(readings, now_s)
        if self.day:
            self.day.observe(readings, ~self.gate.unmetered, self.book, now_s, time_of_day_s)
        stores = self.scheduler.plan(self.book, forecast, self._seq, now_s, time_of_day_s)
        steering = None
        if self.day:
            steering = self.day.steer(stores.move[0, ACTIVE], self.book, self._seq, time_of_day_s)
        pv = self.inverters.offer(self.book, forecast, steering)
        if self.day:
            pv = self.day.dispatch.offer(pv, self.book)
        reports = self._report(readings, pv, stores, forecast, time_of_day_s)
        self._seq += 1
        return reports

    def _report(
        self, readings: Readings, pv: Offer, stores: Offer, forecast: Forecast | None, time_of_day_s: float
    ) -> Reports:
        book, scheduler = self.book, self.scheduler
        # An owner who has opted out offers nothing, though their stores' own plans still count.
        pv, both = pv.only(book.listens), (pv + stores).only(book.listens)
        plan = readings.net + pv.move + stores.move  # The paper's (2), from what is measured now.
        if forecast is not None:
            plan[:, ACTIVE] -= forecast.load_kw
        if self.wiring.is_used:
            times_s = time_of_day_s + book.slot_s * np.arange(len(plan))
            both = self.wiring.narrow_offer(plan, both, readings.net[ACTIVE], times_s)
        lowest_pu = readings.lowest_voltage_pu
        return Reports(
            seq=np.full(len(readings.voltage_pu), self._seq, np.intp),
            priced=book.planning,
            voltage_pu=readings.voltage_pu,
            current_a=readings.current_a,
            net=readings.net,
            plan=plan,
            applied=book.values,
            response=both.response,
            headroom_up=both.up,
            headroom_down=both.down,
            surplus=both.surplus,
            slow_response=book.listens.only(scheduler.slow_response),
            rounding_variance_kw2=scheduler.variance_kw2,
            discrete_devices=scheduler.discrete,
            largest_step_kw=scheduler.largest_step_kw,
            pv_rated_kw=self.inverters.rated_kw,
            lowest_voltage_pu=self._unknown if lowest_pu is None else lowest_pu,
            voltage_price=self._zeros,
        )

    def rejections(self, gateway: int = 0) -> dict[str, str]:
        """Each device whose latest reading the gate rejected, and why."""
        return self.gate.rejections(gateway) | self.wiring.problems(gateway)

    def receive(self, prices: Prices, now_s: float, reached: Subset) -> None:
        self.book.receive(prices, now_s, reached)

    def command(self, now_s: float, time_of_day_s: float) -> Setpoints:
        self.book.expire(now_s)
        forecast = self._forecast(time_of_day_s)
        steering = None
        if self.day and self._seq:
            steering, store_kw = self.day.dispatch.command(self.book, now_s)
            self.scheduler.dispatch(store_kw)
        setpoints = Setpoints(
            self.inverters.command(self.book, forecast, now_s, steering),
            self.scheduler.command(self.book, forecast, now_s, time_of_day_s),
        )
        return self.wiring.command(setpoints, now_s, time_of_day_s) if self.wiring.is_used else setpoints

    def _forecast(self, time_of_day_s: float) -> Forecast | None:
        return self._forecaster.at(time_of_day_s, len(self.book.values), self.book.slot_s)
