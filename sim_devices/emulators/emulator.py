"""One emulated Modbus unit: its registers, what they put in force, and its faults."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol

from device_drivers.api import Command, Role
from device_drivers.maps.registers import Table
from feederloop_core.clock import Clock
from feederloop_core.errors import InputError
from feederloop_core.wording import listed, quoted, suggestion
from sim_devices.emulators.faults import (
    DEVICE_BUSY,
    DEVICE_FAILURE,
    FAULTS,
    ILLEGAL_ADDRESS,
    Active,
    Feature,
    Rejection,
)
from sim_devices.emulators.sensors import Sensors
from sim_devices.terminal import Terminal

_PASSING_ERRORS = {"passing_busy": DEVICE_BUSY, "passing_failure": DEVICE_FAILURE}
_RESTART_S = 60.0


class Registers(Protocol):
    """Registers travel as their bytes, bits as one byte each. Reads and writes may raise `Rejection`."""

    @property
    def faults(self) -> Active: ...

    @property
    def sensors(self) -> Sensors: ...

    @property
    def features(self) -> set[Feature]: ...

    def read(self, table: Table, address: int, count: int, now_s: float) -> bytes: ...

    def write(self, table: Table, address: int, data: bytes, now_s: float) -> None: ...

    def advance(self, now_s: float) -> tuple[Command, float]:
        """Run the timers and ramps. Returns what is in force, and when that may next change by itself."""

    def reset(self) -> None:
        """Forget every command."""

    def toggled(self, fault: str, now_s: float) -> None:
        """This fault has just been injected or cleared."""


class Emulator:
    """`command` is what the registers put in force. `writes` counts the writes to each table and address."""

    def __init__(
        self,
        registers: Registers,
        terminal: Terminal | None,
        clock: Clock,
        connections: Mapping[Role, Mapping[str, Any]],
    ) -> None:
        self.command = Command()
        self.writes: Counter[tuple[Table, int]] = Counter()
        self.faults = registers.faults
        self.without_function_6: set[int] = set()  # Addresses.
        self._registers = registers
        self._terminal = terminal
        self._clock = clock
        self._connections = connections
        self._reads_since: Counter[str] = Counter()
        self._restart_s = -math.inf
        self.next_change_s = math.inf

    def connection(self, role: Role) -> dict[str, Any]:
        """The keys of a `DeviceEntry`, all but address and unit, by which a driver reaches it as `role`."""
        if role not in self._connections:
            raise ValueError(f"this emulator serves as {listed(self._connections)}, not as {role}")
        return dict(self._connections[role])

    @property
    def possible_faults(self) -> list[str]:
        features = self._registers.features
        if self._terminal is None:
            features -= {"sensors", "ac", "charge", "curtailing"}
        return [name for name, fault in FAULTS.items() if fault.needs in features]

    def tick(self) -> None:
        if self.next_change_s != math.inf and self._clock() >= self.next_change_s:
            self._advance()

    def inject(self, fault: str, value: float | None = None) -> None:
        """Show a fault of `FAULTS` from now on. Raises `InputError` if this device cannot."""
        if fault not in FAULTS:
            raise InputError(f"{quoted(fault)} is not a fault; {suggestion(fault, list(FAULTS))}")
        if fault not in self.possible_faults:
            raise InputError(f"this device cannot show {fault}; it can show {listed(self.possible_faults)}")
        if value is not None and not 0 <= value < math.inf:
            raise InputError(f"{fault}: {value} is not a number of 0 or more")
        self.faults[fault] = FAULTS[fault].value if value is None else value
        self._toggled(fault)

    def clear(self, fault: str | None = None) -> None:
        """End one fault, or all. What a fault wrote into the registers stays there."""
        for name in [name for name in self.faults if fault in (None, name)]:
            del self.faults[name]
            self._toggled(name)

    def read(self, table: Table, address: int, count: int) -> bytes:
        self.tick()
        if self.faults:
            self._spoil_read(count)
        return self._registers.read(table, address, count, self._clock())

    def write(self, table: Table, address: int, data: bytes) -> None:
        self.tick()
        count = len(data) if table == "coil" else len(data) // 2
        places = [(table, address + index) for index in range(count)]
        for place in places:
            self.writes[place] += 1
        if (
            "flash_wear" in self.faults
            and max(map(self.writes.__getitem__, places)) > self.faults["flash_wear"]
        ):
            raise Rejection(DEVICE_FAILURE)
        self._registers.write(table, address, data, self._clock())
        self._advance()

    def connected(self) -> None:
        """A client has opened a connection."""
        if "reset_on_reconnect" in self.faults:
            self._registers.reset()
            self._advance()

    def _spoil_read(self, count: int) -> None:
        for fault, code in _PASSING_ERRORS.items():
            if fault in self.faults:
                self._reads_since[fault] += 1
                if self._reads_since[fault] == self.faults[fault]:
                    raise Rejection(code)
        if count > self.faults.get("short_reads", count):
            raise Rejection(ILLEGAL_ADDRESS)

    def _toggled(self, fault: str) -> None:
        del self._reads_since[fault]
        self._registers.sensors.toggled(fault)
        self._registers.toggled(fault, self._clock())
        self._advance()

    def _advance(self) -> None:
        command, self.next_change_s = self._registers.advance(self._clock())
        if command.power_kw is not None and "capped_power" in self.faults:
            most_kw = self.faults["capped_power"] / 1000
            command = replace(command, power_kw=min(max(command.power_kw, -most_kw), most_kw))
        self._registers.sensors.is_standing_by = self._stands_by(command.limit_kw)
        if self._registers.sensors.is_standing_by:
            command = Command(limit_kw=0.0, reactive_kvar=0.0)
            self.next_change_s = min(self.next_change_s, self._restart_s)
        if command != self.command:
            self.command = command
            if self._terminal is not None:
                self._terminal.apply(command)

    def _stands_by(self, limit_kw: float | None) -> bool:
        if "standby" not in self.faults or self._terminal is None:
            self._restart_s = -math.inf
            return False
        floor_kw = self.faults["standby"] / 100 * (self._terminal.ratings.power_kw or 0.0)
        if limit_kw is not None and limit_kw < floor_kw and not math.isclose(limit_kw, floor_kw):
            self._restart_s = math.inf
        elif self._restart_s == math.inf:
            self._restart_s = self._clock() + _RESTART_S
        return self._clock() < self._restart_s
