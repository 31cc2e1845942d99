"""What the kernel counted during a run."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dashcore.net import programs
from testbed.backends.real import shaping

_TX_DROPS_COLUMN = 11
"""In a line of /proc/net/dev, after the interface's name."""


def qdiscs(shaped: Mapping[str, list[str]]) -> list[dict[str, Any]]:
    """Returns a row for each direction of each shaped link: its kinds of qdisc, and its queue's bytes and drops."""
    listed = json.loads(programs.run_checked([programs.require("tc"), "-s", "-j", "qdisc", "show"], "", "links"))
    by_port: dict[str, list[dict[str, Any]]] = {}
    for qdisc in listed:
        by_port.setdefault(qdisc["dev"], []).append(qdisc)
    rows = []
    for link, ports in shaped.items():
        for toward, port in zip(("clients", "origin"), ports, strict=True):
            kinds = [qdisc["kind"] for qdisc in by_port[port]]
            queue = next(qdisc for qdisc in by_port[port] if qdisc["handle"] == shaping.QUEUE_HANDLE)
            rows.append(
                {"link": link, "toward": toward, "kinds": kinds, "bytes": queue["bytes"], "drops": queue["drops"]}
            )
    return rows


def stray_drops(pids: Iterable[int]) -> int:
    """Counts the packets that the interfaces in these processes' namespaces failed to send.

    A shaped queue counts its own drops, which are not among these.
    """
    drops = 0
    for pid in pids:
        for line in Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:]:
            columns = line.partition(":")[2].split()
            drops += int(columns[_TX_DROPS_COLUMN])
    return drops
