"""Slows down Python's garbage collector, which otherwise keeps walking over results that are all still in use."""

import contextlib
import gc
from collections.abc import Iterator

_HIGH_THRESHOLDS = (100_000, 20, 100)
"""The arguments of `gc.set_threshold`, one for each generation. They are our choice."""


@contextlib.contextmanager
def collecting_rarely() -> Iterator[None]:
    """Has the collector of cycles run rarely for the length of the block."""
    usual = gc.get_threshold()
    gc.set_threshold(*_HIGH_THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
