"""Half of a large bench's gateways and their emulators, in a process of their own.

Real gateways each have a processor, and on the bench they queue for one. The second process halves that
queue. It keeps the same lock-step and gives the same results, since only the first has a plant that moves.
This is the first process's end of it, and `far_half` is the other.
"""

import asyncio
import contextlib
import logging
import os
import socket
import subprocess
import sys
from dataclasses import replace
from typing import Any, Self

import numpy as np

from edge.config import EdgeConfig
from edge.kinds.pv import Pv
from edge.kinds.store import Store
from feederloop.runs.bench import far_half
from feederloop.runs.bench.far_half import FarHalf, Held, Tally
from feederloop.runs.environment.environment import Environment
from feederloop.scenario.case import Case
from feederloop_core.arrays import Floats, same
from feederloop_core.errors import RunError
from feederloop_core.mqtt import MqttConfig

# With fewer, a tick is too short to repay the second that another process takes to start.
MANY_DEVICES = 200
# The work of a tick, counted in polls of a store: for a gateway with its meter, and for an inverter.
_GATEWAY_WORK, _INVERTER_WORK = 4.0, 3.0
# What each gateway's messages cost the first process: in the coordinator, and in a broker if it has one.
_COORDINATOR_WORK, _BROKER_WORK = 0.3, 0.2
_LEAVING_S = 10.0


def far_gateways(case: Case, has_chargers: bool, has_broker: bool = False) -> list[int]:
    """Those for a second process. None where a part of the run must reach every gateway or emulator."""
    if has_chargers or case.has_hardware or case.outside or case.scenario.utility:
        return []
    if sum(len(gateway.placed) for gateway in case.gateways) < MANY_DEVICES or _cores() < 2:
        return []
    work = [_work(gateway.config) for gateway in case.gateways]
    far: list[int] = []
    near_work, far_work = len(work) * (_COORDINATOR_WORK + has_broker * _BROKER_WORK), 0.0
    for index in np.argsort(work, kind="stable")[::-1].tolist():
        if far_work < near_work:
            far.append(index)
            far_work += work[index]
        else:
            near_work += work[index]
    return sorted(far) if len(far) < len(work) else []


def _work(site: EdgeConfig) -> float:
    inverters, stores = len(site.devices_of(Pv)), len(site.devices_of(Store))
    return _GATEWAY_WORK + _INVERTER_WORK * inverters + stores / site.poll_ticks


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class SecondProcess:
    """Use as `async with`, and `start` it. A tick is `take_commands`, `report` and `write`."""

    def __init__(self, environment: Environment, gateways: list[int]) -> None:
        self._environment, self.gateways = environment, gateways
        spec = environment.case.plant
        self._inverters = np.isin(spec.inverters.gateway, gateways)
        self._stores = np.isin(spec.stores.gateway, gateways)
        self.tally = Tally()

    async def __aenter__(self) -> Self:
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C lets the tick finish. It ends when our socket closes.
            self._process = subprocess.Popen(  # noqa: ASYNC220
                [sys.executable, "-P", "-m", far_half.__name__, str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )
        self._reader, self._writer = await asyncio.open_connection(sock=ours)
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._writer.transport.abort()
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                await asyncio.to_thread(self._process.wait, _LEAVING_S)
        finally:
            self._process.kill()

    def start(self, mqtt: MqttConfig, has_status: bool) -> asyncio.Task[None]:
        # It needs no feeder, whose solver could not be copied in any case, and no event is left to blame.
        case = self._environment.case
        left_out: dict[str, Any] = {"layout": None, "day": None, "tree": None, "expectations": []}
        unblamed: dict[str, Any] = {"blame": None}
        case = replace(case, events=[replace(timed, **unblamed) for timed in case.events], **left_out)
        loggers = logging.root.manager.loggerDict.values()
        levels = {one.name: one.level for one in loggers if isinstance(one, logging.Logger) and one.level}
        return self._call(FarHalf.start, case, self.gateways, mqtt, has_status, levels)

    async def take_commands(self, now_s: float, price: Floats) -> None:
        """Run its emulators' timers, and put what they hold into the plant, and its prices into `price`."""
        environment, plant = self._environment, self._environment.plant
        events, timeline = environment.case.events, environment.timeline
        standing = [events.index(timed) for timed in timeline.standing] if timeline.changed else None
        held: Held = await self._call(FarHalf.run_timers, now_s, standing)
        price[:, self.gateways] = held.price
        plant.inverters.setpoints[:, self._inverters] = held.setpoints[:, self._inverters]
        store_kw = np.where(self._stores, held.store_kw, plant.stores.command_kw)
        if not same(store_kw, plant.stores.command_kw):
            plant.stores.command(store_kw)

    def report(self, heard: bool, due_ticks: list[int | None]) -> asyncio.Task[set[str]]:
        """Gives the topics on which a report was sent. `due_ticks` has every gateway's."""
        shown = self._environment.plant.shown()
        return self._call(FarHalf.report, shown, heard, [due_ticks[index] for index in self.gateways])

    async def write(self, tick: int, priced: set[str]) -> None:
        """`priced` is the topics on which a price was sent."""
        self.tally = await self._call(FarHalf.write, tick, priced)

    def _call(self, method: Any, *arguments: object) -> asyncio.Task[Any]:
        """The call leaves at once, so that both processes work while its answer is awaited."""
        far_half.send(self._writer, (method.__name__, arguments))
        return asyncio.create_task(self._answer())

    async def _answer(self) -> Any:
        try:
            answer, records = await far_half.receive(self._reader)
        except (EOFError, OSError):
            raise RunError("the bench's second process has ended; was it killed, or out of memory?") from None
        for record in records:
            logging.getLogger(record.name).handle(record)
        if isinstance(answer, Exception):
            raise answer
        return answer
