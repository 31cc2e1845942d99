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
from dashcore.plugins.finding import explain

READY = "ready"


def read_settings() -> dict[str, Any]:
    settings: dict[str, Any] = json.loads(sys.stdin.readline())
    return settings


def await_epoch() -> float:
    print(READY, flush=True)
    line = sys.stdin.readline()
    if not line:
        sys.exit(0)
    return float(line)


def dismissed_before(due: float) -> bool:
    """Waits until time.monotonic() reads `due`, unless the input closes first."""
    while True:
        left_s = max(due - time.monotonic(), 0.0)
        # Linux lets a select() end late by a thousandth of its length, so a long wait is taken in two.
        if select.select([sys.stdin], [], [], left_s * 0.99 if left_s > 0.1 else left_s)[0]:
            return True
        if left_s <= 0.1:
            return False


def fail(error: Exception) -> NoReturn:
    """Ends the process, with the cause as its last line of output."""
    if isinstance(error, OSError) and error.strerror and not error.filename:
        sys.exit(error.strerror)
    sys.exit(str(error) if isinstance(error, InputError | RunError) else explain(error))
