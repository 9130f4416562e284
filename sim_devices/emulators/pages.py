"""The registers of one SunSpec model."""

import math
import struct
from collections.abc import Mapping
from functools import cache

from device_drivers.sunspec.models import Point, Points, Values, is_defined, points_of
from sim_devices.emulators.faults import ILLEGAL_ADDRESS, ILLEGAL_VALUE, Rejection

FINEST_EXPONENT = -3


class Page(Values):
    """A vendor's own model has no points, so it can be read and not written."""

    __slots__ = ("id",)
    image: bytearray

    def __init__(self, image: bytes) -> None:
        self.id = int.from_bytes(image[:2])
        super().__init__(_known_points(self.id), bytearray(image))

    @classmethod
    def blank(cls, model_id: int, **raw: float) -> "Page":
        """Only the points given are implemented."""
        page = cls(_blank(model_id))
        for name, value in raw.items():
            page.put(name, value)
        return page

    def put(self, name: str, raw: float | None) -> None:
        point = self.points[name]
        if point.end <= len(self.image):
            self.image[point.start : point.end] = point.encode(raw)

    def put_text(self, name: str, text: str) -> None:
        point = self.points[name]
        self.image[point.start : point.end] = text.encode().ljust(2 * point.size, b"\0")

    def set(self, name: str, value: float | None) -> None:
        self.put(name, None if value is None else value / 10.0 ** (self.exponent(name) or 0))

    def fit(self, values: Mapping[str, float | None]) -> "Page":
        """Set points, each with the finest scale factor that holds all those that share it."""
        for name, value in values.items():
            point = self.points[name]
            if value is not None and isinstance(point.scale, str):
                current = self.exponent(name)
                self.put(
                    point.scale, max(finest(point, value), FINEST_EXPONENT if current is None else current)
                )
        for name, value in values.items():
            self.set(name, value)
        return self

    def written(self, offset: int, data: bytes) -> "tuple[Page, list[str]]":
        """This page after a write, and the points that it covers: whole, writable and implemented ones."""
        after = Page(bytes(self.image[: 2 * offset] + data + self.image[2 * offset + len(data) :]))
        starts, end, points = _starts(self.id), offset + len(data) // 2, []
        while offset < end:
            point = starts.get(offset)
            if not point or not point.writable or offset + point.size > end or self.raw(point.name) is None:
                raise Rejection(ILLEGAL_ADDRESS)
            points.append(point)
            offset += point.size
        if not all(after._allows(point) for point in points):
            raise Rejection(ILLEGAL_VALUE)
        return after, [point.name for point in points]

    def _allows(self, point: Point) -> bool:
        raw = point.decode(self.image)
        if raw is None or (point.choices is not None and raw not in point.choices):
            return False
        is_percent = isinstance(point.scale, str) and point.scale.endswith(("Pct_SF", "Rte_SF"))
        return not is_percent or abs(self.get(point.name) or 0) <= 100


def finest(point: Point, value: float) -> int:
    """The lowest scale factor at which `point` holds `value`."""
    return math.ceil(math.log10(abs(value) / point.bounds[1])) if value else FINEST_EXPONENT


@cache
def _known_points(model_id: int) -> Points:
    return points_of(model_id) if is_defined(model_id) else {}


@cache
def _starts(model_id: int) -> dict[int, Point]:
    return {point.offset: point for point in _known_points(model_id).values()}


@cache
def _blank(model_id: int) -> bytes:
    body = b"".join(point.encode(None) for point in points_of(model_id).values())[4:]
    return struct.pack(">HH", model_id, len(body) // 2) + body
