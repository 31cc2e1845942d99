"""The caches' decision logs as a table."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from dashcore.events import Record, read_log
from testbed.folder.run_record import NodeRecord, RunRecord
from testbed.roles import role_of


class DecisionRow(NamedTuple):
    """A row of decisions.csv.

    It is written with `--decisions` or `--debug`, and has a row for each thing that one of our caches did with a
    segment. Segments are counted from 1 here, as in `segments.csv`, but from 0 in a policy. So `Pick(5, 2)` shows as
    segment 6 at rung 2.

    | `action` | Meaning |
    |---|---|
    | `requested` | A viewer asked for it. The reason is the outcome: `hit`, `prefetching`, `virtual` or `miss`. |
    | `picked`, `picked nothing` | This is what the policy returned, or what a hint named. |
    | `skipped` | The pick is stored or on its way already, or the title has no such segment. |
    | `waiting` | With `demand_first`, it waits for a viewer's fetch, another prefetch, or room in the store. |
    | `dropped` | It was still waiting when the viewer reached it or went away, or when a new plan left it out. |
    | `started`, `cancelled` | Its prefetch began, or was stopped half-way. |
    | `stored`, `not stored`, `evicted` | It entered the store, was turned away, or left it to make room. |
    | `wasted` | It was prefetched and never served. These rows' bytes add up to `wasted_bytes`. |

    The edges of an edge group log requests and picks, but not what their shared store keeps or wastes.
    """

    cache: str
    """The cache that decided."""
    time_s: float
    """When it did."""
    client: int | None
    """The viewer for whom it happened, from 1. Empty for what the store does by itself."""
    request: int | None
    """The segment that this viewer had last asked for."""
    action: str
    """What happened to the segment."""
    title: str
    """The title's folder on the origin, such as `video1`, or `title3` in a catalogue."""
    kind: str
    """`video` or `audio`."""
    segment: int
    """The segment concerned."""
    rung: int
    """Its rung, from 0 for the lowest."""
    reason: str
    """Why it happened."""
    size_bytes: int | None
    """In the rows `started` and `wasted`, the bytes that the prefetch fetched."""


def _clients_by_session(folder: Path, nodes: list[NodeRecord]) -> dict[str, int]:
    """Returns the number of the client that had each session. A viewer's first event names its session."""
    clients = {}
    viewers = [node for node in nodes if role_of(node).watches]
    for number, viewer in enumerate(viewers, 1):
        log = folder / f"{viewer['host']}.jsonl"
        if log.exists():
            for first in islice(read_log(log), 1):
                if "session" in first:
                    clients[first["session"]] = number
    return clients


def _with_waste(events: list[Record]) -> Iterator[Record]:
    """Yields a cache's decisions, and one more entry for each prefetch that was wasted.

    That a prefetch was wasted shows only in the end. The entry gets the time at which it could last have been used.
    """
    decided = [each for each in events if each["event"] == "Decided"]
    used = {each["fetch"] for each in events if each["event"] == "PrefetchUsed"}
    ended = {each["fetch"]: each for each in events if each["event"] == "FetchEnded"}
    evicted_s = {each["fetch"]: each["time_s"] for each in decided if each["action"] == "evicted"}
    refused_s = {each["fetch"]: each["time_s"] for each in decided if each["action"] == "not stored"}
    for each in decided:
        end = ended.get(each["fetch"]) if each["action"] == "started" else None
        yield each | {"size_bytes": end["size_bytes"] if end else None}
        if end and each["fetch"] not in used:
            if not end["complete"]:
                time_s = end["time_s"]
                reason = "it was cut short"
            elif each["fetch"] in refused_s:
                time_s = refused_s[each["fetch"]]
                reason = "it was not stored"
            elif each["fetch"] in evicted_s:
                time_s = evicted_s[each["fetch"]]
                reason = "it was evicted before anyone asked for it"
            else:
                time_s = events[-1]["time_s"]
                reason = "nobody asked for it"
            yield each | {"time_s": time_s, "action": "wasted", "reason": reason, "size_bytes": end["size_bytes"]}


def decision_rows(folder: Path, record: RunRecord) -> list[DecisionRow]:
    """Returns the decisions of all of a run's caches, in order of time."""
    if not record.decisions:
        return []
    clients = _clients_by_session(folder, record.nodes)
    rows = []
    for node in record.nodes:
        log = folder / f"{node['host']}.jsonl"
        if node.get("kind") != "testbed" or not log.exists():
            continue
        for decision in _with_waste(list(read_log(log))):
            row = DecisionRow(
                cache=node["name"],
                time_s=decision["time_s"],
                client=clients.get(decision["session"]),
                request=None if decision["request"] is None else decision["request"] + 1,
                action=decision["action"],
                title=decision["title"].split("/")[1],
                kind=decision["kind"],
                segment=decision["position"] + 1,
                rung=decision["rung"],
                reason=decision["reason"],
                size_bytes=decision["size_bytes"],
            )
            rows.append(row)
    return sorted(rows, key=lambda row: row.time_s)
