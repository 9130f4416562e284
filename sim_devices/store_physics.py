"""Stores: one state each, a temperature or a charge, which power moves. Every kind follows the same law.

In a tick of length Δ, with the injected power p and k = exp(−Δ / time constant):

    x ← k·x + (1 − k)·(ambient − effect·p) − η·p·Δ / capacity

η is the charging efficiency while p < 0, and one over the discharging efficiency otherwise. A store of heat
has no capacity, which removes the last term. A store of charge has no time constant, so its k is 1.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from feederloop_core.arrays import Bools, Floats, Ints, anywhere
from feederloop_core.schedule import DAY_S
from sim_devices.flaws.firmware import StoreFirmware
from sim_devices.flaws.realism import Flaws
from sim_devices.measured import MeasuredStores
from sim_devices.own_mode import OwnMode

# Thermostats differ in their swing, from half this to one and a half times it, or all would cycle in step.
_SWING_C = 0.5
_GOLDEN = 0.618034

# The temperature in °C towards which a store drifts, from the time in seconds since the first midnight.
Ambient: TypeAlias = Callable[[float], float]


@dataclass(frozen=True, slots=True, kw_only=True)
class StoreSpec:
    """One store. A kind gives the fields that apply to it, and each default leaves its effect out."""

    start: float
    charge_kw: float  # The most that it draws.
    discharge_kw: float = 0.0
    on_relay: bool = False  # It switches at once, and its power is never read late.

    # A store of charge takes no more when full, and gives no more when empty.
    capacity_kwh: float = math.inf
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    empty: float = -math.inf
    full: float = math.inf

    # A store of heat settles at the ambient temperature, plus its effect for each kW drawn.
    time_constant_s: float = math.inf
    effect_c_per_kw: float = 0.0  # Negative for cooling.
    indoors: Ambient | None = None  # Its ambient, if that is not the weather. Equal ones are asked once.

    # With no command it rests, or else it draws `charge_kw`: always, or as its own thermostat asks.
    runs_by_itself: bool = False
    thermostat_c: float = math.nan
    # Or it is a battery in its own mode, which keeps the site's meter at zero between these charges.
    own_low: float = math.nan
    own_high: float = math.nan

    # One that comes and goes is plugged in between these times of day, and arrives with the state `start`.
    comes_and_goes: bool = False
    arrives_s: float = 0.0
    leaves_s: float = 0.0


@dataclass(frozen=True)
class StoreSpecs:
    """The fields of `StoreSpec`, as arrays over the stores."""

    gateway: Ints
    indoors: dict[Ambient, Ints]  # The stores that have each ambient.
    start: Floats
    charge_kw: Floats
    discharge_kw: Floats
    on_relay: Bools
    capacity_kwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    empty: Floats
    full: Floats
    time_constant_s: Floats
    effect_c_per_kw: Floats
    runs_by_itself: Bools
    thermostat_c: Floats
    own_low: Floats
    own_high: Floats
    comes_and_goes: Bools
    arrives_s: Floats
    leaves_s: Floats

    @classmethod
    def of(cls, gateways: Sequence[int], specs: Sequence[StoreSpec]) -> Self:
        sharing: dict[Ambient, list[int]] = {}
        for index, one in enumerate(specs):
            if one.indoors:
                sharing.setdefault(one.indoors, []).append(index)
        indoors = {ambient: np.array(which, np.intp) for ambient, which in sharing.items()}
        arrays: dict[str, Any] = {
            field.name: np.array([getattr(one, field.name) for one in specs], field.type)
            for field in fields(StoreSpec)
            if field.name != "indoors"
        }
        return cls(np.array(gateways, np.intp), indoors, **arrays)


class Departure(NamedTuple):
    store: int
    state: float


class StorePhysics:
    """Powers change seldom, so they are worked out only when a command or a state calls for it.

    `power_kw` and `plugged` are replaced then, and never altered in place.
    """

    def __init__(self, specs: StoreSpecs, tick_s: float, flaws: Flaws, site_count: int = 1) -> None:
        count = len(specs.start)
        self.specs = specs
        self.state = specs.start.copy()
        self.power_kw = np.zeros(count)
        self.plugged = ~specs.comes_and_goes
        self.departures: list[Departure] = []
        self.command_kw = self._in_force_kw = np.full(count, np.nan)
        self._firmware = None
        if flaws.slows_commands:
            rated_kw = np.maximum(specs.charge_kw, specs.discharge_kw)
            self._firmware = StoreFirmware(rated_kw, specs.on_relay, flaws, tick_s)
        self._has_thermostat = ~np.isnan(specs.thermostat_c)
        self._any_thermostat = bool(self._has_thermostat.any())
        self._swing_c = _SWING_C * (0.5 + (0.5 + _GOLDEN * np.arange(count)) % 1)
        self._cooler_c, self._warmer_c = (
            specs.thermostat_c - self._swing_c,
            specs.thermostat_c + self._swing_c,
        )
        self._cooling = specs.effect_c_per_kw < 0
        self._need_sign = np.where(self._cooling, 1.0, -1.0)
        self._least_kw = -specs.charge_kw
        self._running_kw = self._least_kw * specs.runs_by_itself
        self._keep = np.exp(-tick_s / specs.time_constant_s)
        self._leak = 1 - self._keep
        self._any_leaks = bool(self._leak.any())
        soc_per_kw = -tick_s / 3600 / specs.capacity_kwh
        self._drawing_gain = soc_per_kw * specs.charge_efficiency - self._leak * specs.effect_c_per_kw
        self._feeding_gain = soc_per_kw / specs.discharge_efficiency
        self.own_mode = None
        if not np.isnan(specs.own_low).all():
            self.own_mode = OwnMode(
                specs.gateway,
                site_count,
                band=np.array([specs.own_high, specs.own_low]),
                rated_kw=np.array([specs.charge_kw, specs.discharge_kw]),
                gain=np.array([self._drawing_gain, self._feeding_gain]),
            )
        # What the power adds to the state in a tick, and the range of states over which that power holds.
        self._drive = self._low = self._high = np.zeros(count)
        self._settled = False
        self._settled_kw, self._free = self.power_kw, np.ones(count, bool)  # Before any own mode.
        self._plugs_change_s = -np.inf if specs.comes_and_goes.any() else np.inf
        self._is_measured = np.zeros(count, bool)
        self._measured_state = np.full(count, np.nan)

    def command(self, power_kw: Floats | float) -> None:
        """To every store. NaN hands one back to its own control."""
        self.command_kw[:] = power_kw
        self._settled = False

    def command_one(self, store: int, power_kw: float) -> None:
        self.command_kw[store] = power_kw
        self._settled = False

    def step(self, outdoor_c: float, time_s: float) -> None:
        if time_s >= self._plugs_change_s:
            self._plug(time_s)
        if self._firmware:
            before_kw = self._in_force_kw
            self._in_force_kw = self._firmware.in_force(self.command_kw, self.power_kw)
            # As bytes, NaN equals NaN.
            self._settled &= before_kw.tobytes() == self._in_force_kw.tobytes()
        if not self._settled or anywhere((self.state < self._low) | (self.state > self._high)):
            self._settle()
        if self.own_mode:
            # A battery in its own mode follows the site from tick to tick.
            self._flow(self.own_mode.joined(self._settled_kw, self.state, self._free))
        if not self._any_leaks:
            self.state += self._drive
            return
        drift = self._leak * outdoor_c
        for ambient, which in self.specs.indoors.items():
            drift[which] = self._leak[which] * ambient(time_s)
        self.state *= self._keep
        self.state += self._drive + drift

    def coming_kw(self, outdoor_c: float, time_s: float) -> Floats:
        """The powers that the next `step` will give. Only without firmware, whose state it would move."""
        trial = copy.copy(self)
        trial.state, trial.departures = self.state.copy(), []
        trial.step(outdoor_c, time_s)
        return trial.power_kw

    def overrule(self, measured: MeasuredStores) -> None:
        """After `step`, take these stores as measured."""
        which, state = measured.which, measured.state
        away = np.isnan(state)
        last = np.where(away, self._measured_state[which], state)
        left = away & ~np.isnan(last) & self.specs.comes_and_goes[which]
        self.departures += map(Departure, which[left].tolist(), last[left].tolist())
        self._measured_state[which], self._is_measured[which] = state, True
        self.power_kw, self.plugged = self.power_kw.copy(), self.plugged.copy()
        self.power_kw[which], self.plugged[which] = measured.power_kw, ~away
        self.state[which[~away]] = state[~away]

    def _plug(self, time_s: float) -> None:
        specs = self.specs
        stayed_s = (time_s - specs.arrives_s) % DAY_S
        stay_s = (specs.leaves_s - specs.arrives_s) % DAY_S
        plugged = ~specs.comes_and_goes | (stayed_s < stay_s)
        left = np.flatnonzero(self.plugged & ~plugged & ~self._is_measured)
        self.departures += map(Departure, left.tolist(), self.state[left].tolist())
        self.state[left] = specs.start[left]
        self.plugged, self._settled = plugged, False
        change_in_s = np.where(plugged, stay_s, DAY_S) - stayed_s
        self._plugs_change_s = time_s + change_in_s[specs.comes_and_goes].min()

    def _settle(self) -> None:
        """Find each store's power, and the range of states over which it holds."""
        specs, state = self.specs, self.state
        free = np.isnan(self._in_force_kw)
        wanted_kw = np.where(
            free, self._own_kw() if self._any_thermostat else self._running_kw, self._in_force_kw
        )
        wanted_kw = np.minimum(np.maximum(wanted_kw, self._least_kw), specs.discharge_kw)
        np.minimum(np.maximum(state, specs.empty), specs.full, out=state)
        blocked = np.where(wanted_kw < 0, state >= specs.full, state <= specs.empty)
        power_kw = np.where(self.plugged & ~blocked, wanted_kw, 0.0)
        self._settled_kw, self._free, self._settled = power_kw, free, True
        if not self.own_mode:
            self._flow(power_kw)

        # A thermostat in charge switches at the edge of its swing towards which the state is moving.
        self._low, self._high = specs.empty, specs.full
        if self._any_thermostat:
            switching, falling = free & self._has_thermostat, (power_kw < 0) == self._cooling
            self._low = np.where(switching & falling, self._cooler_c, specs.empty)
            self._high = np.where(switching & ~falling, self._warmer_c, specs.full)

    def _flow(self, power_kw: Floats) -> None:
        self.power_kw = power_kw
        self._drive = power_kw * np.where(power_kw < 0, self._drawing_gain, self._feeding_gain)

    def _own_kw(self) -> Floats:
        """What each would take with no command."""
        need_c = self._need_sign * (self.state - self.specs.thermostat_c)
        called_for = np.where(self.power_kw < 0, need_c >= -self._swing_c, need_c > self._swing_c)
        own_kw: Floats = self._running_kw * (called_for | ~self._has_thermostat)
        return own_kw
