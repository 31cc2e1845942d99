"""Raises the scheduling priority of a process whose timing is part of the experiment."""

import contextlib
import os
from pathlib import Path

# Both are our choice.
_NICENESS = -15
_TIMER_SLACK_NS = 1000


def be_punctual(pid: int = 0) -> None:
    """Lets a process that stands in for the network go before the nodes, and has its sleeps end on time.

    Real-time scheduling does both. Without the right to that, each is tried by itself. Without the right to either,
    the process runs as it is, and the fidelity guard judges the result.
    """
    with contextlib.suppress(OSError):
        os.sched_setscheduler(pid, os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(1))
        return
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _NICENESS)
    with contextlib.suppress(OSError):
        Path("/proc/self/timerslack_ns").write_text(str(_TIMER_SLACK_NS))
