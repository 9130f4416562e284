"""The points of SunSpec models, from the official definitions that pysunspec2 ships."""

import json
import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias

from device_drivers.modbus import codec
from device_drivers.modbus.codec import NumberType

Points: TypeAlias = Mapping[str, "Point"]

MARKER = b"SunS"
END_ID = 0xFFFF

# SunSpec type: how it is stored, and the value that means "not implemented".
_NUMBERS: dict[str, tuple[NumberType, float]] = {
    **dict.fromkeys(("int16", "sunssf", "pad"), ("int16", -0x8000)),
    **dict.fromkeys(("uint16", "enum16", "bitfield16", "count"), ("uint16", 0xFFFF)),
    **dict.fromkeys(("uint32", "enum32", "bitfield32"), ("uint32", 0xFFFF_FFFF)),
    **dict.fromkeys(("uint64", "bitfield64"), ("uint64", 2**64 - 1)),
    **dict.fromkeys(("acc32", "ipaddr"), ("uint32", 0)),
    "int32": ("int32", -(2**31)),
    "int64": ("int64", -(2**63)),
    "acc16": ("uint16", 0),
    "acc64": ("uint64", 0),
    "float32": ("float32", math.nan),
    "float64": ("float64", math.nan),
}
_FLOATS = frozenset(("float32", "float64"))


@dataclass(frozen=True, slots=True)
class Point:
    """`offset` counts from the model's ID register. `kind` is `None` for text."""

    name: str
    offset: int
    size: int
    kind: NumberType | None
    missing: float
    scale: str | int | None
    writable: bool
    choices: frozenset[int] | None
    # These follow from the others, and are kept because every poll and write needs them.
    start: int = field(init=False, compare=False)  # In bytes, as `end` is.
    end: int = field(init=False, compare=False)
    bounds: tuple[float, float] = field(init=False, compare=False)
    _format: struct.Struct | None = field(init=False, compare=False)

    def __post_init__(self) -> None:
        lowest, highest = codec.bounds(self.kind or "uint16")
        bounds = lowest + (self.missing == lowest != 0), highest - (self.missing == highest)
        object.__setattr__(self, "start", 2 * self.offset)
        object.__setattr__(self, "end", 2 * (self.offset + self.size))
        object.__setattr__(self, "bounds", bounds)
        object.__setattr__(self, "_format", self.kind and codec.FORMATS[self.kind])

    def decode(self, image: bytes | bytearray) -> float | None:
        """The raw number in a model's image; `None` if it is not implemented or lies past the end."""
        if self._format is None or self.end > len(image):
            return None
        raw: float = self._format.unpack_from(image, self.start)[0]
        return raw if raw != self.missing and math.isfinite(raw) else None

    def encode(self, raw: float | None) -> bytes:
        """`None` is "not implemented", which no number is ever turned into by saturating."""
        if self._format is None:
            return bytes(2 * self.size)
        if raw is None:
            return self._format.pack(self.missing)
        lowest, highest = self.bounds
        raw = lowest if raw < lowest else highest if raw > highest else raw
        return self._format.pack(raw if self.kind in _FLOATS else round(raw))


class Values:
    """The points of one model, read from its registers."""

    __slots__ = ("image", "points")

    def __init__(self, points: Points, image: bytes | bytearray) -> None:
        self.points = points
        self.image = image

    def raw(self, name: str) -> float | None:
        point = self.points.get(name)
        return None if point is None else point.decode(self.image)

    def exponent(self, name: str) -> int | None:
        """The point's scale factor; `None` if it should have one and has no valid one."""
        scale = self.points[name].scale
        if not isinstance(scale, str):
            return scale or 0
        exponent = point.decode(self.image) if (point := self.points.get(scale)) else None
        return int(exponent) if exponent is not None and -10 <= exponent <= 10 else None

    def get(self, name: str) -> float | None:
        """The scaled value."""
        raw = self.raw(name)
        return None if raw is None else self.scaled(name, raw)

    def scaled(self, name: str, raw: float) -> float | None:
        if (exponent := self.exponent(name)) is None:
            return None
        # Dividing gives 244.0 for 2440, where multiplying by 0.1 leaves a tail.
        value: float = raw * 10**exponent if exponent >= 0 else raw / 10**-exponent
        return value

    def text(self, name: str) -> str | None:
        point = self.points[name]
        data = self.image[point.start : point.end]
        return data.partition(b"\0")[0].decode(errors="replace") or None


@cache
def points_of(model_id: int) -> Points:
    """A model's points by name. Of a repeating group it has the first round, as `GROUP.POINT`."""
    definition = json.loads((files("sunspec2") / f"models/json/model_{model_id}.json").read_bytes())
    points, offset = {}, 0
    for name, entry in _entries(definition["group"], ""):
        kind, missing = _NUMBERS.get(entry["type"], (None, 0))
        is_choice = entry["type"].startswith("enum") and "symbols" in entry
        choices = frozenset(symbol["value"] for symbol in entry["symbols"]) if is_choice else None
        writable = entry.get("access") == "RW"
        points[name] = Point(name, offset, entry["size"], kind, missing, entry.get("sf"), writable, choices)
        offset += entry["size"]
    return points


def is_defined(model_id: int) -> bool:
    return (files("sunspec2") / f"models/json/model_{model_id}.json").is_file()


def _entries(group: dict[str, Any], prefix: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for entry in group.get("points", ()):
        yield prefix + entry["name"], entry
    for inner in group.get("groups", ()):
        yield from _entries(inner, f"{prefix}{inner['name']}.")
