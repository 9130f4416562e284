"""A scenario with no sockets: one `Fleet` stands for every gateway, and arrays for their messages."""

from collections import deque
from typing import NamedTuple

import numpy as np

from coordinator.pricing.pricer import Pricer
from edge.control.fleet import Fleet
from edge.control.heartbeat import Heartbeat
from edge.control.signals import Readings
from feederloop.baselines.export_limits import ExportLimits
from feederloop.heap import keep_freed_memory, without_collecting
from feederloop.runs.environment.environment import Environment
from feederloop.runs.preflight import check_runnable
from feederloop.runs.pricer_tree import PricerTree
from feederloop.runs.writes import Writes
from feederloop.scenario.config import BASELINES
from feederloop_core.arrays import Ints
from feederloop_core.change import ChangeWatch
from feederloop_core.exchange import Prices, Reports
from feederloop_core.schedule import DAY_S
from feederloop_core.subset import Subset
from sim_devices.conditions import Conditions

_LOAD_SAMPLE_S = 900.0


class _Sent(NamedTuple):
    prices: Prices
    reached: Subset


class Simulation:
    @without_collecting()
    def __init__(self, environment: Environment) -> None:
        case, scenario = environment.case, environment.case.scenario
        check_runnable(case, "simulate")
        keep_freed_memory()
        self.environment = environment
        self.fleet = Fleet(case.sites, case.forecasts)
        if self.fleet.outlook:
            case.tariff_files.loaded(self.fleet.outlook.tariffs)
        self._heartbeat, self._writes = Heartbeat(case.sites), Writes(case)
        self.pricer = self._start_coordinator()
        self._optimum = None
        if scenario.controller == "optimum":
            # Imported here so that no other controller waits for its solver.
            from feederloop.optimum import Optimum

            self._optimum = Optimum(case)
        self._baseline = ExportLimits(case, environment.plant) if scenario.controller in BASELINES else None
        # For each tick of the delay: what was sent in it, if anything.
        self._on_the_way: deque[_Sent | None] = deque()
        self._sensors = np.ones(len(case.gateways))
        self._has_irradiance = scenario.available_power == "sensor"
        self._stores_come_and_go = bool(case.plant.stores.comes_and_goes.any())
        self._store_commands = ChangeWatch()
        self._expect_loads(case.day.at(scenario.start + np.arange(0.0, DAY_S, _LOAD_SAMPLE_S)))

    def step(self) -> None:
        """One tick: the plant moves, gateways report, the coordinator prices, and gateways command."""
        now_s = self._move_plant()
        if self._baseline:
            return
        readings = self._read()
        reports = self.fleet.observe(readings, now_s, now_s % DAY_S)
        self._on_the_way.append(self._price(reports, now_s))
        self._deliver(now_s)
        self._command(readings.polled, now_s)

    def _move_plant(self) -> float:
        """Returns the new time."""
        environment, plant = self.environment, self.environment.plant
        now = environment.next_conditions()
        if environment.timeline.changed:
            self._follow_events()
            self._expect_loads([now])
        if self._optimum:
            plant.inverters.setpoints = self._optimum.setpoints(now, plant)
            environment.infeasible |= self._optimum.infeasible
            environment.cap_binds |= self._optimum.cap_binds
        if self._baseline:
            self._baseline.command(now, environment.timeline.limits)
        environment.advance(now, self.fleet.book.values[0])
        return now.time_s

    def _price(self, reports: Reports, now_s: float) -> _Sent | None:
        pricer, channel = self.pricer, self.environment.channel
        plans = self.fleet.day_plans
        sending = self._heartbeat.due(reports, now_s, plans is not None and plans.sent)
        if self._optimum:
            return _Sent(self._optimum.prices(), Subset.all(len(reports.seq)))
        if not pricer:
            return None
        heard = sending & channel.reports_pass
        if plans:
            pricer.take_plans(plans, heard, now_s)
        prices = pricer.price(reports, heard, now_s, now_s % DAY_S, self._heartbeat.pause_s)
        for each in pricer.pricers if isinstance(pricer, PricerTree) else [pricer]:
            self.environment.note_findings(each)
        present = pricer.present if isinstance(pricer, PricerTree) else pricer.presence.present
        # As over MQTT, a gateway that is not heard is sent no price.
        return _Sent(prices, channel.prices_pass & present)

    def _deliver(self, now_s: float) -> None:
        is_due = len(self._on_the_way) > self.environment.channel.delay_ticks
        if is_due and (sent := self._on_the_way.popleft()):
            self.fleet.receive(sent.prices, now_s, sent.reached)
            self._heartbeat.priced(now_s, sent.reached)

    def _command(self, polled: Ints, now_s: float) -> None:
        plant = self.environment.plant
        setpoints = self._writes.held(self.fleet.command(now_s, now_s % DAY_S), polled, now_s)
        plant.inverters.setpoints = np.array(setpoints.inverters)
        if self._store_commands.changed(setpoints.store_kw):
            plant.stores.command(setpoints.store_kw)

    def _start_coordinator(self) -> Pricer | PricerTree | None:
        case, scenario = self.environment.case, self.environment.case.scenario
        if case.tree:
            return PricerTree(case.tree, scenario)
        return case.price_rule and Pricer(case.layout, scenario.control, case.price_rule, scenario.tick_s)

    def _expect_loads(self, moments: list[Conditions]) -> None:
        """A gateway learns its site's size over days, which a run starts without."""
        load_kw = np.max([np.hypot(*moment.load) for moment in moments], axis=0)
        nodes = self.environment.case.plant.gateway_nodes
        feeder_kw = load_kw.sum() + self.fleet.inverters.rated_kw.sum()
        self.fleet.gate.expect_loads(np.where(nodes < 0, feeder_kw, load_kw[nodes]))

    def _follow_events(self) -> None:
        timeline = self.environment.timeline
        self.pricer = None if timeline.coordinator_down else self.pricer or self._start_coordinator()
        for controller in (self.pricer, self._optimum):
            if isinstance(controller, PricerTree):
                controller.follow(timeline)
            elif controller:
                controller.constraints.set_limits(timeline.limits)

    def _read(self) -> Readings:
        plant, polled = self.environment.plant, self.fleet.polls_due
        state = plant.metered_state[polled]
        if self._stores_come_and_go:
            state[~plant.stores.plugged[polled]] = np.nan
        return Readings(
            plant.metered_pu,
            plant.metered_a,
            plant.metered_net,
            plant.conditions.outdoor_c * self._sensors,
            plant.sun_pu if self._has_irradiance else None,
            plant.metered_inverters,
            polled,
            state,
            plant.metered_store_kw[polled],
            None if plant.metered_phases_pu is None else plant.metered_phases_pu.min(axis=0),
        )
