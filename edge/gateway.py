"""One gateway: the control logic joined to its devices. Whoever runs it carries its messages."""

import asyncio
import logging
import math
import secrets
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

import msgspec

from device_drivers.devices import Devices
from edge.config import EdgeConfig
from edge.control.fleet import Fleet
from edge.control.heartbeat import Heartbeat
from edge.io import reporting
from edge.io.commissioning import Commissioning
from edge.io.forecast_file import read_forecast
from edge.io.health import Health
from edge.io.site import Site
from edge.owner.memory import Memory
from edge.owner.tariff_watch import TariffWatch
from edge.release import release_within
from feederloop_core.arrays import ACTIVE
from feederloop_core.clock import Clock
from feederloop_core.errors import InputError
from feederloop_core.exchange import LONGEST_VALIDITY_S
from feederloop_core.logs import QuietLog
from feederloop_core.messages import DecodeError, Ordering, Price, Report, decode_price, prices_of
from feederloop_core.profile import Profile
from feederloop_core.schedule import DAY_S, local_time_of_day
from feederloop_core.subset import Subset

if TYPE_CHECKING:
    from edge.io.utility import Utility

log = logging.getLogger(__name__)

_THIS_GATEWAY = Subset.all(1)

_REREAD_FORECAST_S = 300.0


class Gateway:
    """Use as `async with`. A tick is `read`, then `receive` for each price that arrives, then `write`."""

    def __init__(
        self,
        config: EdgeConfig,
        clock: Clock,
        time_of_day: Clock = local_time_of_day,
        unix_time: Clock = time.time,
        state_dir: Path | None = None,
    ) -> None:
        # Without a seed, neighbours must not draw alike, and neither must one gateway after each restart.
        self.config = (
            config if config.seed is not None else msgspec.structs.replace(config, seed=secrets.randbits(63))
        )
        self._clock, self._own_time_of_day = clock, time_of_day
        self._forecasts: dict[Path, Profile] = {
            path: read_forecast(path) for path in [config.forecast] if path
        }
        self._forecast_s = clock()
        self.fleet = Fleet([self.config], self._forecasts)
        outlook = self.fleet.outlook
        self._tariff_files = TariffWatch(outlook.tariffs, unix_time) if outlook else None
        self.memory: Memory | None = None  # A service gives it one.
        self.utility: Utility | None = None  # The same.
        self.latest: Report | None = None
        self._devices = Devices(clock, config.mqtt, state_dir)
        self._epoch = secrets.token_hex(4)
        self._ordering = Ordering()
        self._quiet = QuietLog(log)
        self._midnight_s: float | None = None
        self._heartbeat, self._problems = Heartbeat([config]), set[str]()
        self.expires_s = -math.inf
        self.dropped: Counter[str] = Counter()

    async def __aenter__(self) -> Self:
        await self._devices.__aenter__()
        self.site = Site(self.config, self._devices, self._clock)
        self._commissioning = Commissioning(self.site, self.fleet)
        is_guarded = self.config.voltage_limit_pu is not None
        self._health = Health(self.site, self.fleet, self._commissioning.unfit, is_guarded)
        return self

    async def __aexit__(self, *exception: object) -> None:
        await asyncio.gather(*(worker.stop() for worker in self.site.workers))
        await self._devices.__aexit__(*exception)

    async def read(self, wait_s: float | None = None) -> Report:
        """Poll and plan. A device that takes longer than `wait_s` is heard in a later tick."""
        await _finish(self.site.poll(self.fleet.polls_due), wait_s)
        now_s = self._clock()
        self._reread_forecast(now_s)
        file_problems = self._look_at_files(now_s)
        readings = self.site.readings()
        self._commissioning.update(readings.polled.tolist())
        if self.utility:
            self.utility.apply(now_s, self._time_of_day_s(now_s))
        self._reports = reports = self.fleet.observe(readings, now_s, self._time_of_day_s(now_s))
        if self.utility:
            self.utility.record(self.net_kw)
            file_problems = file_problems | self.utility.problems
        problems = self._health.problems(now_s, not math.isnan(reports.voltage_pu[0]), file_problems)
        self.latest = reporting.report_of(
            self.config, self._epoch, reports, problems, self.dropped.total(), self.fleet.day_plans
        )
        return self.latest

    @property
    def net_kw(self) -> float:
        """The site's injection at the latest `read`."""
        return float(self._reports.net[ACTIVE, 0])

    def now(self) -> tuple[float, float]:
        """Control time, and the time of day."""
        now_s = self._clock()
        return now_s, self._time_of_day_s(now_s)

    def worth_sending(self, report: Report) -> bool:
        """For the report of the latest `read`. A problem that comes or goes is always worth it."""
        has_news, self._problems = report.problems.keys() != self._problems, set(report.problems)
        has_news |= report.day is not None
        return self._heartbeat.due(self._reports, self._clock(), has_news).is_all

    def receive(self, payload: bytes, retained: bool = False) -> Price | None:
        """Take a price message, or count why not."""
        now_s = self._clock()
        if retained:
            self._drop("retained", "its age is unknown")
            return None
        try:
            price = decode_price(payload)
        except DecodeError as error:
            self._drop("malformed", str(error))
            return None
        if not self._ordering.admits(price, now_s):
            self._drop("repeated or out-of-order", f"seq {price.seq}")
            return None
        self._heartbeat.priced(now_s, _THIS_GATEWAY)
        self.expires_s = now_s + min(price.valid_for_s, LONGEST_VALIDITY_S)
        if price.time_of_day_s is not None:
            self._midnight_s = now_s - price.time_of_day_s
        self.fleet.receive(prices_of(price), now_s, _THIS_GATEWAY)
        return price

    async def write(self, wait_s: float | None = None) -> None:
        now_s = self._clock()
        await _finish(self.site.send(self.fleet.command(now_s, self._time_of_day_s(now_s))), wait_s)

    async def release(self, wait_s: float) -> list[str]:
        """Hand every device back to its own control, and return the names of those that did not take it."""
        workers = self.site.inverters + [store.worker for store in self.site.stores]
        await asyncio.gather(*(worker.stop() for worker in self.site.workers))
        return await release_within({worker.name: worker.device for worker in workers}, wait_s)

    def _drop(self, kind: str, cause: str) -> None:
        self.dropped[kind] += 1
        self._quiet.warning(kind, "%s: dropped a %s price: %s", self.config.gateway, kind, cause)

    def _time_of_day_s(self, now_s: float) -> float:
        """The coordinator's, since a Pi's own may be years off. Only tariffs and deadlines use it."""
        return self._own_time_of_day() if self._midnight_s is None else (now_s - self._midnight_s) % DAY_S

    def _look_at_files(self, now_s: float) -> dict[str, str]:
        """Returns what is wrong with them, by key."""
        if self._tariff_files is None:
            return {}
        self._tariff_files.look(now_s)
        lost = self.memory and self.memory.problem
        return self._tariff_files.problems | ({"state_file": lost} if lost else {})

    def _reread_forecast(self, now_s: float) -> None:
        if self.config.forecast and now_s - self._forecast_s >= _REREAD_FORECAST_S:
            self._forecast_s = now_s
            try:
                self._forecasts[self.config.forecast] = read_forecast(self.config.forecast)
            except InputError as error:
                self._quiet.warning("forecast", "keeping the earlier forecast: %s", error)


async def _finish(tasks: Sequence[asyncio.Task[object]], wait_s: float | None) -> None:
    if wait_s is None:
        # On one bus they end nearly in order, so to wait for the last spares a callback for each.
        for task in reversed(tasks):
            if not task.done():
                await asyncio.wait([task])
    elif tasks:
        await asyncio.wait(tasks, timeout=wait_s)
