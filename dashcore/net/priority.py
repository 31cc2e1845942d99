import contextlib
import os
from pathlib import Path


def be_punctual(pid: int = 0) -> None:
    """For a process that stands in for the network: it goes before the nodes, and its sleeps end on time.

    Without the right to either, it runs as it is, and the fidelity guard judges the result.
    """
    with contextlib.suppress(OSError):
        os.sched_setscheduler(pid, os.SCHED_RR | os.SCHED_RESET_ON_FORK, os.sched_param(1))
        return
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, -15)
    with contextlib.suppress(OSError):
        Path("/proc/self/timerslack_ns").write_text("1000")
