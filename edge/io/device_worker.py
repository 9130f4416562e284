"""One device's turn-taking: its reads and writes run in a task of their own, so it delays no other."""

import asyncio
import logging
import math
from collections.abc import Awaitable
from dataclasses import replace

from device_drivers.api import Command, Device, Reading
from device_drivers.devices import Devices
from edge.control.gate.last_good import POLLS_KEPT
from edge.kinds.kind import Kind
from edge.kinds.pv import Pv
from edge.kinds.switched_load import SwitchedLoad
from feederloop_core.clock import Clock
from feederloop_core.logs import QuietLog

log = logging.getLogger(__name__)

# However slow the bus, no reading is stretched beyond this.
_LONGEST_LIFE_S = 20.0
# The pace follows a slower poll at once, and a faster one by this share.
_PACE_RECOVERY = 0.1
_NOTHING = Reading()


class DeviceWorker:
    def __init__(self, name: str, device: Device, clock: Clock, keep_s: float, clear_first: bool) -> None:
        """A reading is kept for `keep_s`, or longer on a slow bus.

        With `clear_first`, what an earlier run left is released.
        """
        self.name, self.device = name, device
        self._clock, self._keep_s, self._must_clear = clock, keep_s, clear_first
        self._reading, self._read_s = _NOTHING, -math.inf
        self._expires_s = self._still_until_s = -math.inf
        self._asked_s, self._pace_s = math.inf, 0.0
        self._fresh = self._answering = self._writing = False
        self.answers = 0
        self._read_due = self._write_due = False
        self._task: asyncio.Task[None] | None = None
        self._overtaking: asyncio.Task[None] | None = None
        self._quiet = QuietLog(log)
        self.command = Command()

    @property
    def reading(self) -> Reading:
        """Empty once it is too old."""
        return self._reading if self._clock() <= self._expires_s else _NOTHING

    @property
    def is_heard(self) -> bool:
        return self._reading is not _NOTHING and self._clock() <= self._expires_s

    @property
    def life_s(self) -> float:
        """How long a reading counts when the polls after it fail."""
        return max(self._keep_s, min(POLLS_KEPT * self._pace_s, _LONGEST_LIFE_S))

    def has_stirred(self, now_s: float) -> bool:
        """Whether it has had a turn since the last call, is in one, or has no reading that still counts.

        Most stores rest for many ticks between polls, and this spares a gateway a closer look at each.
        """
        if now_s <= self._still_until_s:
            return False
        self._still_until_s = -math.inf if self._task or self._overtaking else self._expires_s
        return True

    def take_news(self) -> bool:
        """Whether `reading` has been renewed, or has expired, since the last call."""
        if self._reading is not _NOTHING and not self._clock() <= self._expires_s:
            self._reading, self._fresh = _NOTHING, True
        fresh, self._fresh = self._fresh, False
        return fresh

    def poll(self) -> asyncio.Task[None] | None:
        """Returns the task to wait for; `None` if the device is still busy from before."""
        now_s = self._clock()
        self._read_due, self._asked_s = True, min(self._asked_s, now_s)
        if self._answering and now_s <= self._expires_s:
            # A poll that only waits its turn has not been missed.
            self._expires_s = max(self._expires_s, self._read_s + _LONGEST_LIFE_S)
        ageing = self._answering and now_s - self._read_s > self._keep_s / 2
        if ageing and self._writing and not self._overtaking:
            # A write is many requests, so on a slow bus the poll goes between them.
            self._overtaking = asyncio.create_task(self._overtake(), name=f"poll {self.name}")
            return self._overtaking
        return self._start()

    def send(self, command: Command) -> asyncio.Task[None] | None:
        """Only the latest command is ever written."""
        self.command, self._write_due = command, True
        return self._start()

    async def stop(self) -> None:
        if tasks := [task for task in (self._task, self._overtaking) if task]:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        self._task = self._overtaking = None

    def _start(self) -> asyncio.Task[None] | None:
        self._still_until_s = -math.inf
        if self._task:
            return None
        self._task = asyncio.create_task(self._work(), name=f"device {self.name}")
        return self._task

    async def _work(self) -> None:
        try:
            while self._read_due or self._write_due:
                if self._write_due:
                    self._write_due = False
                    await self._between_polls(self._write())
                if self._read_due:
                    await self._read()
                if self._must_clear and self._answering:
                    self._must_clear = False
                    await self._between_polls(self.device.release())
        finally:
            self._task = None

    async def _between_polls(self, writing: Awaitable[object]) -> None:
        self._writing = True
        try:
            await writing
        except Exception:
            self._contain()
        finally:
            self._writing = False
        if self._overtaking:
            await self._overtaking

    async def _overtake(self) -> None:
        try:
            await self._read()
        finally:
            self._overtaking = None

    async def _write(self) -> None:
        await self.device.apply(self.command)

    async def _read(self) -> None:
        asked_s, reading = self._asked_s, None
        self._read_due, self._asked_s = False, math.inf
        try:
            reading = await self.device.read()
        except Exception:
            self._contain()
        # The first answer includes discovery, and says nothing of the pace.
        if reading is not None and self._answering:
            took_s = self._clock() - asked_s
            self._pace_s = max(took_s, self._pace_s + _PACE_RECOVERY * (took_s - self._pace_s))
        self._answering = reading is not None
        if reading is not None:
            self._take(reading)
        else:
            self._expires_s = min(self._expires_s, self._read_s + self.life_s)

    def _take(self, reading: Reading) -> None:
        self._reading, self._read_s, self._fresh = reading, self._clock(), True
        self._expires_s = self._read_s + self.life_s
        self.answers += 1

    def _contain(self) -> None:
        """A fault in one driver must not stop the gateway from guarding the other devices."""
        self._quiet.warning("driver", "%s: its driver failed", self.name, exc_info=True)


class RelayWorker(DeviceWorker):
    """An earlier run may have switched the relay a moment ago, so it first rests as it is found.

    Only then is a leftover command cleared, or a load that cannot be seen taken over.
    """

    def __init__(self, config: SwitchedLoad, device: Device, clock: Clock, keep_s: float) -> None:
        super().__init__(config.name, device, clock, keep_s, clear_first=False)
        self._config, self._is_blind = config, config.is_blind
        self._rested_s = math.inf
        self._is_ours = False

    async def _write(self) -> None:
        releasing = self.command.on is None
        # A switch that landed late would cut the minimum time, which counts from the decision.
        if not releasing and self.reading.on is None:
            return
        if not self._is_ours and (releasing or self._is_blind) and self._clock() < self._rested_s:
            return
        was_ours, self._is_ours = self._is_ours, True
        await (self.device.release() if releasing and not was_ours else self.device.apply(self.command))

    def _take(self, reading: Reading) -> None:
        if reading.on is None:
            # A switch that has not said how it stands would otherwise never be commanded.
            reading = Reading(on=bool(self.command.on))
        if self._rested_s == math.inf:
            self._rested_s = self._clock() + (self._config.min_on_s if reading.on else self._config.min_off_s)
        super()._take(reading)


class LimitedInverterWorker(DeviceWorker):
    """At a site with an export limit, which a release at the start would break.

    What an earlier run left stays until there is a command that was made with the inverter known.
    """

    def __init__(self, name: str, device: Device, clock: Clock, keep_s: float) -> None:
        super().__init__(name, device, clock, keep_s, clear_first=False)
        self._is_known = self._may_clear = self._is_cleared = False

    def poll(self) -> asyncio.Task[None] | None:
        self._is_known |= self._answering
        return super().poll()

    def send(self, command: Command) -> asyncio.Task[None] | None:
        self._may_clear = self._is_known
        return super().send(command)

    async def _write(self) -> None:
        if self._may_clear and not self._is_cleared:
            self._is_cleared = True
            if self.command.limit_kw is None:
                await self.device.release()
            elif self.command.reactive_kvar is None:
                # A driver releases only what it has set.
                await self.device.apply(replace(self.command, reactive_kvar=0.0))
        await super()._write()


def open_workers(
    config: Kind, devices: Devices, clock: Clock, keep_s: float, limits_export: bool = False
) -> list[DeviceWorker]:
    """One for each of the device's endpoints, in their order."""
    device = devices.open(config.name, config.role, config)
    if isinstance(config, SwitchedLoad):
        workers: list[DeviceWorker] = [RelayWorker(config, device, clock, keep_s)]
    elif isinstance(config, Pv) and limits_export:
        workers = [LimitedInverterWorker(config.name, device, clock, keep_s)]
    else:
        workers = [DeviceWorker(config.name, device, clock, keep_s, clear_first=config.is_commanded)]
    for sensor in config.endpoints()[1:]:
        device = devices.open(sensor.name, sensor.role, sensor.entry)
        workers.append(DeviceWorker(sensor.name, device, clock, keep_s, clear_first=False))
    return workers
