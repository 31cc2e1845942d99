"""How much processor this machine has, and how much of it is free."""

import os
import sys
import time
from collections import deque
from pathlib import Path


def cores() -> float:
    """Those that this process may use, within its container's quota."""
    count = float(len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1)
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(count, int(quota) / int(period))
    except (OSError, ValueError):
        return count


def cpu_ticks() -> list[int]:
    """The machine's time since boot as user, nice, system, idle, iowait, irq, softirq and steal. Linux only."""
    with Path("/proc/stat").open() as file:
        return [int(field) for field in file.readline().split()[1:9]]


class IdleMeter:
    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples: deque[tuple[float, list[int]]] = deque()

    def share(self) -> float:
        """Of the processors' time, the share that went unused lately. To be called often."""
        now, ticks = time.monotonic(), cpu_ticks()
        self._samples.append((now, ticks))
        while len(self._samples) > 2 and self._samples[1][0] < now - self._window_s:
            self._samples.popleft()
        spent = [after - before for before, after in zip(self._samples[0][1], ticks, strict=True)]
        return (spent[3] + spent[4]) / sum(spent) if sum(spent) else 1.0
