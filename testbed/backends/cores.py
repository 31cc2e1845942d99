"""How much processor this machine has, and how much of it is free."""

import os
import re
import sys
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple


def cores() -> float:
    """Returns how many cores this process may use, within its container's quota."""
    if sys.platform == "linux":
        count = float(len(os.sched_getaffinity(0)))
    else:
        count = float(os.cpu_count() or 1)
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(count, int(quota) / int(period))
    except (OSError, ValueError):  # With no quota, the file is missing or says "max".
        return count


class _CpuTicks(NamedTuple):
    """How the processors have spent their time since boot, from the first line of /proc/stat."""

    total: int
    idle: int
    steal: int


def _read_ticks() -> _CpuTicks:
    with Path("/proc/stat").open() as file:
        ticks = [int(field) for field in file.readline().split()[1:9]]
    _user, _nice, _system, idle, iowait, _irq, _softirq, steal = ticks
    return _CpuTicks(total=sum(ticks), idle=idle + iowait, steal=steal)


def _read_pressure_s() -> float | None:
    """Returns for how long since boot some task has waited for a processor. None if the kernel does not say."""
    try:
        waited = re.search(r"some.*total=(\d+)", Path("/proc/pressure/cpu").read_text())
    except OSError:
        return None
    return int(waited[1]) / 1e6 if waited else None


class IdleMeter:
    """Tells how much of the processors' time was idle lately. Linux only."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples: deque[tuple[float, _CpuTicks]] = deque()

    def share(self) -> float:
        """Returns the idle share of about the last window. Each call takes a sample, so call it often."""
        now = time.monotonic()
        newest = _read_ticks()
        self._samples.append((now, newest))
        while len(self._samples) > 2 and self._samples[1][0] < now - self._window_s:
            self._samples.popleft()
        _, oldest = self._samples[0]
        if newest.total == oldest.total:
            return 1.0
        return (newest.idle - oldest.idle) / (newest.total - oldest.total)


class CpuMeter:
    """Tells for what share of the time since it was made the processors were not to be had. Linux only."""

    def __init__(self) -> None:
        self._pressure_s = _read_pressure_s()
        self._start = time.monotonic()
        self._ticks = _read_ticks()

    def shares(self) -> dict[str, float | None]:
        """Returns the share for which a task waited for a processor, and the share that the hypervisor took."""
        pressure_s = _read_pressure_s()
        elapsed_s = time.monotonic() - self._start
        ticks = _read_ticks()
        pressure = None
        if pressure_s is not None and self._pressure_s is not None:
            pressure = (pressure_s - self._pressure_s) / elapsed_s
        steal = (ticks.steal - self._ticks.steal) / max(ticks.total - self._ticks.total, 1)
        return {"cpu_pressure": pressure, "cpu_steal": steal}
