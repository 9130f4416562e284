"""What a bench's second process runs: some gateways, and their emulators on a plant that only shows."""

import asyncio
import contextlib
import logging
import logging.handlers
import pickle
import queue
import socket
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from feederloop.runs.bench import event_loop
from feederloop.runs.bench.bench_gateway import BenchGateway, InFlight, connect, in_turns
from feederloop.runs.bench.collector import collecting_between_ticks
from feederloop.runs.bench.emulated_devices import EmulatedDevices
from feederloop.scenario.case import Case
from feederloop_core.arrays import Floats
from feederloop_core.clock import ManualClock
from feederloop_core.errors import InputError, RunError
from feederloop_core.mqtt import MqttConfig
from sim_devices.plant import NoGrid, Plant, Shown

_LENGTH_BYTES = 8


class Held(NamedTuple):
    """The commands are for every device of the plant, and the price for this half's gateways."""

    setpoints: Floats
    store_kw: Floats
    price: Floats


class Tally(NamedTuple):
    written_s: Sequence[
        float
    ] = ()  # When each gateway finished this tick, by a clock that all processes share.
    modbus_requests: int = 0
    mqtt_messages: int = 0


class FarHalf:
    """`second_process.SecondProcess` calls these methods, one at a time."""

    def __init__(self, stack: contextlib.AsyncExitStack) -> None:
        self._stack, self._in_flight = stack, InFlight()

    async def start(
        self, case: Case, gateways: list[int], mqtt: MqttConfig, has_status: bool, log_levels: dict[str, int]
    ) -> None:
        for name, level in log_levels.items():
            logging.getLogger(name).setLevel(level)
        self._events, self._mqtt, self._clock = case.events, mqtt, ManualClock(case.scenario.start)
        self._plant = Plant(case.plant, NoGrid(case.plant.node_count, 0), case.scenario.tick_s)
        self._emulated = EmulatedDevices(case, self._plant, self._clock)
        self._emulated.serve_only(gateways)
        await self._stack.enter_async_context(self._emulated)
        midnight_s = case.tariff_files.midnight_unix_s
        self._gateways = [
            BenchGateway(
                self._emulated.site(index), mqtt, self._clock, self._in_flight, has_status, midnight_s
            )
            for index in gateways
        ]
        await connect(self._stack, [], self._gateways, mqtt)
        self._collect = self._stack.enter_context(collecting_between_ticks())

    async def run_timers(self, now_s: float, standing: list[int] | None) -> Held:
        """`standing` is the events now in force, if they have changed."""
        self._clock.now_s = now_s
        if standing is not None:
            self._emulated.show_faults(self._events[index] for index in standing)
        self._emulated.tick()
        price = np.array([linked.price for linked in self._gateways]).T
        return Held(self._plant.inverters.setpoints, self._plant.stores.command_kw, price)

    async def report(self, shown: Shown, heard: bool, due_ticks: list[int | None]) -> set[str]:
        self._plant.show(shown)
        for linked, due_tick in zip(self._gateways, due_ticks, strict=True):
            linked.due_tick = due_tick
        await in_turns(self._gateways, lambda linked: linked.report(heard))
        sent = self._in_flight.hand_over()
        # A price may come before the word that it was sent.
        self._in_flight.expect(linked.prices for linked in self._gateways)
        return sent

    async def write(self, tick: int, priced: set[str]) -> Tally:
        self._in_flight.never_sent({linked.prices for linked in self._gateways} - priced)
        await self._in_flight.delivered(self._mqtt)
        written_s = await in_turns(self._gateways, lambda linked: linked.write(tick))
        asyncio.get_running_loop().call_soon(self._collect)  # Once the answer has gone.
        return Tally(written_s, self._emulated.requests, sum(linked.link.sent for linked in self._gateways))


def send(writer: asyncio.StreamWriter, message: object) -> None:
    """Pickles are safe here: only the two processes hold the pair of sockets."""
    data = pickle.dumps(message)
    if not writer.is_closing():
        writer.write(len(data).to_bytes(_LENGTH_BYTES) + data)


async def receive(reader: asyncio.StreamReader) -> Any:
    return pickle.loads(await reader.readexactly(int.from_bytes(await reader.readexactly(_LENGTH_BYTES))))


async def serve(descriptor: int) -> None:
    """Until the first process hangs up. Each answer carries what has been logged since the last."""
    logged: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logging.root.addHandler(logging.handlers.QueueHandler(logged))
    reader, writer = await asyncio.open_connection(sock=socket.socket(fileno=descriptor))
    async with contextlib.AsyncExitStack() as stack:
        half = FarHalf(stack)
        while True:
            try:
                method, arguments = await receive(reader)
            except (EOFError, OSError):
                return
            try:
                answer = await getattr(half, method)(*arguments)
            except (InputError, RunError) as error:
                answer = error
            send(writer, (answer, [logged.get() for _ in range(logged.qsize())]))


if __name__ == "__main__":
    # Under its own name, or the other process could not unpickle its answers.
    from feederloop.runs.bench import far_half

    event_loop.run(far_half.serve(int(sys.argv[1])))
