"""What the kernel counted during a run."""

import json
import re
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dashcore import programs
from testbed.backends.cores import cpu_ticks
from testbed.backends.mininet.network import run_checked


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


def qdiscs(shaped: Mapping[str, list[str]]) -> list[dict[str, Any]]:
    listed = json.loads(run_checked([programs.require("tc"), "-s", "-j", "qdisc", "show"], "", "links"))
    by_port: dict[str, list[dict[str, Any]]] = {}
    for qdisc in listed:
        by_port.setdefault(qdisc["dev"], []).append(qdisc)
    return [
        {
            "link": link,
            "toward": toward,
            "kinds": [each["kind"] for each in by_port[port]],
            **{key: next(each[key] for each in by_port[port] if each["kind"] == "bfifo") for key in ("bytes", "drops")},
        }
        for link, ports in shaped.items()
        for toward, port in zip(("clients", "origin"), ports, strict=True)
    ]


def stray_drops(pids: Iterable[int]) -> int:
    """Packets that the interfaces in these processes' namespaces failed to send. A shaped queue counts its own."""
    tables = (Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:] for pid in pids)
    return sum(int(line.partition(":")[2].split()[11]) for table in tables for line in table)
