"""The JSON messages between coordinator and gateways, their topics, and the checks on what arrives."""

import secrets
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypeVar
from urllib.parse import quote

import msgspec
import numpy as np
from msgspec import Meta

from feederloop_core.exchange import DAY_SLOTS, FIGURES, Prices, Reports
from feederloop_core.figures import Amount, Number, Window

MAX_MESSAGE_BYTES = 65_536

Mode: TypeAlias = Literal["priced", "opted-out", "local", "volt-var", "release", "limit"]

_Epoch: TypeAlias = Annotated[str, Meta(min_length=1, max_length=64)]
_Seq: TypeAlias = Annotated[int, Meta(ge=0, le=2**53)]
_Seconds: TypeAlias = Annotated[float, Meta(gt=0, le=1e9)]
_Day: TypeAlias = Annotated[list[Number], Meta(min_length=DAY_SLOTS, max_length=DAY_SLOTS)]


class Price(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a kWh and a kvarh injected are worth in each slot of the window (the paper's α and β)."""

    epoch: _Epoch
    seq: _Seq
    valid_for_s: _Seconds
    slot_s: Annotated[float, Meta(ge=1, le=86_400)]
    p_price: Window
    q_price: Window
    # The quote: the report that this price answers, and by what share of their ratings the
    # inverters may exceed what that report offered.
    report_seq: _Seq | None = None
    rise_share: Annotated[float, Meta(ge=0, le=1)] = 0.0
    time_of_day_s: Annotated[float, Meta(ge=0, le=86_400)] | None = None
    # When the coordinator's next tick starts, so that every gateway reads at the same moment.
    next_tick_s: Annotated[float, Meta(ge=0, le=3600)] | None = None
    # The expected `p_price` in each half-hour from midnight. It answers a `DayPlan`.
    day_price: _Day | None = None


class DayPlan(msgspec.Struct, frozen=True, omit_defaults=True):
    """As `exchange.DayPlans`. An empty one says that the gateway will plan, once it has learnt its day."""

    plan_kw: _Day | None = None
    p_price: _Day | None = None
    response: Amount = 0.0

    def __post_init__(self) -> None:
        if (self.plan_kw is None) != (self.p_price is None):
            raise ValueError("a day's plan_kw and p_price go together")


class Envelope(msgspec.Struct, frozen=True, omit_defaults=True, kw_only=True):
    """The keys of a report that say who sent it and in what state."""

    epoch: _Epoch
    seq: _Seq
    mode: Mode
    next_report_s: Annotated[float, Meta(gt=0, le=300)] | None = None
    devices: _Seq = 0
    problems: dict[str, str] = {}
    day: DayPlan | None = None


# A report is that envelope and the keys of each figure that `exchange.Reports` declares.
if TYPE_CHECKING:

    class Report(Envelope, frozen=True):
        def __getattr__(self, key: str) -> Any: ...

else:
    Report = msgspec.defstruct(
        "Report",
        [field for figure in FIGURES.values() for field in figure.struct_fields()],
        bases=(Envelope,),
        module=__name__,
        kw_only=True,
    )


def figure_keys(one: Reports) -> dict[str, Any]:
    """A report's keys, but for its envelope, from a `Reports` of one gateway."""
    keys: dict[str, Any] = {}
    for name, figure in FIGURES.items():
        keys |= figure.to_keys(getattr(one, name))
    return keys


def prices_of(price: Price) -> Prices:
    """The message as the arrays of one gateway."""
    values = np.array([price.p_price, price.q_price]).T[:, :, None]
    quoted = None if price.report_seq is None else np.array([price.report_seq])
    day = None if price.day_price is None else np.array(price.day_price)[:, None]
    return Prices(values, price.slot_s, price.valid_for_s, quoted, price.rise_share, day)


class DecodeError(ValueError):
    """A payload that is not the message its topic promises."""


_Message = TypeVar("_Message", Price, Report)
_PRICES = msgspec.json.Decoder(Price)
_REPORTS = msgspec.json.Decoder(Report)
_ENCODER = msgspec.json.Encoder()


def encode(message: Price | Report) -> bytes:
    return _ENCODER.encode(message)


def encode_each(messages: Iterable[Price]) -> Iterator[bytes]:
    return map(_ENCODER.encode, messages)


def decode_price(payload: bytes) -> Price:
    price = _decode(_PRICES, payload)
    if len(price.p_price) != len(price.q_price):
        raise DecodeError("p_price and q_price differ in length")
    return price


def decode_report(payload: bytes) -> Report:
    return _decode(_REPORTS, payload)


def _decode(decoder: msgspec.json.Decoder[_Message], payload: bytes) -> _Message:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise DecodeError(f"{len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")
    try:
        return decoder.decode(payload)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise DecodeError(str(error)[:200]) from None


class Ordering:
    """Tells one sender's new messages from repeated and overtaken ones."""

    __slots__ = ("_epoch", "_heard_s", "_last_seq")

    _EPOCHS_KEPT = 8
    # An earlier epoch is believed again only once the one that replaced it has been silent this long.
    _SILENCE_S = 10.0

    def __init__(self) -> None:
        self._last_seq: dict[str, int] = {}
        self._epoch = ""
        self._heard_s = 0.0

    def admits(self, message: Price | Envelope, now_s: float) -> bool:
        epoch, seq, last_seq = message.epoch, message.seq, self._last_seq
        if seq <= last_seq.get(epoch, -1):
            return False
        if epoch != self._epoch:
            if epoch in last_seq and now_s - self._heard_s < self._SILENCE_S:
                return False
            if len(last_seq) >= self._EPOCHS_KEPT:
                del last_seq[next(iter(last_seq))]
            self._epoch = epoch
        last_seq[epoch] = seq
        self._heard_s = now_s
        return True


def topic(feeder: str, gateway: str | None, kind: str) -> str:
    """The topic of one gateway's messages, or with `gateway=None` the filter for every gateway's."""
    return f"feederloop/v1/{_level(feeder)}/{'+' if gateway is None else _level(gateway)}/{kind}"


def client_id(feeder: str, gateway: str | None) -> str:
    """An MQTT client id for one run of a gateway, or with `gateway=None` of the coordinator.

    A broker throws off whoever holds the id that a new client asks for, so it must not be guessable. And
    Mosquitto's ACL denies everything to an id that holds +, # or, in some versions, /.
    """
    return f"{quote(feeder, safe='')}:{quote(gateway or '', safe='')}:{secrets.token_hex(8)}"


def _level(name: str) -> str:
    # A name must stay one level and never act as a wildcard, whatever it holds.
    return "".join(quote(c, safe="") if c in "/+#%" or not c.isprintable() else c for c in name)
