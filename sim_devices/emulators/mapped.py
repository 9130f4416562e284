"""The registers of a device that a register map describes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from device_drivers.api import Command, Reading
from device_drivers.maps.registers import Commanded, Register, Setting, Table
from device_drivers.maps.schema import RegisterMap
from device_drivers.maps.steps import Held
from device_drivers.modbus.codec import ByteOrder, bounds
from sim_devices.emulators.faults import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Active,
    Feature,
    Rejection,
)
from sim_devices.emulators.pages import FINEST_EXPONENT
from sim_devices.emulators.phases import Phases, mean
from sim_devices.emulators.sensors import Sensors, times
from sim_devices.terminal import Terminal

_TO_NEUTRAL = ("phase_a_v", "phase_b_v", "phase_c_v")
_BETWEEN = ("line_ab_v", "line_bc_v", "line_ca_v")
_CURRENTS = ("phase_a_current_a", "phase_b_current_a", "phase_c_current_a")
_WORDS_SWAPPED: dict[ByteOrder, ByteOrder] = {"ABCD": "CDAB", "CDAB": "ABCD", "BADC": "DCBA", "DCBA": "BADC"}


class _Measures(NamedTuple):
    """The readings of one table."""

    named: Sequence[tuple[str, Register]] = ()
    scaled: Sequence[tuple[Register, Register]] = ()  # Each with its scale factor.
    summed: Sequence[tuple[Register, Sequence[Register]]] = ()  # Each with the others that add to it.


_NO_MEASURES = _Measures()


class MappedRegisters:
    """Addresses between a table's first and last register read as 0; all others are refused."""

    def __init__(self, register_map: RegisterMap, terminal: Terminal, faults: Active | None = None) -> None:
        self.faults: Active = {} if faults is None else faults
        self.sensors = Sensors(terminal, self.faults)
        self._map = register_map
        self._terminal = terminal
        self._order = register_map.byte_order
        self._writable = {
            (register.table, register.address): register
            for register in register_map.written().values()
            if not isinstance(register, Held)
        }
        self._readings = register_map.measured()
        self._measures = _measures(register_map)
        self._stored: dict[Register, float] = {}
        self._written_s: dict[Register, float] = {}
        self._expires_s = math.inf
        self._tables: dict[Table, list[Register]] = {}
        for register in (
            *self._writable.values(),
            *self._readings.values(),
            register_map.constant,
            register_map.counter,
        ):
            if register:
                self._tables.setdefault(register.table, []).append(register)
        self._extents = {
            table: (min(one.address for one in found), max(one.address + one.size for one in found))
            for table, found in self._tables.items()
        }

    @property
    def features(self) -> set[Feature]:
        has: dict[Feature, bool] = {
            "modbus": True,
            "map": True,
            "control": bool(self._map.controls),
            "power": "power_w" in self._map.controls,
            "meter": "power_w" in self._map.readings,
            "sensors": bool(self._map.readings),
            "ac": "power_w" in self._map.readings,
            "charge": "soc_pct" in self._map.readings,
            "map_control": bool(self._map.controls),
            "curtailing": "limit_w" in self._map.controls,
        }
        return {feature for feature, present in has.items() if present}

    def read(self, table: Table, address: int, count: int, now_s: float) -> bytes:
        first, end = self._extents.get(table, (0, 0))
        if address < first or address + count > end or count > (self._map.max_registers or count):
            raise Rejection(ILLEGAL_ADDRESS)
        if "night_exception" in self.faults:
            raise Rejection(DEVICE_FAILURE)
        values = self._stored | self._measured(self.sensors.sensed(self._terminal.read()), table, now_s)
        width = 1 if table in ("coil", "discrete") else 2
        image = bytearray(width * (end - first))
        for register in self._tables[table]:
            start = width * (register.address - first)
            image[start : start + width * register.size] = self._encoded(register, values.get(register, 0))
        if "zero_block" in self.faults:
            for register in self._readings.values():
                if register.table == table:
                    start = width * (register.address - first)
                    image[start : start + width * register.size] = bytes(width * register.size)
        return bytes(image[width * (address - first) :][: width * count])

    def shown(self, table: Table, now_s: float) -> Iterator[tuple[int, bytes]]:
        """The address and bytes of each measurement. As on the vendors' devices, an unused phase is 0."""
        is_blank = "not_implemented" in self.faults
        for register, value in self._measured(
            self.sensors.sensed(self._terminal.read()), table, now_s
        ).items():
            is_zero = "zero_block" in self.faults or (math.isnan(value) and not is_blank)
            if register.table == table:
                yield register.address, self._encoded(register, 0 if is_zero else value)

    def write(self, table: Table, address: int, data: bytes, now_s: float) -> None:
        values: dict[Register, float] = {}
        while data:
            register = self._writable.get((table, address))
            if register is None or len(data) < (length := 1 if register.is_bit else 2 * register.size):
                raise Rejection(ILLEGAL_ADDRESS)
            values[register] = register.decode(data[:length], self._order)
            address, data = address + register.size, data[length:]
        if not all(map(math.isfinite, values.values())):
            raise Rejection(ILLEGAL_VALUE)
        self._stored |= values
        self._written_s |= dict.fromkeys(values, now_s)
        watchdog = self._map.watchdog
        # A command that follows an expiry starts the watchdog again, or it would never end.
        if watchdog and (watchdog in values or self._expires_s == math.inf):
            self._expires_s = now_s + (self._stored.get(watchdog) or math.inf)

    def advance(self, now_s: float) -> tuple[Command, float]:
        if now_s >= self._expires_s:
            self.reset()
        lapses_s = {name: self._lapses_s(control) for name, control in self._map.controls.items()}
        obeyed = {name: self._in_force(name) for name, at_s in lapses_s.items() if now_s < at_s}
        relay = obeyed.get("relay")
        kilo = obeyed.get("limit_w"), obeyed.get("reactive_var"), obeyed.get("power_w")
        next_s = min([self._expires_s, *(lapses_s[name] for name in obeyed)])
        return Command(*kilo, on=None if relay is None else bool(relay)), next_s

    def reset(self) -> None:
        self._stored = {key: value for key, value in self._stored.items() if key is self._map.watchdog}
        self._expires_s = math.inf

    def toggled(self, fault: str, now_s: float) -> None:
        order = self._map.byte_order
        self._order = _WORDS_SWAPPED[order] if "swapped_words" in self.faults else order
        if fault == "leftover_timer" and fault in self.faults and self._map.watchdog:
            self._stored[self._map.watchdog] = self.faults[fault]

    def _lapses_s(self, control: Commanded) -> float:
        return self._written_s.get(control, math.inf) + self.faults.get("lapsing_setpoint", math.inf)

    def _in_force(self, name: Setting) -> float | None:
        """In kW or kvar."""
        control = self._map.controls.get(name)
        if control is None or (control.enable and not self._stored.get(control.enable)):
            return None
        value = self._stored.get(control, 0.0 if control.enable else None)
        rated_kw = self._terminal.ratings.power_kw or 0.0
        return None if value is None else value * rated_kw / 100 if control.percent else value / 1000

    def _measured(self, reading: Reading, table: Table, now_s: float) -> dict[Register, float]:
        is_blank = "not_implemented" in self.faults or "highest_marker" in self.faults
        known = {} if is_blank else _quantities(reading, -1 if "export_positive" in self.faults else 1)
        readings, scaled, summed = self._measures.get(table, _NO_MEASURES)
        values: dict[Register, float] = {one: known.get(name, math.nan) for name, one in readings}
        # Several readings may share one scale factor, which must then hold the largest of them.
        for register, factor in scaled:
            values[factor] = max(values.get(factor, FINEST_EXPONENT), _exponent(register, values[register]))
        for register, factor in scaled:
            values[register] /= 10 ** values[factor]
        for one, terms in summed:
            # Whole counts, so that the terms add up as exactly as one register would.
            share = one.scale * (values[one] / one.scale // (1 + len(terms)))
            values |= dict.fromkeys(terms, share) | {one: values[one] - share * len(terms)}
        if constant := self._map.constant:
            values[constant] = constant.value
        if counter := self._map.counter:
            values[counter] = counter.sign * counter.scale * (int(now_s) % 0x8000)
        return values

    def _encoded(self, register: Register, value: float) -> bytes:
        if math.isnan(value) and register.is_bit:
            value = 0
        elif math.isnan(value) and not register.type.startswith("float"):
            lowest, highest = bounds(register.type)
            value = (
                register.sign
                * register.scale
                * (highest if "highest_marker" in self.faults else lowest or highest)
            )
        return register.encode(value, self._order)


def _measures(register_map: RegisterMap) -> dict[Table, _Measures]:
    readings, measures = register_map.measured(), {}
    for table in {one.table for one in readings.values()}:
        named = [(name, one) for name, one in register_map.readings.items() if one.table == table]
        scaled = {one: factor for name, one in named if (factor := readings.get(f"{name}.scale_factor"))}
        summed = [
            (one, [readings[f"{name}.plus.{index}"] for index in range(len(one.plus))])
            for name, one in named
            if one.plus
        ]
        measures[table] = _Measures(named, tuple(scaled.items()), tuple(summed))
    return measures


def _quantities(reading: Reading, sign: int) -> dict[str, float]:
    """What the device knows, by a map's names and in its units. A lone voltage or current is phase A's."""
    found: dict[str, float | None] = {
        "power_w": times(reading.power_kw, 1000 * sign),
        "reactive_var": times(reading.reactive_kvar, 1000 * sign),
        "current_a": reading.current_a,
        "soc_pct": times(reading.soc, 100),
        "temperature_c": reading.temperature_c,
        "irradiance_w_m2": reading.irradiance_w_m2,
        "relay": reading.on,
    }
    if reading.phases_v or reading.lines_v or (reading.voltage_v, reading.current_a) != (None, None):
        phases = Phases.of(replace(reading, phases_v=reading.phases_v or (reading.voltage_v,)))
        found["voltage_v"] = mean(phases.to_neutral_v)
        found |= zip(_TO_NEUTRAL, phases.to_neutral_v, strict=False)
        found |= zip(_BETWEEN, phases.between_v, strict=False)
        found |= zip(_CURRENTS, phases.currents_a, strict=False)
    return {name: value for name, value in found.items() if value is not None}


def _exponent(register: Register, value: float) -> int:
    """The lowest power of ten at which `register` holds `value`."""
    # A little short of the highest, which would read as "no value".
    highest = 0.99 * register.scale * bounds(register.type)[1]
    return math.ceil(math.log10(abs(value) / highest)) if abs(value) > 0 else FINEST_EXPONENT
