"""Reports as rows of bytes, so that a tick's 10,000 messages leave no objects behind.

Kept as messages, they would be 100,000 lists for Python's collector to walk, and for the tick to unpack.
"""

import math
from typing import Any

import msgspec
import numpy as np
from msgspec.structs import astuple

from feederloop_core.arrays import Floats
from feederloop_core.exchange import FIGURES, Reports
from feederloop_core.messages import MAX_MESSAGE_BYTES, Envelope, decode_report

_PRICED = ("priced", "opted-out")
_FIRST_FIGURE = len(Envelope.__struct_fields__)
# MessagePack writes every float as a tag and eight bytes. So all rows are laid out alike, and numpy can read
# them where they lie. It is used because its encoder walks the tuples in C, in a third of `struct`'s time.
_pack = msgspec.msgpack.Encoder().encode
_NUMBER = np.dtype([("tag", "u1"), ("value", ">f8")])


class ReportRows:
    """Each gateway's latest report, in the coordinator's window of `slots`.

    A *fitted* report has NaN for what is unknown, and a tuple of `slots` numbers for each window.
    """

    def __init__(self, gateways: int, slots: int) -> None:
        self._slots = slots
        fields = [field for figure in FIGURES.values() for field in figure.fitted_fields(slots)]
        self._fitted = msgspec.defstruct("FittedReport", fields, bases=(Envelope,), kw_only=True, gc=False)
        self._decode_fitted = msgspec.json.Decoder(self._fitted).decode
        self._seq, self._priced, self._pause_s = [0] * gateways, [False] * gateways, [0.0] * gateways
        self._layout = _layout(slots)
        self._rows = [bytes(self._layout.itemsize)] * gateways

    def decode(self, payload: bytes) -> Envelope:
        """A fitted report, or `DecodeError`. Nearly every one is sent so, and needs only the one pass."""
        try:
            if len(payload) <= MAX_MESSAGE_BYTES:
                return self._decode_fitted(payload)  # type: ignore[return-value]
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            pass
        return self.decode_and_fit(payload)

    def decode_and_fit(self, payload: bytes) -> Envelope:
        """As `decode`, for any report: one with another window, or with a null."""
        keys: dict[str, Any] = msgspec.structs.asdict(decode_report(payload))
        for figure in FIGURES.values():
            for key in figure.keys:
                if figure.form == "windows":
                    keys[key] = tuple((keys[key] + keys[key][-1:] * self._slots)[: self._slots])
                elif keys[key] is None:
                    keys[key] = math.nan
        return self._fitted(**keys)  # type: ignore[return-value]

    def put(self, gateway: int, fitted: Envelope) -> None:
        self._rows[gateway] = _pack(astuple(fitted)[_FIRST_FIGURE:])
        self._seq[gateway], self._priced[gateway] = fitted.seq, fitted.mode in _PRICED
        self._pause_s[gateway] = fitted.next_report_s or 0.0

    def reports(self) -> Reports:
        """The column of a gateway that has never reported means nothing."""
        rows, figures = np.frombuffer(b"".join(self._rows), self._layout), {}
        for name, figure in FIGURES.items():
            figures[name] = figure.from_keys([rows[key]["numbers"]["value"].T for key in figure.keys])
        return Reports(seq=np.array(self._seq, np.intp), priced=np.array(self._priced, bool), **figures)

    @property
    def pause_s(self) -> Floats:
        """How long each gateway has said that it may stay quiet."""
        return np.array(self._pause_s, float)


def _layout(slots: int) -> np.dtype[np.void]:
    """Of a row: an array's header, and then for each key a number, or a header and several."""
    keys = []
    for figure in FIGURES.values():
        count = {"pair": 2, "windows": slots}.get(figure.form, 0)
        parts = [("header", "u1", (_header_bytes(count),)), ("numbers", _NUMBER, (count,))]
        keys += [(key, parts if count else [("numbers", _NUMBER)]) for key in figure.keys]
    return np.dtype([("header", "u1", (_header_bytes(len(keys)),)), *keys])


def _header_bytes(count: int) -> int:
    return len(_pack([0.0] * count)) - count * _NUMBER.itemsize
