"""A gateway's devices: opened from its config, read into arrays, and commanded from them."""

import asyncio
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from device_drivers.api import Command, Reading
from device_drivers.devices import Devices
from edge.config import EdgeConfig
from edge.control.gate.last_good import POLLS_KEPT
from edge.control.signals import Readings, Setpoints
from edge.io.device_worker import DeviceWorker, open_workers
from edge.io.energy_count import EnergyCount
from edge.io.voltmeter import SiteVoltage, Voltage, Voltmeter
from edge.kinds.kind import Kind
from edge.kinds.pv import Pv
from edge.kinds.sensors import Irradiance, Meter, Outdoor
from edge.kinds.store import Store
from feederloop_core.arrays import Ints
from feederloop_core.clock import Clock

_FULL_SUN_W_M2 = 1000.0
_NOTHING = Reading()


class SiteStore:
    """A store's config with its workers: its own, and then that of its sensor if it has one."""

    def __init__(self, config: Store, workers: list[DeviceWorker]) -> None:
        self.config, self.workers = config, workers
        self.worker, self._gauge = workers[0], workers[-1]
        self.power_kw: float | None = None  # As last commanded; `None` while it is released.
        self._count = EnergyCount() if config.counts_energy else None

    def take_news(self, now_s: float) -> tuple[float | None, float | None] | None:
        """Its state and power, if either is new."""
        renewed = self.worker.take_news()
        if not (self._gauge.take_news() or renewed):
            return None
        # An old reading of a relay may be from before its last switch.
        power_kw = self.config.power_kw_of(self.worker.reading) if renewed else None
        reading = self._gauge.reading
        if self._count:
            rated_kw = self.config.size_from(self.worker.device.ratings).charge_kw
            reading = self._count.added_to(reading, rated_kw, now_s)
        return self.config.state_of(reading), power_kw


class Site:
    def __init__(self, config: EdgeConfig, devices: Devices, clock: Clock) -> None:
        meter_first = sorted(config.devices_to_open(), key=lambda device: device.role != "meter")
        limits_export = config.export_limit_w is not None or config.openadr is not None
        opened = {
            d.name: open_workers(d, devices, clock, POLLS_KEPT * config.poll_s(d), limits_export)
            for d in meter_first
        }
        own = {name: workers[0] for name, workers in opened.items()}
        self.workers = [*own.values(), *(sensor for workers in opened.values() for sensor in workers[1:])]
        self.inverters = [own[device.name] for device in config.devices_of(Pv)]
        self.stores = [SiteStore(device, opened[device.name]) for device in config.devices_of(Store)]
        self.voltmeters = {
            own[d.name]: Voltmeter(given.nominal_v, given.phase)
            for d in meter_first
            if (given := d.voltage_input())
        }
        sensors = [device for device in meter_first if not device.is_commanded]
        self._sensors: dict[type[Kind], DeviceWorker] = {type(d): own[d.name] for d in sensors}
        self._every_tick = [own[d.name] for d in sensors if d.is_polled_every_tick] + self.inverters
        self._slow_sensors = [own[d.name] for d in sensors if not d.is_polled_every_tick]
        self._poll_ticks, self._tick = config.poll_ticks, 0
        self._voltage, self._clock = SiteVoltage(), clock
        self._answers_seen: dict[DeviceWorker, int] = {}
        self._polled: list[int] = []
        self._store_of = {one: index for index, store in enumerate(self.stores) for one in store.workers}
        self.stirred: set[DeviceWorker] = set()  # At the latest `readings`. The others are as they were.

    def poll(self, stores: Ints) -> list[asyncio.Task[None]]:
        """Start this tick's reads, the ones that the price waits for first."""
        # One that failed does not wait for its next turn; its driver spaces the tries out.
        is_due = self._tick % self._poll_ticks == 0
        workers = self._every_tick + [one for one in self._slow_sensors if is_due or one.device.problem]
        self._tick += 1
        failed = [i for i in self._polled if any(one.device.problem for one in self.stores[i].workers)]
        self._polled = list(dict.fromkeys(stores.tolist() + failed))
        for index in self._polled:
            workers += self.stores[index].workers
        return _started([worker.poll() for worker in workers])

    def readings(self) -> Readings:
        """Once a tick. They are as the devices gave them: the gate judges them."""
        meter, sun, outdoor = self._reading(Meter), self._reading(Irradiance), self._reading(Outdoor)
        inverters = np.array([(w.reading.power_kw, w.reading.reactive_kvar) for w in self.inverters], float)
        now_s = self._clock()
        self.stirred = {worker for worker in self.workers if worker.has_stirred(now_s)}
        stores = sorted({self._store_of[worker] for worker in self.stirred if worker in self._store_of})
        news = {index: found for index in stores if (found := self.stores[index].take_news(now_s))}
        state, store_kw = np.array(list(news.values()), float).reshape(-1, 2).T
        voltage = self._measure_voltage()
        return Readings(
            voltage_pu=np.array([voltage.highest_pu]),
            current_a=np.abs(np.array([meter.current_a], float)),
            net=np.array([[meter.power_kw], [meter.reactive_kvar]], float),
            outdoor_c=np.array([outdoor.temperature_c], float),
            sun_pu=None if sun.irradiance_w_m2 is None else np.array([sun.irradiance_w_m2 / _FULL_SUN_W_M2]),
            inverters=inverters.reshape(-1, 2).T,
            polled=np.array(list(news), np.intp),
            state=state,
            store_kw=store_kw,
            lowest_voltage_pu=np.array([voltage.lowest_pu]),
            voltage_unconfirmed=np.array([voltage.unconfirmed]),
            life_s=max([worker.life_s for worker in self._every_tick], default=0.0),
        )

    def _measure_voltage(self) -> Voltage:
        """The meter's, else the inverters', else that of the stores, which may be polled seldom."""
        meter, inverters, stores = ranks = list[dict[str, Voltage]](({}, {}, {}))
        for worker, voltmeter in self.voltmeters.items():
            is_old = self._answers_seen.get(worker) == worker.answers
            self._answers_seen[worker] = worker.answers
            if voltage := voltmeter.measure(worker.reading):
                is_meter = worker is self._sensors.get(Meter)
                rank = meter if is_meter else inverters if worker in self.inverters else stores
                rank[worker.name] = replace(voltage, unconfirmed=True) if is_old else voltage
        return self._voltage.choose(ranks, self._clock())

    def send(self, setpoints: Setpoints) -> list[asyncio.Task[None]]:
        """Start this tick's writes: for a store, on a change and at each poll, to refresh its timer."""
        wanted = setpoints.inverters
        each = zip(self.inverters, wanted.limit_kw.tolist(), wanted.kvar.tolist(), strict=True)
        commands = [(worker, Command(_given(limit_kw), _given(kvar))) for worker, limit_kw, kvar in each]
        store_kw = [None if math.isnan(kw) else kw for kw in setpoints.store_kw.tolist()]
        for index, (store, power_kw) in enumerate(zip(self.stores, store_kw, strict=True)):
            if power_kw != store.power_kw or index in self._polled:
                store.power_kw = power_kw
                command = Command() if power_kw is None else store.config.command(power_kw)
                if setpoints.safe_kw is not None:
                    command = replace(command, safe_kw=_given(float(setpoints.safe_kw[index])))
                commands.append((store.worker, command))
        return _started([worker.send(command) for worker, command in commands])

    def _reading(self, kind: type[Kind]) -> Reading:
        return self._sensors[kind].reading if kind in self._sensors else _NOTHING


def _started(tasks: Iterable[asyncio.Task[None] | None]) -> list[asyncio.Task[None]]:
    return [task for task in tasks if task]


def _given(value: float) -> float | None:
    return None if math.isnan(value) else value
