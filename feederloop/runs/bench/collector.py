"""Keeps Python's garbage collector out of a bench's ticks."""

import contextlib
import gc
from collections.abc import Callable, Iterator

from feederloop.heap import without_collecting


@contextlib.contextmanager
def collecting_between_ticks() -> Iterator[Callable[[], None]]:
    """Gives what to call after each tick.

    Left to itself, the collector runs when most is alive, in the middle of a tick, and so mostly in vain.
    """
    ticks = 0

    def collect() -> None:
        nonlocal ticks
        if not ticks:
            # The hundreds of devices stay to the end, and a look at them all would take 100 ms.
            gc.freeze()
        ticks += 1
        gc.collect(2 if ticks % 100 == 0 else 1 if ticks % 10 == 0 else 0)

    with without_collecting():
        yield collect
