"""A yardstick for eviction: the misses of a cache that knows all later requests (Belady)."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.events import Record
from dashcore.http.cache_status import HITS, outcome_of
from dashcore.units import parse_capacity
from testbed.accounting.ledger import Ledger

BELADY_COLUMNS = ("cache", "requests", "misses", "belady_misses", "first_requests")


def belady_hits(requests: Sequence[tuple[Hashable, int]], capacity: float) -> list[bool]:
    """Each request is a key and a size. What is next needed latest goes, even if it has only just come."""
    next_at: list[float] = [math.inf] * len(requests)
    later: dict[Hashable, int] = {}
    for at in reversed(range(len(requests))):
        next_at[at], later[requests[at][0]] = later.get(requests[at][0], math.inf), at
    held, heap, used, hits = dict[Hashable, int](), list[tuple[float, int]](), 0, []
    for at, (key, size) in enumerate(requests):
        hits.append(key in held)
        if size > capacity:
            continue
        used += 0 if key in held else size
        held[key] = at
        heapq.heappush(heap, (-next_at[at], at))
        while used > capacity:
            victim, its_size = requests[stored_at := heapq.heappop(heap)[1]]
            if held.get(victim) == stored_at:
                del held[victim]
                used -= its_size
    return hits


def belady_rows(folder: Path, record: Record) -> Iterator[tuple[Any, ...]]:
    """For each of our caches that only viewers ask."""
    nodes, ledger = record["graph"]["nodes"], Ledger(folder, record)
    askers = defaultdict(list)
    for node in nodes:
        askers[next(iter(node["asks"]), None)].append(node)
    for cache in nodes:
        viewers = askers[cache["host"]]
        if cache["role"] != "cache" or not viewers or any(each["role"] != "viewer" for each in viewers):
            continue
        if "capacity" not in cache:
            raise InputError(f"{folder.name} is from a release that did not record each viewer's title; run it again")
        log = [(e, node["title"]) for node in viewers for e in ledger.events(node["host"], True)["SegmentReceived"]]
        log.sort(key=lambda pair: pair[0]["requested_s"])
        room, in_segments = parse_capacity(cache["capacity"])
        keys = [(title, each["kind"], each["rung"], each["segment"]) for each, title in log]
        hits = belady_hits(
            [(k, 1 if in_segments else e["size_bytes"]) for k, (e, _) in zip(keys, log, strict=True)], room
        )
        firsts = set({key: at for at, key in reversed(list(enumerate(keys)))}.values())
        counted = [at for at, (each, _) in enumerate(log) if each["time_s"] >= ledger.warmup_s]
        misses = sum(outcome_of(log[at][0]["cache_status"]) not in HITS for at in counted)
        yield (
            cache["name"],
            len(counted),
            misses,
            sum(not hits[at] for at in counted),
            len(firsts.intersection(counted)),
        )
