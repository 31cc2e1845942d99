"""Python's collector of cycles, which otherwise keeps walking over results that are all still in use."""

import contextlib
import gc
from collections.abc import Iterator

_RARELY = 100_000, 20, 100


@contextlib.contextmanager
def collecting_rarely() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(*_RARELY)
    try:
        yield
    finally:
        gc.set_threshold(*usual)
