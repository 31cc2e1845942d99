"""How a node's process takes part in a run.

It reads its settings as one line of JSON, prints "ready", and reads the run's epoch: the reading of
time.monotonic() at which scenario time is zero. It ends when its work is done or its input closes.
"""

import json
import select
import sys
import time
from typing import Any, NoReturn

from dashcore.errors import InputError, RunError
from dashcore.plugins.loading import explain

READY = "ready"
_SHORT_WAIT_S = 0.1
"""A wait of up to this length is taken in one piece, and so ends at most 0.1 ms late."""


def read_settings() -> dict[str, Any]:
    """Reads the process's settings, which are the first line of its input."""
    settings: dict[str, Any] = json.loads(sys.stdin.readline())
    return settings


def await_epoch() -> float:
    """Reports ready, and returns the run's epoch. The process ends if its input closes instead."""
    print(READY, flush=True)
    line = sys.stdin.readline()
    if not line:
        sys.exit(0)
    return float(line)


def dismissed_before(due: float) -> bool:
    """Waits until time.monotonic() reads `due`, and tells whether the input closed first."""
    while True:
        left_s = max(due - time.monotonic(), 0.0)
        is_short = left_s <= _SHORT_WAIT_S
        # Linux lets a select() end late by a thousandth of its length, so a long wait stops just short of its end.
        readable, _, _ = select.select([sys.stdin], [], [], left_s if is_short else left_s * 0.99)
        if readable:
            return True
        if is_short:
            return False


def fail(error: Exception) -> NoReturn:
    """Ends the process, with the cause as its last line of output."""
    if isinstance(error, OSError) and error.strerror and not error.filename:
        sys.exit(error.strerror)
    if isinstance(error, InputError | RunError):
        sys.exit(str(error))
    sys.exit(explain(error))
