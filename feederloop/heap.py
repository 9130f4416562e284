"""Spares a large or long simulation the cost of managing its memory."""

import contextlib
import gc
from collections.abc import Iterator

import numpy as np

# glibc lets its threshold rise to no more than 32 MB.
_BLOCK_BYTES = 16 * 2**20


def keep_freed_memory() -> None:
    """glibc keeps freed memory up to twice the largest block yet freed (mallopt(3), M_MMAP_THRESHOLD).

    So one such block is taken and freed, never touched. With another allocator this does nothing.
    """
    np.empty(_BLOCK_BYTES, np.uint8)


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """The garbage collector is off meanwhile. It is a third of the work of loading a large scenario."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
