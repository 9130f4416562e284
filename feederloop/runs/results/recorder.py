"""Keeps the plant's truth at every tick, and reduces it in blocks to the series of a run."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from coordinator.config import UNLIMITED, Limits
from feederloop.runs.results.trace import Trace
from feederloop.scenario.case import Case
from feederloop.scenario.kinds import STORE_KINDS
from feederloop_core.arrays import Bools, Floats, Ints
from feederloop_core.change import ChangeWatch
from feederloop_core.schedule import Daily, Schedule
from grid_model.api import HEAD
from sim_devices.plant import Flows, Plant, PlantSpec

_BLOCK_CELLS = 200_000


@dataclass(slots=True, kw_only=True)
class _Tick:
    time_s: float
    outdoor_c: float
    voltage_pu: Floats
    injection: Floats
    flows: Flows
    net: Floats
    price: Floats
    available_kw: Floats
    inverter_power: Floats
    store_kw: Floats
    plugged: Bools


class Furthest(NamedTuple):
    """How far a series such as `room.min` has gone, counted in its own direction, and in which store."""

    distance: float
    store: int


class Recorder:
    def __init__(self, case: Case, plant: Plant, trace: Trace | None) -> None:
        self._plant, self._layout, self._trace = plant, case.layout, trace
        self._limits = case.scenario.limits
        self._tick_h = case.scenario.tick_s / 3600
        inverters = [inverter.placed.config for inverter in case.roster.inverters]
        self._curtail_cost = np.array([pv.costs()[0] for pv in inverters])
        self._reactive_cost = np.array([pv.costs()[1] for pv in inverters])
        owners = [store.placed.config.model() for store in case.roster.stores]
        self._target = np.array([owner.target for owner in owners])
        self._state_cost = np.array([owner.state_cost for owner in owners])
        self._power_cost = np.array([owner.power_cost for owner in owners])
        # The stores of each kind that the run has, by the name of the kind's series.
        members = {kind.series.name: case.roster.stores_of(kind) for kind in STORE_KINDS}
        self._kinds = {name: stores for name, stores in members.items() if len(stores)}
        self.examples = _examples(case.plant, self._kinds)

        self._unreduced: list[_Tick] = []
        cells = 3 * case.plant.node_count + 4 * len(case.gateways) + 3 * len(inverters) + 2 * len(owners)
        self._block = max(_BLOCK_CELLS // cells, 1)
        self._states = np.empty((self._block, len(owners)))  # Of those ticks. The plant's move in place.
        self._blocks: defaultdict[str, list[Floats]] = defaultdict(list)
        self.ticks = 0
        self.settlement = np.zeros(len(case.gateways))
        self.extremes: dict[str, Furthest] = {}

    def add(self, price: Floats) -> None:
        """Record the plant's present tick, which ran under `price`, (2, gateways)."""
        plant, now = self._plant, self._plant.conditions
        self._states[len(self._unreduced)] = plant.stores.state
        self._unreduced.append(
            _Tick(
                time_s=now.time_s,
                outdoor_c=now.outdoor_c,
                voltage_pu=plant.voltage_pu,
                injection=plant.injection,
                flows=plant.flows,
                net=plant.net,
                price=price,
                available_kw=plant.inverters.available_kw,
                inverter_power=plant.inverters.power,
                store_kw=plant.stores.power_kw,
                plugged=plant.stores.plugged,
            )
        )
        self.ticks += 1
        if len(self._unreduced) == self._block:
            self._reduce()

    def set_limits(self, limits: Limits) -> None:
        self._reduce()
        self._limits = limits

    def series(self) -> dict[str, Floats]:
        """A value for each tick so far, by name. A cost is that of its tick."""
        self._reduce()
        for blocks in self._blocks.values():
            blocks[:] = [np.concatenate(blocks)]
        return {name: blocks[0] for name, blocks in self._blocks.items()}

    def _reduce(self) -> None:
        ticks, self._unreduced = self._unreduced, []
        if not ticks:
            return
        time_s, voltage_pu, injection = (
            _stacked(ticks, name) for name in ("time_s", "voltage_pu", "injection")
        )
        price = _stacked(ticks, "price")
        self.settlement += np.einsum("tkg,tkg->g", price, _stacked(ticks, "net")) * self._tick_h
        series = {"time_s": time_s, "outdoor_c": _stacked(ticks, "outdoor_c")}
        series["net_kw"] = injection[:, 0].sum(axis=1)
        for name, values in (("p_price", price[:, 0]), ("q_price", price[:, 1])):
            series |= {f"{name}_min": values.min(axis=1), f"{name}_max": values.max(axis=1)}
        series |= self._limited(time_s, voltage_pu, ticks)
        series |= self._inverters(_stacked(ticks, "available_kw"), _stacked(ticks, "inverter_power"))
        series |= self._stores(ticks)
        for name, values in series.items():
            self._blocks[name].append(values.astype(float))
        # Last, so that a full disk costs the series nothing.
        if self._trace:
            self._trace.write(time_s, voltage_pu, injection)

    def _limited(self, time_s: Floats, voltage_pu: Floats, ticks: Sequence[_Tick]) -> dict[str, Floats]:
        def limit(daily: Daily | None) -> Floats:
            return Schedule(np.inf if daily is None else daily).at(time_s)

        nodes, limits = self._layout.limited_nodes, self._limits
        limited_pu = voltage_pu[:, nodes]
        series = {
            "voltage_max_pu": limited_pu.max(axis=1),
            "voltage_min_pu": limited_pu.min(axis=1),
            "highest_node": nodes[limited_pu.argmax(axis=1)].astype(float),
            "lowest_node": nodes[limited_pu.argmin(axis=1)].astype(float),
            "limit.voltage_max_pu": limit(limits.voltage_max_pu),
            "limit.voltage_min_pu": limit(limits.voltage_min_pu),
        }
        for index, daily in enumerate(limits.line_current_a.values()):
            if daily == UNLIMITED:
                continue
            name = f"line_current_a.{self._layout.branches[index]}"
            series |= {
                name: np.array([tick.flows.current_a[index] for tick in ticks]),
                f"limit.{name}": limit(daily),
            }
        if HEAD in self._layout.branches:
            head = self._layout.branches.index(HEAD)
            export_kw = np.array([tick.flows.power_kw[head] for tick in ticks])
            series |= {"head_export_kw": export_kw, "limit.head_export_kw": limit(limits.head_export_kw)}
            series |= {"head_import_kw": -export_kw, "limit.head_import_kw": limit(limits.head_import_kw)}
        series["outside_limits"] = np.any(list(broken_limits(series).values()), axis=0).astype(float)
        return series

    def _inverters(self, available_kw: Floats, power: Floats) -> dict[str, Floats]:
        curtailed_kw = available_kw - power[:, 0]
        cost = curtailed_kw**2 @ self._curtail_cost + power[:, 1] ** 2 @ self._reactive_cost
        series = {
            "pv_available_kw": available_kw.sum(axis=1),
            "pv_curtailed_kw": curtailed_kw.sum(axis=1),
            "pv_kvar": power[:, 1].sum(axis=1),
            "pv_cost": cost * self._tick_h,
        }
        if (one := self.examples.get("inverter")) is not None:
            series["inverter.available_kw"] = available_kw[:, one]
            series["inverter.kw"], series["inverter.kvar"] = power[:, :, one].T
        return series

    def _stores(self, ticks: Sequence[_Tick]) -> dict[str, Floats]:
        # The powers stand until a store switches, so each set of them is reduced only once.
        powers, watch = [tick.store_kw for tick in ticks], ChangeWatch()
        is_new = [watch.changed(power_kw) for power_kw in powers]
        power_kw, held = np.array(list(compress(powers, is_new))), np.cumsum(is_new) - 1
        state = self._states[: len(ticks)]
        missed = state - self._target
        if self._plant.spec.stores.comes_and_goes.any():
            missed *= _stacked(ticks, "plugged")
        cost = np.square(missed, out=missed) @ self._state_cost + (power_kw**2 @ self._power_cost)[held]
        series = {"store_cost": cost * self._tick_h}
        for kind, members in self._kinds.items():
            states, one = state.take(members, axis=1), self.examples[kind]
            series |= {f"{kind}.state": state[:, one], f"{kind}.kw": power_kw[held, one]}
            for name, sign, reduce in ((f"{kind}.min", -1, np.min), (f"{kind}.max", 1, np.max)):
                series[name] = reduce(states, axis=1)
                worst = sign * states[(sign * series[name]).argmax()]
                if name not in self.extremes or worst.max() > self.extremes[name].distance:
                    self.extremes[name] = Furthest(float(worst.max()), int(members[worst.argmax()]))
            series[f"{kind}.mean"] = states.mean(axis=1)
            series[f"{kind}.total_kw"] = power_kw.take(members, axis=1).sum(axis=1)[held]
        return series


def _stacked(ticks: Sequence[_Tick], field: str) -> Floats:
    """One field of these ticks, with the tick as the first axis."""
    return np.array([getattr(tick, field) for tick in ticks])


def _examples(plant: PlantSpec, kinds: dict[str, Ints]) -> dict[str, int]:
    """The devices that the report shows one by one: the largest inverter, and stores at its site if any."""
    examples, site = {}, len(plant.gateway_nodes)
    if len(plant.inverters.gateway):
        examples["inverter"] = largest = int(plant.inverters.rated_kw.argmax())
        site = plant.inverters.gateway[largest]
    for kind, members in kinds.items():
        examples[kind] = int(members[np.abs(plant.stores.gateway[members] - site).argmin()])
    return examples


def broken_limits(series: dict[str, Floats]) -> dict[str, Bools]:
    """For each series that has a limit, the ticks at which it is beyond it."""
    limits = {
        name.removeprefix("limit."): values for name, values in series.items() if name.startswith("limit.")
    }
    return {
        name: series[name] < limit if name == "voltage_min_pu" else series[name] > limit
        for name, limit in limits.items()
    }
