"""A sleep whose end does not depend on when it began, to the nanosecond. Linux only."""

import ctypes
import errno
import struct
import time
from functools import cache

_TIMER_ABSTIME = 1


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def sleep_until(due: float) -> None:
    """Sleeps until time.monotonic() reads `due`."""
    moment = struct.pack("ll", *divmod(round(due * 1e9), 10**9))
    while _libc().clock_nanosleep(time.CLOCK_MONOTONIC, _TIMER_ABSTIME, moment, None) == errno.EINTR:
        pass
