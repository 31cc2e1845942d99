"""The caches' decision logs as a table."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from dashcore.events import Record, read_log

DECISION_COLUMNS = (
    "cache",
    "time_s",
    "client",
    "request",
    "action",
    "title",
    "kind",
    "segment",
    "rung",
    "reason",
    "size_bytes",
)


def _clients(folder: Path, nodes: list[Record]) -> dict[str, int]:
    """By session."""
    logs = (folder / f"{node['host']}.jsonl" for node in nodes if node["role"] == "viewer")
    firsts = (list(islice(read_log(log), 1)) if log.exists() else [] for log in logs)
    return {each["session"]: number for number, first in enumerate(firsts, 1) for each in first if "session" in each}


def _with_waste(events: list[Record]) -> Iterator[Record]:
    """That a prefetch was wasted shows only in the end. The row stands where its last chance went."""
    decided = [each for each in events if each["event"] == "Decided"]
    used = {each["fetch"] for each in events if each["event"] == "PrefetchUsed"}
    ended = {each["fetch"]: each for each in events if each["event"] == "FetchEnded"}
    evicted_s = {each["fetch"]: each["time_s"] for each in decided if each["action"] == "evicted"}
    refused_s = {each["fetch"]: each["time_s"] for each in decided if each["action"] == "not stored"}
    for each in decided:
        end = ended.get(each["fetch"]) if each["action"] == "started" else None
        yield each | {"size_bytes": end and end["size_bytes"]}
        if end and each["fetch"] not in used:
            if not end["complete"]:
                time_s, reason = end["time_s"], "it was cut short"
            elif each["fetch"] in refused_s:
                time_s, reason = refused_s[each["fetch"]], "it was not stored"
            elif each["fetch"] in evicted_s:
                time_s, reason = evicted_s[each["fetch"]], "it was evicted before anyone asked for it"
            else:
                time_s, reason = events[-1]["time_s"], "nobody asked for it"
            yield each | {"time_s": time_s, "action": "wasted", "reason": reason, "size_bytes": end["size_bytes"]}


def decision_rows(folder: Path, record: Record) -> list[tuple[Any, ...]]:
    """In order of time. Segments are counted from 1, as in segments.csv."""
    if not record.get("decisions"):
        return []
    nodes, rows = record["graph"]["nodes"], []
    clients = _clients(folder, nodes)
    for node in nodes:
        if node.get("kind") == "testbed" and (log := folder / f"{node['host']}.jsonl").exists():
            for each in _with_waste(list(read_log(log))):
                who = clients.get(each["session"]), None if each["request"] is None else each["request"] + 1
                what = each["title"].split("/")[1], each["kind"], each["position"] + 1, each["rung"]
                rows.append(
                    (node["name"], each["time_s"], *who, each["action"], *what, each["reason"], each["size_bytes"])
                )
    return sorted(rows, key=lambda row: row[1])
