"""Skipping work while its input stays the same."""

from collections.abc import Callable
from typing import Generic, TypeVar, TypeVarTuple

import numpy as np

_Arguments = TypeVarTuple("_Arguments")
_Result = TypeVar("_Result")


class ChangeWatch:
    """Tells whether a value has been replaced since the last look, without comparing its contents.

    It serves values whose owner never alters them in place, and hands out a new object when they change.
    """

    __slots__ = ("_seen",)

    def __init__(self) -> None:
        self._seen = object()

    def changed(self, value: object) -> bool:
        """True at the first look, and whenever `value` is another object than at the last one."""
        changed, self._seen = value is not self._seen, value
        return changed


class Cached(Generic[*_Arguments, _Result]):
    """A pure function of arrays and numbers, which runs again only when the contents of one have changed.

    Never alter its result in place.
    """

    __slots__ = ("_function", "_result", "_seen")

    def __init__(self, function: Callable[[*_Arguments], _Result]) -> None:
        self._function = function
        self._seen: list[object] | None = None

    def __call__(self, *arguments: *_Arguments) -> _Result:
        seen = [each.tobytes() if isinstance(each, np.ndarray) else each for each in arguments]
        if seen != self._seen:
            self._result, self._seen = self._function(*arguments), seen
        return self._result
