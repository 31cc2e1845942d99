"""How much processor this machine has, and how much of it is free."""

import os
import re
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
    """Tells how much of the processors' time was idle lately."""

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


class CpuMeter:
    """For what share of the time since it was made the machine's processors were not to be had."""

    def __init__(self) -> None:
        self._start = self._read()

    @staticmethod
    def _read() -> tuple[float, float | None, list[int]]:
        try:
            waited = re.search(r"some.*total=(\d+)", Path("/proc/pressure/cpu").read_text())
        except OSError:
            waited = None
        return time.monotonic(), int(waited[1]) / 1e6 if waited else None, cpu_ticks()

    def shares(self) -> dict[str, float | None]:
        (start, waited_s, ticks), (end, waited_now_s, ticks_now) = self._start, self._read()
        pressure = None if waited_s is None or waited_now_s is None else (waited_now_s - waited_s) / (end - start)
        return {"cpu_pressure": pressure, "cpu_steal": (ticks_now[7] - ticks[7]) / max(sum(ticks_now) - sum(ticks), 1)}
