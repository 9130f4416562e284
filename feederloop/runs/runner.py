"""Runs a scenario from its first tick to its last, and leaves a run folder, however it ends."""

import asyncio
import contextlib
import signal
import time
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from feederloop.runs.bench.collector import collecting_between_ticks
from feederloop.runs.bench.pace import Pace
from feederloop.runs.environment.environment import Environment
from feederloop.runs.results import folder
from feederloop.runs.results.summary import summarise
from feederloop.runs.simulation import Simulation
from feederloop.scenario.case import Case
from feederloop_core.mqtt import MqttConfig

if TYPE_CHECKING:
    from feederloop.runs.bench.emulated_devices import EmulatedDevices

# Hears how many ticks are done.
Progress = Callable[[int], None]
# Hears where everything is served, once it is.
Announce = Callable[["EmulatedDevices", MqttConfig | None], None]
_TICKS_A_PROGRESS = 50


class Runner:
    """`summary` is set once a run has had a tick, also when it then raises `RunError`."""

    def __init__(self, case: Case, out: Path | None, trace: bool, progress: Progress) -> None:
        self._out, self._progress = out, progress
        self._ticks = case.scenario.ticks
        self._started_s = time.perf_counter()
        self.environment = Environment(case, out / folder.TRACE if trace and out else None)
        self.summary: dict[str, Any] | None = None
        self._extra: dict[str, Any] = {}
        self._interrupted = False
        self._wake: Callable[[], object] = lambda: None

    def simulate(self) -> None:
        simulation = Simulation(self.environment)
        with self._saving():
            for tick in range(1, self._ticks + 1):
                simulation.step()
                if self._interrupted:
                    break
                if tick % _TICKS_A_PROGRESS == 0:
                    self._progress(tick)

    def bench(
        self,
        mqtt: MqttConfig | None,
        speed: float | None,
        dashboard_port: int,
        host: str = "127.0.0.1",
        first_port: int = 0,
        announce: Announce = lambda emulated, mqtt: None,
    ) -> None:
        """Most arguments are those of `Bench`."""
        # Imported here so that a simulation does not wait for the network libraries.
        from feederloop.runs.bench import event_loop
        from feederloop.runs.bench.bench import Bench
        from feederloop.runs.bench.dashboard import with_dashboard

        async def run() -> None:
            bench = Bench(self.environment, mqtt, speed, host, first_port, may_split=True)
            async with with_dashboard(bench, dashboard_port) as step, bench:
                try:
                    await self._loop(step, bench.pace, lambda: announce(bench.emulated, bench.mqtt))
                finally:
                    self._extra = bench.figures()

        with self._saving():
            (asyncio.run if self.environment.case.has_hardware else event_loop.run)(run())

    def plant(self, host: str, first_port: int, announce: Announce) -> None:
        """Serve the devices in real time, for gateways or a controller that run elsewhere."""
        from feederloop.runs.bench.emulated_devices import EmulatedDevices
        from feederloop.runs.bench.live_plant import LivePlant, reserve_sockets

        case = self.environment.case
        emulated = EmulatedDevices(case, self.environment.plant, time.monotonic, host, first_port)
        if case.outside:
            emulated.serve_only_outside()
        reserve_sockets(2 * len(emulated.servers))
        plant, unknown_price = LivePlant(self.environment, emulated), np.zeros((2, len(case.gateways)))
        self._extra = {"controller": "outside"}

        async def step() -> None:
            await plant.advance(unknown_price)
            await plant.pass_on()

        async def run() -> None:
            async with plant:
                await self._loop(step, Pace(case, 1.0), lambda: announce(emulated, None))

        with self._saving():
            asyncio.run(run())

    async def _loop(self, step: Callable[[], Awaitable[None]], pace: Pace, ready: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        self._wake = lambda: loop.is_closed() or loop.call_soon_threadsafe(pace.stop.set)
        with collecting_between_ticks() as collect:
            for tick in range(1, self._ticks + 1):
                await step()
                self._progress(tick)
                if tick == 1:
                    ready()
                collect()
                await pace.next_tick()
                if self._interrupted:
                    break

    @contextlib.contextmanager
    def _saving(self) -> Iterator[None]:
        """A signal lets the tick finish, so that what is saved is whole.

        A second one does not wait, unless there is hardware to release.
        """

        def interrupt(number: int, frame: object) -> None:
            self._interrupted = True
            self._wake()
            if not self.environment.case.has_hardware:
                signal.signal(number, before[signal.Signals(number)])

        # Under nohup a hang-up is not a reason to stop.
        hang_up = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN else []
        numbers = signal.SIGINT, signal.SIGTERM, *hang_up
        before = {number: signal.signal(number, interrupt) for number in numbers}
        try:
            yield
        finally:
            try:
                if self.environment.recorder.ticks:
                    self._save()
            finally:
                self.environment.close()
                for number, handler in before.items():
                    signal.signal(number, handler)

    def _save(self) -> None:
        self._progress(self.environment.recorder.ticks)
        wall_s = round(time.perf_counter() - self._started_s, 3)
        self.summary = summarise(self.environment) | self._extra | {"wall_s": wall_s}
        if self._out:
            folder.save(self._out, self.environment, self.summary)
