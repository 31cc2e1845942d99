"""What the kernel counted during a run."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dashcore.net import programs
from dashcore.net.programs import run_checked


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
            **{key: next(each[key] for each in by_port[port] if each["handle"] == "2:") for key in ("bytes", "drops")},
        }
        for link, ports in shaped.items()
        for toward, port in zip(("clients", "origin"), ports, strict=True)
    ]


def stray_drops(pids: Iterable[int]) -> int:
    """Packets that the interfaces in these processes' namespaces failed to send. A shaped queue counts its own."""
    tables = (Path(f"/proc/{pid}/net/dev").read_text().splitlines()[2:] for pid in pids)
    return sum(int(line.partition(":")[2].split()[11]) for table in tables for line in table)
