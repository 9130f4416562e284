"""Reads points of one SunSpec model, around those that the device refuses."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from device_drivers.errors import DeviceError, ModelsMoved, Refused
from device_drivers.modbus.unit import Span, Unit, joined, pack
from device_drivers.sunspec.models import Point, Points, Values, points_of

HEADER = struct.Struct(">HH")
DEVICE_FAILURE = 4
# A point that was refused is asked for again after this many reads, since the refusal may have passed.
_READS_PER_PROBE = 20


class Zeros(DeviceError):
    """The device sent zeros in place of its registers, as a Fronius Datamanager now and then does."""

    def __init__(self, unit: Unit, model: "Model") -> None:
        super().__init__(f"{unit} sent only zeros for model {model.id}")


@dataclass(frozen=True, slots=True)
class Model:
    """`address` is that of the ID register; `length` is the device's own L."""

    id: int
    address: int
    length: int


class _Layout(NamedTuple):
    by_name: Points  # Those that are asked for, and their scale factors.
    wanted: Sequence[Point]  # The same, in the order of their addresses.
    scales: Sequence[Point]
    covered: Sequence[Point]  # A request also covers the points between those that are wanted.


@lru_cache(maxsize=256)
def _layout(model_id: int, length: int, names: tuple[str, ...]) -> _Layout:
    """Devices of one make share it."""
    known = {
        name: point for name, point in points_of(model_id).items() if point.offset + point.size <= 2 + length
    }
    points = [known[name] for name in names if name in known]
    scales = {known[point.scale] for point in points if point.scale in known}
    by_name = {point.name: point for point in (*points, *scales)}
    wanted = sorted(by_name.values(), key=lambda point: point.offset)
    last = max((point.offset for point in wanted), default=0)
    covered = [point for point in known.values() if 2 <= point.offset <= last]
    return _Layout(by_name, wanted, sorted(scales, key=lambda point: point.offset), covered)


class Block:
    """Some points of one model, read with its header and their scale factors in one request if they fit.

    A point that the device refuses is left out of the requests, and reads as not implemented. A setting
    that has been read before keeps its last value instead, so that it is still written.
    """

    def __init__(self, unit: Unit, model: Model, names: Iterable[str]) -> None:
        self.model = model
        self.refused: set[Point] = set()
        self._unit = unit
        self._header = HEADER.pack(model.id, model.length)
        self._by_name, self._wanted, self._scales, self._covered = _layout(model.id, model.length, (*names,))
        self._last_image = b""
        self._reads = 0
        self._plan()

    async def read(self) -> Values:
        self._reads += 1
        if self.refused and self._reads % _READS_PER_PROBE == 0:
            self.refused = {point for point in self.refused if await self._is_refused(point)}
            self._plan()
        try:
            image = await self._read_image()
        except Refused as refusal:
            if refusal.is_busy:
                raise
            await self._find_refused(refusal)
            image = await self._read_image()
        # Scale factors that all turn to 0 with everything else would make a limit of 50 % one of 0.5 %.
        if is_blank(image) and any(map(any, self._scales_in(self._last_image))):
            raise Zeros(self._unit, self.model)
        self._last_image = self._with_refused(image)
        return Values(self._by_name, self._last_image)

    def _plan(self) -> None:
        self._runs = self._runs_of(self._wanted)
        self._scale_runs = self._runs_of(self._scales)
        self._packed: dict[int, list[Span]] = {}  # The requests for `_runs`, by the unit's longest read.

    def _runs_of(self, points: Sequence[Point]) -> list[list[Span]]:
        """The header and these points, parted wherever a refused one lies between them."""
        runs: dict[int, list[Span]] = {0: [(self.model.address, 2)]}
        for point in points:
            if point.offset >= 2 and point not in self.refused:
                before = sum(other.offset < point.offset for other in self.refused)
                runs.setdefault(before, []).append(self._span(point))
        return list(runs.values())

    async def _read_image(self) -> bytes:
        if (longest := self._unit.max_registers) not in self._packed:
            self._packed[longest] = self._requests(self._runs)
        requests = self._packed[longest]
        if len(requests) == 1:
            return await self._checked(await self._unit.read(*requests[0]))
        # A scale factor may change between two requests, so it is read before and after its values.
        for _ in range(3):
            before = await self._read_scales()
            image = await self._fetch(requests)
            if before == self._scales_in(image) == await self._read_scales():
                return image
        raise DeviceError(f"the scale factors of model {self.model.id} change while {self._unit} is read")

    async def _read_scales(self) -> list[bytes]:
        runs = [[span for span in run if span[0] != self.model.address] for run in self._scale_runs]
        blocks = [(start, await self._unit.read(start, count)) for start, count in self._requests(runs)]
        return self._scales_in(joined([(self.model.address, self._header), *blocks]))

    def _requests(self, runs: list[list[Span]]) -> list[Span]:
        return [request for run in runs for request in pack(run, self._unit.max_registers)]

    async def _fetch(self, requests: list[Span]) -> bytes:
        blocks = [(start, await self._unit.read(start, count)) for start, count in requests]
        return await self._checked(joined(blocks))

    async def _checked(self, image: bytes) -> bytes:
        if not any(image[: HEADER.size]):
            # Either the reply was blank or the model has moved. A second look tells which.
            await self._check_header()
            raise Zeros(self._unit, self.model)
        self._compare_header(image)
        return image

    def _scales_in(self, image: bytes) -> list[bytes]:
        return [_bytes_of(point, image) for point in self._scales if point not in self.refused]

    def _with_refused(self, image: bytes) -> bytes:
        if not self.refused:
            return image
        filled = bytearray(image)
        for point in self.refused.intersection(self._wanted):
            kept = _bytes_of(point, self._last_image) if point.writable else b""
            filled.extend(bytes(max(point.start - len(filled), 0)))
            filled[point.start : point.end] = kept or point.encode(None)
        return bytes(filled)

    async def _find_refused(self, refusal: Refused) -> None:
        """Learn what the device minds: some points, or the length. Raises `refusal` if it is the model."""
        await self._check_header()
        candidates = [point for point in self._covered if point not in self.refused]
        # A sleeping device fails every point, and is spared a search of them all at each poll.
        if refusal.code == DEVICE_FAILURE and candidates:
            samples = candidates[0], candidates[len(candidates) // 2], candidates[-1]
            if all([await self._is_refused(point) for point in samples]):
                raise refusal
        suspects = await self._refused_among(candidates)
        refused = self.refused | {point for point in suspects if await self._is_refused(point)}
        if refused.issuperset(self._wanted):
            raise refusal
        self.refused = refused
        self._plan()
        for run in self._runs:
            # If the unit still refuses, this finds the longest read that it takes.
            await self._unit.read_blocks(run)

    async def _refused_among(self, points: Sequence[Point]) -> list[Point]:
        """By halving. A point is never cut, since some devices refuse half of one."""
        if len(points) <= 1:
            return [point for point in points if await self._is_refused(point)]
        count = points[-1].offset + points[-1].size - points[0].offset
        if count <= self._unit.max_registers and await self._is_answered(self._span(points[0])[0], count):
            return []
        half = len(points) // 2
        return await self._refused_among(points[:half]) + await self._refused_among(points[half:])

    async def _is_refused(self, point: Point) -> bool:
        address, size = self._span(point)
        if await self._is_answered(address, size):
            return False
        # A text may simply be longer than the device's longest read.
        return point.kind is not None or size <= 2 or not await self._is_answered(address, 2)

    async def _is_answered(self, address: int, count: int) -> bool:
        try:
            await self._unit.read(address, count)
        except Refused as refusal:
            if refusal.is_busy:
                raise
            return False
        return True

    async def _check_header(self) -> None:
        try:
            self._compare_header(await self._unit.read(self.model.address, 2))
        except Refused as refusal:
            if refusal.code >= DEVICE_FAILURE:
                raise
            self._compare_header(b"")

    def _compare_header(self, image: bytes) -> None:
        if not image.startswith(self._header):
            raise ModelsMoved(f"model {self.model.id} of {self._unit} has moved")

    def _span(self, point: Point) -> Span:
        return self.model.address + point.offset, point.size


def is_blank(image: bytes | bytearray) -> bool:
    """Whether a model's image has registers after its header, and all are 0."""
    return len(image) > HEADER.size and not any(image[HEADER.size :])


def _bytes_of(point: Point, image: bytes) -> bytes:
    return image[point.start : point.end]
