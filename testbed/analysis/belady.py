"""A yardstick for eviction: the misses of a cache that knows all later requests.

Belady's rule evicts the object whose next request lies furthest ahead. No rule has fewer misses if all objects have
one size. The requests of a finished run are replayed through it.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.http.cache_status import HITS, outcome_of
from dashcore.units import parse_capacity
from testbed.accounting.ledger import Ledger
from testbed.folder.run_record import NodeRecord, RunRecord
from testbed.roles import role_of


class BeladyRow(NamedTuple):
    """A row of belady.csv."""

    cache: str
    requests: int
    misses: int
    belady_misses: int
    first_requests: int
    """Those for a segment that nobody had asked for. Only prefetching can make them hits."""


def _next_uses(keys: Sequence[Hashable]) -> list[float]:
    """Returns for each request the position of the next one for the same key, or infinity."""
    next_uses = [math.inf] * len(keys)
    later: dict[Hashable, int] = {}
    for position in reversed(range(len(keys))):
        next_uses[position] = later.get(keys[position], math.inf)
        later[keys[position]] = position
    return next_uses


def belady_hits(requests: Sequence[tuple[Hashable, int]], capacity: float) -> list[bool]:
    """Tells for each request, which is a key and a size, whether it is a hit. Even the newest object may be evicted."""
    next_uses = _next_uses([key for key, _ in requests])
    latest_request: dict[Hashable, int] = {}  # For each stored object.
    furthest_first: list[tuple[float, int]] = []
    used = 0
    hits = []
    for position, (key, size) in enumerate(requests):
        hits.append(key in latest_request)
        if size > capacity:
            continue
        if key not in latest_request:
            used += size
        latest_request[key] = position
        heapq.heappush(furthest_first, (-next_uses[position], position))
        while used > capacity:
            _, requested_at = heapq.heappop(furthest_first)
            victim, victim_size = requests[requested_at]
            # The heap also has entries that a later request for the same object has made stale.
            if latest_request.get(victim) == requested_at:
                del latest_request[victim]
                used -= victim_size
    return hits


def _row(cache: NodeRecord, viewers: list[NodeRecord], ledger: Ledger) -> BeladyRow:
    """Replays all the viewers' requests, and counts those after the warm-up."""
    log = []
    for viewer in viewers:
        for segment in ledger.events(viewer["host"], whole=True)["SegmentReceived"]:
            key = (viewer["title"], segment["kind"], segment["rung"], segment["segment"])
            log.append((key, segment))
    log.sort(key=lambda entry: entry[1]["requested_s"])
    capacity, in_segments = parse_capacity(cache["capacity"])
    hits = belady_hits([(key, 1 if in_segments else segment["size_bytes"]) for key, segment in log], capacity)

    requests = misses = belady_misses = first_requests = 0
    seen = set()
    for (key, segment), is_belady_hit in zip(log, hits, strict=True):
        if segment["time_s"] >= ledger.warmup_s:
            requests += 1
            misses += outcome_of(segment["cache_status"]) not in HITS
            belady_misses += not is_belady_hit
            first_requests += key not in seen
        seen.add(key)
    return BeladyRow(
        cache=cache["name"],
        requests=requests,
        misses=misses,
        belady_misses=belady_misses,
        first_requests=first_requests,
    )


def belady_rows(folder: Path, record: RunRecord) -> Iterator[BeladyRow]:
    """Yields a row for each of our caches that only viewers ask."""
    ledger = Ledger(folder, record)
    askers = defaultdict(list)
    for node in record.nodes:
        if node["asks"]:
            askers[node["asks"][0]].append(node)
    for cache in record.nodes:
        viewers = askers[cache["host"]]
        only_viewers_ask = viewers and all(role_of(each).watches for each in viewers)
        if not (role_of(cache).has_own_store and only_viewers_ask):
            continue
        if "capacity" not in cache:
            raise InputError(f"{folder.name} is from a release that did not record each viewer's title; run it again")
        yield _row(cache, viewers, ledger)
