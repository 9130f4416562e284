"""Some of the gateways or devices: those that were heard, say, or that a price has reached."""

from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from feederloop_core.arrays import Bools, anywhere, everywhere

_Array = TypeVar("_Array", bound=NDArray[Any])


class Subset:
    """A mask over the last axis, which knows whether it holds everyone.

    It nearly always does, and then its operations cost no array work. Never change `mask` in place.
    """

    __slots__ = ("is_all", "mask")

    def __init__(self, mask: Bools) -> None:
        self.mask = mask
        self.is_all = everywhere(mask)

    @staticmethod
    @cache
    def all(count: int) -> "Subset":
        mask = np.ones(count, bool)
        mask.flags.writeable = False
        return Subset(mask)

    @staticmethod
    def none(count: int) -> "Subset":
        return Subset(np.zeros(count, bool))

    @property
    def is_empty(self) -> bool:
        return not (len(self.mask) if self.is_all else anywhere(self.mask))

    def __and__(self, other: "Subset") -> "Subset":
        if self.is_all:
            return other
        return self if other.is_all else Subset(self.mask & other.mask)

    def where(self, inside: _Array, outside: _Array) -> _Array:
        """`inside` for the members and `outside` for the rest. With everyone in, it is `inside` itself."""
        return inside if self.is_all else np.where(self.mask, inside, outside)  # type: ignore[return-value]

    def only(self, values: _Array) -> _Array:
        """`values` for the members and zero for the rest. With everyone in, it is `values` itself."""
        return values if self.is_all else values * self.mask
