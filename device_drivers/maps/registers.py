"""One register of a map: where it is, and how its number is read and written."""

import math
from functools import lru_cache
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta
from msgspec.structs import replace

from device_drivers.modbus import codec
from device_drivers.modbus.codec import ByteOrder, NumberType
from feederloop_core.schema import Config, FieldError, Positive

Address: TypeAlias = Annotated[int, Meta(ge=0, le=0xFFFF)]
Table: TypeAlias = Literal["holding", "input", "coil", "discrete"]
Quantity: TypeAlias = Literal[
    "power_w",
    "reactive_var",
    "voltage_v",
    "phase_a_v",
    "phase_b_v",
    "phase_c_v",
    "line_ab_v",
    "line_bc_v",
    "line_ca_v",
    "current_a",
    "phase_a_current_a",
    "phase_b_current_a",
    "phase_c_current_a",
    "soc_pct",
    "temperature_c",
    "irradiance_w_m2",
    "relay",
]
Setting: TypeAlias = Literal["limit_w", "reactive_var", "power_w", "relay"]


class Register(Config, frozen=True, kw_only=True):
    """value = sign × scale × what the register holds. A bit with `sign: -1` is active low."""

    address: Address
    table: Table = "holding"
    type: NumberType = "int16"
    byte_order: ByteOrder | None = None
    scale: Positive = 1.0
    sign: Literal[1, -1] = 1

    def __post_init__(self) -> None:
        if self.address + self.size > 0x10000:
            raise FieldError("address", f"a {self.type} at {self.address} runs past the last address")

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def size(self) -> int:
        return 1 if self.is_bit else codec.register_count(self.type)

    def decode(self, data: bytes, order: ByteOrder) -> float:
        """A bit comes as one byte."""
        if self.is_bit:
            return float((data[0] & 1) ^ (self.sign < 0))
        return self.sign * self.scale * codec.decode(data, self.type, self.byte_order or order)

    def encode(self, value: float, order: ByteOrder) -> bytes:
        if self.is_bit:
            return bytes([bool(value) ^ (self.sign < 0)])
        return codec.encode(self.sign * value / self.scale, self.type, self.byte_order or order)


class Measured(Register, frozen=True, kw_only=True):
    """`scale_factor` is the address of an int16 power of ten, as SunSpec has them.

    `no_value` lists what the register holds, before any scaling, when the device has no value.
    `plus` are the addresses of like registers that add to it, such as the other phases or strings.
    """

    plus: tuple[Address, ...] = ()
    scale_factor: Address | None = None
    min: float | None = None
    max: float | None = None
    no_value: tuple[int | float, ...] | int | float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.plus, default=0) + self.size > 0x10000:
            raise FieldError("plus", f"a {self.type} at {max(self.plus)} runs past the last address")
        lowest, highest = codec.bounds(self.type)
        is_float = self.type.startswith("float")
        for mark in self._marks():
            # Manuals give a signed register's marks in hexadecimal, which reads as unsigned.
            fits = lowest <= mark <= (highest if is_float else highest - lowest)
            if not fits or not (is_float or mark == int(mark)):
                raise FieldError("no_value", f"a {self.type} cannot hold {mark}")

    def measure(self, data: bytes, order: ByteOrder) -> float:
        """As `decode`, but NaN where the device says that it has no value."""
        if self.is_bit:
            return self.decode(data, order)
        held = codec.decode(data, self.type, self.byte_order or order)
        return math.nan if held in _held_marks(self) else self.sign * self.scale * held

    def _marks(self) -> tuple[float, ...]:
        if self.no_value is not None:
            return self.no_value if isinstance(self.no_value, tuple) else (self.no_value,)
        # With SunSpec's scale factors, devices use its mark for an int16 in a uint16 too.
        sunspec = () if self.scale_factor is None or self.type != "uint16" else (0x8000,)
        return codec.no_value_marks(self.type) + sunspec

    def _as_held(self, mark: float) -> float:
        if self.type.startswith("float"):
            return codec.decode(codec.encode(mark, self.type), self.type)
        lowest, highest = codec.bounds(self.type)
        return mark if mark <= highest else mark - (highest - lowest + 1)


@lru_cache(maxsize=1024)
def _held_marks(register: Measured) -> tuple[float, ...]:
    """Cached, since every poll asks."""
    return tuple(map(register._as_held, register._marks()))


class Constant(Register, frozen=True, kw_only=True):
    value: float


class Writable(Register, frozen=True, kw_only=True):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.table not in ("holding", "coil"):
            raise FieldError("table", f"{self.table} cannot be written; use holding or coil")


class Commanded(Writable, frozen=True, kw_only=True):
    """`enable` is 1 while the value is in force. With `percent`, the value is a share of `rated_w`.

    `refresh_s` is for a value that the device obeys only for a while after each write.
    """

    percent: bool = False
    enable: Writable | None = None
    refresh_s: Positive | None = None

    def in_watts(self, rated_w: float | None) -> "Commanded":
        return (
            replace(self, scale=self.scale * rated_w / 100, percent=False)
            if self.percent and rated_w
            else self
        )
