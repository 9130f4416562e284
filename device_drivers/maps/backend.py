"""A Modbus device that a register map describes."""

import math
from typing import NamedTuple

from device_drivers.api import Control, Reading
from device_drivers.backend import Setter
from device_drivers.connection import Opening
from device_drivers.errors import DeviceError
from device_drivers.maps.registers import Measured, Register, Table
from device_drivers.maps.schema import ROLE_CONTROLS, ROLE_QUANTITIES, SETTINGS, VOLTAGES, RegisterMap
from device_drivers.maps.setter import MappedSetter
from device_drivers.modbus.unit import Span, Unit, joined
from device_drivers.quantities import PLAUSIBLE, reading
from device_drivers.sunspec.nameplate import nameplate

_PAUSED_AFTER_S = 5.0
# No instrument resolves this little; a float with its words swapped often reads so.
_VANISHING = 1e-20
# SunSpec's own range. Its mark for a missing scale factor lies outside.
_LARGEST_EXPONENT = 10
_HINT = "check its address, type and byte_order"


class _Point(NamedTuple):
    register: Register
    address: int  # With the device's `offset`.


class _Quantity(NamedTuple):
    name: str
    terms: tuple[str, ...]  # The points that add to it.
    scale_factor: str | None
    lowest: float
    highest: float


class Mapped:
    def __init__(self, register_map: RegisterMap, offset: int, unit: Unit, opening: Opening) -> None:
        role, settings = opening.role, opening.settings
        self._map = register_map = register_map.seen_as(role)
        self._unit = unit
        self._is_sensor = role in ("temperature", "irradiance")
        self._clock = opening.shared.clock
        self._order = register_map.byte_order
        self.ratings = nameplate({}, settings).ratings
        self.rules = settings
        self.setters: dict[Control, Setter] = {
            control: MappedSetter(control, register_map, offset, settings, unit)
            for control in ROLE_CONTROLS.get(role, ())
            if SETTINGS[control] in register_map.controls
        }
        measured = register_map.measured(ROLE_QUANTITIES[role])
        if "switch" in self.setters:
            measured.setdefault("relay", register_map.controls["relay"])
        # The checks belong to the whole unit, so `offset` does not move them.
        checks = {"constant": register_map.constant, "counter": register_map.counter}
        self._points = {name: _Point(check, check.address) for name, check in checks.items() if check}
        self._points |= {name: _Point(point, point.address + offset) for name, point in measured.items()}
        self._quantities = [
            _Quantity(
                name,
                tuple(key for key in measured if key.startswith(f"{name}.plus.")),
                f"{name}.scale_factor" if f"{name}.scale_factor" in measured else None,
                *_plausible(name, measured[name]),
            )
            for name in PLAUSIBLE
            if name in measured
        ]
        self._spans: dict[Table, list[Span]] = {}
        for point, address in sorted(self._points.values(), key=lambda point: point.address):
            if not point.is_bit:
                self._spans.setdefault(point.table, []).append((address, point.size))
        self._count: float | None = None
        self._counted_s = 0.0
        self._is_proven = register_map.constant is None

    @property
    def interruptions(self) -> int:
        return self._unit.bus.interruptions

    async def prepare(self) -> None:
        pass

    async def begin_writes(self) -> None:
        if not self._is_proven:
            self._check_constant(await self._read_points())

    async def read(self) -> Reading:
        found = await self._read_points()
        self._check_constant(found)
        self._check_counter(found)
        # Zero may be true of anything else, but a device that answers is not at 0 V.
        if not any(found.values()) and found.keys() & VOLTAGES:
            raise DeviceError(f"{self._unit} reads nothing but zeros; is it asleep?")
        values = {}
        for name, terms, scale_factor, lowest, highest in self._quantities:
            # A string or a phase that is not fitted has no value, and adds nothing.
            value = found[name] + sum([found[term] for term in terms if not math.isnan(found[term])])
            if scale_factor:
                exponent = found[scale_factor]
                value = math.nan if abs(exponent) > _LARGEST_EXPONENT else value * 10**exponent
            if math.isnan(value):
                continue
            if not lowest <= value <= highest or 0 < abs(value) < _VANISHING:
                raise DeviceError(f"{name} of {self._unit} reads {value:g}, which cannot be right; {_HINT}")
            values[name] = value
        if self._is_sensor and not values:
            raise DeviceError(f"{self._unit} says that it has no value; is its sensor connected?")
        return reading(values)

    async def _read_points(self) -> dict[str, float]:
        images = {}
        for table, spans in self._spans.items():
            images[table] = joined(await self._unit.read_blocks(spans, table))
        found = {}
        for name, (point, address) in self._points.items():
            if point.is_bit:
                data = await self._unit.read(address, 1, point.table)
            else:
                start = 2 * (address - self._spans[point.table][0][0])
                data = images[point.table][start : start + 2 * point.size]
            # A relay that reads all ones is on.
            if isinstance(point, Measured) and (name != "relay" or point.no_value is not None):
                found[name] = point.measure(data, self._order)
            else:
                found[name] = point.decode(data, self._order)
        return found

    def _check_constant(self, found: dict[str, float]) -> None:
        if constant := self._map.constant:
            self._is_proven = math.isclose(found["constant"], constant.value, rel_tol=1e-6)
            if not self._is_proven:
                wrong = f"reads {found['constant']:g}, not {constant.value:g}"
                raise DeviceError(f"the constant of {self._unit} {wrong}; {_HINT}")

    def _check_counter(self, found: dict[str, float]) -> None:
        if "counter" not in found:
            return
        if found["counter"] != self._count:
            self._count, self._counted_s = found["counter"], self._clock()
        elif self._clock() - self._counted_s > _PAUSED_AFTER_S:
            raise DeviceError(f"the counter of {self._unit} stands still; is the simulator paused?")


def _plausible(name: str, point: Register) -> tuple[float, float]:
    lowest, highest = PLAUSIBLE[name]
    if not isinstance(point, Measured):
        return lowest, highest
    return lowest if point.min is None else point.min, highest if point.max is None else point.max
