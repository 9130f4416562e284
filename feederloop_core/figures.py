"""How a figure of a report passes between its array, which holds every gateway's, and a message's keys."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from msgspec import NODEFAULT, Meta

from feederloop_core.arrays import Floats
from feederloop_core.limits import MAX_NUMBER, MAX_WINDOW_SLOTS

Number: TypeAlias = Annotated[float, Meta(ge=-MAX_NUMBER, le=MAX_NUMBER)]
Amount: TypeAlias = Annotated[float, Meta(ge=0, le=MAX_NUMBER)]
Voltage: TypeAlias = Annotated[float, Meta(ge=0, le=10)]
Window: TypeAlias = Annotated[list[Number], Meta(min_length=1, max_length=MAX_WINDOW_SLOTS)]


@dataclass(frozen=True)
class Figure:
    """One field of `exchange.Reports`. Its `form` gives its shape, and where there are two, active is first.

    form     array                 in a message
    single   (gateways,)           one key with a number
    pair     (2, gateways)         one key with two numbers
    split    (2, gateways)         two keys with a number each
    windows  (slots, 2, gateways)  two keys with a number for each slot
    """

    value: Any  # What a message may hold: `Number`, `Amount`, `Voltage`, or for windows `Window`.
    form: Literal["single", "pair", "split", "windows"] = "single"
    keys: tuple[str, ...] = ()  # By default the field's own name.
    # What a message without the key means. One without a required key is refused.
    missing: Literal["zero", "unknown", "refused"] = "zero"
    # What the gateway does to the array before it is sent.
    tidy: Callable[[Floats], Floats] | None = None
    # The largest magnitude that the coordinator believes, from the size of the gateway's connection in kW.
    most: Callable[[Floats], Floats] | None = None

    def struct_fields(self) -> list[tuple[str, Any, Any]]:
        """The name, type and default of each of its keys in a message."""
        kind = tuple[self.value, self.value] if self.form == "pair" else self.value  # type: ignore[name-defined]
        default: Any = (0.0, 0.0) if self.form == "pair" else 0.0
        if self.missing == "unknown":
            kind, default = kind | None, None
        elif self.missing == "refused":
            default = NODEFAULT
        return [(key, kind, default) for key in self.keys]

    def fitted_fields(self, slots: int) -> list[tuple[str, Any, Any]]:
        """As `struct_fields`, but stricter: a window has just `slots` numbers, and no key is null."""
        if self.form == "windows":
            return [(key, tuple[(Number,) * slots], NODEFAULT) for key in self.keys]  # type: ignore[misc]
        if self.missing == "unknown":
            return [(key, self.value, math.nan) for key in self.keys]
        return self.struct_fields()

    def empty(self, slots: int, gateways: int) -> Floats:
        leading = {"single": (), "pair": (2,), "split": (2,), "windows": (slots, 2)}[self.form]
        return np.full((*leading, gateways), np.nan if self.missing == "unknown" else 0.0)

    def to_keys(self, array: Floats) -> dict[str, Any]:
        """Its keys in the message, from an array of one gateway."""
        array = self.tidy(array) if self.tidy else array
        if self.form == "single":
            value = array.item()
            return {self.keys[0]: None if self.missing == "unknown" and math.isnan(value) else value}
        active, reactive = array.T.tolist()[0]
        if self.form == "pair":
            return {self.keys[0]: (active, reactive)}
        return {self.keys[0]: active, self.keys[1]: reactive}

    def from_keys(self, columns: Sequence[Floats]) -> Floats:
        """Its array, from the values of each of its keys, with the gateways along the last axis."""
        if self.form in ("single", "pair"):
            return np.array(columns[0], float, order="C")
        return np.ascontiguousarray(np.stack(columns, axis=-2, dtype=float))
