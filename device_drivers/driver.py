"""What every driver does alike: retrying, reporting problems, and writing only what is due."""

import asyncio
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

from device_drivers.api import Command, Control, Ratings, Reading
from device_drivers.backend import Backend, Rationed, Setter, Unattended
from device_drivers.commands.pacing import REFRESH_SHARE, Backoff, Due, Hold, Pace
from device_drivers.commands.steps import every_step
from device_drivers.errors import DeviceError, ModelsMoved, NoAnswer, Unreachable
from device_drivers.settings import DeviceSettings
from feederloop_core.clock import Clock

log = logging.getLogger(__name__)

DEFAULT_DEADBAND_PCT = 0.2
_RETRY_CEILING_S = 30.0
# Trying a bus that is down costs no other device any time, so it is tried more often.
_RECONNECT_CEILING_S = 5.0
# A change that can wait does so for this many times as long as the last write took. That leaves a slow bus
# to the polls, and to the writes that cannot wait.
_WAIT_PER_WRITE = 3.0


class _Write(NamedTuple):
    value: float | None  # `None` releases the control.
    due: Due


class Driver:
    """A `Device` on any backend."""

    def __init__(
        self, name: str, backend: Backend, settings: DeviceSettings, clock: Clock, silence: Backoff
    ) -> None:
        """`silence` is shared by the drivers of one Modbus unit."""
        self._name = name
        self._backend = backend
        self._unattended = backend if isinstance(backend, Unattended) else None
        self._clock = clock
        self._refresh_s = REFRESH_SHARE * settings.revert_s
        self._silence = silence
        self._discovery = Backoff()
        self._refusals = Backoff()
        self._holds = {control: Hold(control) for control in _CONTROLS}
        self._interruptions = 0
        self._write_took_s = 0.0
        self._writing = asyncio.Lock()
        self._problems: dict[str, str] = {}  # By action.
        self.problem: str | None = None
        self._settled: Command | None = None
        self._settled_until_s = -math.inf
        self._is_capped = settings.site_cap_w is not None
        self._doubt()

    @property
    def ratings(self) -> Ratings:
        ratings, limit = self._backend.ratings, self._backend.setters.get("limit")
        return ratings if limit is None else _with_floor(ratings, limit.quantise(0.0) / 1000)

    @property
    def controls(self) -> frozenset[Control]:
        return frozenset(self._backend.setters)

    @property
    def expiring(self) -> frozenset[Control]:
        return frozenset(control for control, setter in self._backend.setters.items() if setter.timed)

    async def read(self) -> Reading | None:
        if self._clock() < max(self._silence.until_s, self._discovery.until_s):
            self.problem = self._problems.setdefault("read", "no answer; waiting to try again")
            return None
        try:
            await self._prepare()
            try:
                reading = await self._backend.read()
            except ModelsMoved:
                await self._prepare()
                reading = await self._backend.read()
        except DeviceError as error:
            self._failed("read", error)
            return None
        self._succeeded("read")
        return reading

    async def apply(self, command: Command) -> None:
        now_s = self._clock()
        if self._unattended:
            self._unattended.keep_within(_thousandfold(command.safe_kw))
        if self._backend.interruptions != self._interruptions:
            self._interruptions = self._backend.interruptions
            self._doubt()
        if now_s < self._settled_until_s and command == self._settled:
            return
        if now_s < self._silence.until_s:
            return
        async with self._writing:
            await self._put_in_force(_values(command), now_s)
            self._settle(command, now_s)

    async def release(self) -> bool:
        async with self._writing:
            self._settled = None
            # If this fails, the next `apply` finishes the job.
            for hold in self._holds.values():
                hold.value, hold.in_doubt = None, True
            try:
                await self._begin_release()
                controls = self._backend.setters
                await every_step(*(partial(self._write_one, one, None, Due.EVERYTHING) for one in controls))
            except DeviceError as error:
                self._failed("write", error)
                return False
            self._wrote()
            return True

    async def _prepare(self) -> None:
        try:
            await self._backend.prepare()
        except DeviceError as error:
            if not isinstance(error, NoAnswer):
                self._discovery.failed(self._clock(), _RETRY_CEILING_S)
            raise
        self._discovery.succeeded()

    async def _begin_writes(self) -> None:
        await self._prepare()
        try:
            await self._backend.begin_writes()
        except ModelsMoved:
            await self._prepare()
            await self._backend.begin_writes()

    async def _begin_release(self) -> None:
        """A release may be the last thing that we do, so one odd reply to the check must not stop it."""
        try:
            await self._begin_writes()
        except NoAnswer:
            raise
        except DeviceError:
            await self._begin_writes()

    async def _put_in_force(self, values: Mapping[Control, float | None], now_s: float) -> None:
        if not self._work(values, now_s):
            return
        try:
            await self._begin_writes()
        except DeviceError as error:
            self._failed("write", error)
            return
        # Again, because the check may have found new scale factors or models that have moved.
        if await self._write(self._work(values, now_s)):
            self._write_took_s = self._clock() - now_s

    def _work(self, values: Mapping[Control, float | None], now_s: float) -> dict[Control, _Write]:
        work: dict[Control, _Write] = {}
        for control, setter in self._backend.setters.items():
            hold, pace = self._holds[control], self._pace(setter)
            value = self._wanted(control, values[control])
            if value is None and not hold.may_release(now_s, pace):
                value = hold.value
            if value is None:
                if hold.value is not None or (hold.in_doubt and now_s >= self._refusals.until_s):
                    work[control] = _Write(None, Due.EVERYTHING)
                continue
            if hold.in_doubt and hold.value == value and now_s < self._refusals.until_s:
                continue
            due = hold.due(value, now_s, pace)
            if due is not Due.NOTHING:
                work[control] = _Write(hold.value if due is Due.REFRESH and not setter.timed else value, due)
        return work

    def _wanted(self, control: Control, value: float | None) -> float | None:
        """What the device is to hold."""
        setter = self._backend.setters[control]
        if value is None and control == "limit" and self._is_capped and setter.refresh_s is not None:
            # The cap would lapse like any other limit, so it is held like one.
            value = setter.span
        value = None if value is None else setter.quantise(value)
        return setter.affordable(value, self._holds[control].value) if isinstance(setter, Rationed) else value

    def _pace(self, setter: Setter) -> Pace:
        rules = self._backend.rules
        deadband_pct = DEFAULT_DEADBAND_PCT if rules.deadband_pct is None else rules.deadband_pct
        interval_s = max(rules.min_interval_s or 0.0, _WAIT_PER_WRITE * self._write_took_s)
        refresh_s = min(self._refresh_s, setter.refresh_s or math.inf)
        return Pace(setter.span * deadband_pct / 100, interval_s, refresh_s)

    async def _write(self, work: Mapping[Control, _Write]) -> bool:
        """One control's refusal does not keep the others from being written."""
        failure = None
        for control, (value, due) in work.items():
            try:
                await self._write_one(control, value, due)
            except DeviceError as error:
                failure = error
                if isinstance(error, NoAnswer):
                    break
        if failure:
            self._failed("write", failure)
        else:
            self._wrote()
        return failure is None

    def _wrote(self) -> None:
        if not any(self._holds[control].in_doubt for control in self._backend.setters):
            self._refusals.succeeded()
            self._succeeded("write")

    async def _write_one(self, control: Control, value: float | None, due: Due) -> None:
        hold, setter, now_s = self._holds[control], self._backend.setters[control], self._clock()
        hold.begin(value, now_s)
        await (setter.release() if value is None else setter.write(value, due))
        hold.confirm(due, now_s)

    def _settle(self, command: Command, now_s: float) -> None:
        """Note until when the same command needs no work at all."""
        self._settled, self._settled_until_s = None, -math.inf
        values, until_s = _values(command), now_s + self._refresh_s
        for control, setter in self._backend.setters.items():
            hold, value = self._holds[control], self._wanted(control, values[control])
            if hold.in_doubt or hold.value != value:
                return
            if value is not None:
                until_s = min(until_s, hold.refreshed_s + self._pace(setter).refresh_s)
        if self._backend.setters:
            self._settled, self._settled_until_s = command, until_s

    def _doubt(self) -> None:
        """The device may have restarted or dropped its settings, so what we hold must be written again."""
        self._settled = None
        for hold in self._holds.values():
            hold.in_doubt = hold.in_doubt or hold.value is not None
        self._holds["limit"].in_doubt |= self._is_capped

    def _failed(self, action: str, error: DeviceError) -> None:
        if isinstance(error, NoAnswer):
            ceiling_s = _RECONNECT_CEILING_S if isinstance(error, Unreachable) else _RETRY_CEILING_S
            self._silence.failed(self._clock(), ceiling_s)
            self._doubt()
        elif action == "write":
            self._refusals.failed(self._clock(), _RETRY_CEILING_S)
        if not self._problems:
            log.warning("%s: %s", self._name, error)
        self._problems[action] = str(error)
        self._show_problem()

    def _succeeded(self, action: str) -> None:
        self._silence.succeeded()
        if self._problems:
            self._problems.pop(action, None)
            if not any(self._holds[control].in_doubt for control in self._backend.setters):
                self._problems.pop("write", None)
            self._show_problem()
            if not self._problems:
                log.info("%s: working again", self._name)

    def _show_problem(self) -> None:
        self.problem = self._problems.get("read") or self._problems.get("write")


_CONTROLS: tuple[Control, ...] = ("limit", "reactive", "power", "switch")


@lru_cache(maxsize=1024)
def _with_floor(ratings: Ratings, floor_kw: float) -> Ratings:
    """Cached, since every tick asks for each inverter's ratings."""
    return replace(ratings, floor_kw=floor_kw)


def _values(command: Command) -> dict[Control, float | None]:
    return {
        "limit": _thousandfold(command.limit_kw),
        "reactive": _thousandfold(command.reactive_kvar),
        "power": _thousandfold(command.power_kw),
        "switch": None if command.on is None else float(command.on),
    }


def _thousandfold(kilo: float | None) -> float | None:
    """A setpoint that is not a finite number is no setpoint."""
    return 1000.0 * float(kilo) if kilo is not None and math.isfinite(kilo) else None
