"""A yardstick for eviction: the misses of a cache that knows all later requests.

Belady's rule evicts the object whose next request lies furthest ahead. No rule has fewer misses if all objects have
one size. The requests of a finished run are replayed through it.
"""

import hashlib
import heapq
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from dashcore.units import parse_capacity
from testbed.accounting.ledger import Tally
from testbed.accounting.replays import replay_clients
from testbed.analysis.cache_requests import CacheRequests, cache_requests
from testbed.folder.run_record import RunRecord
from testbed.roles import role_of

Rates = dict[str, float]
"""Hit rates by the names of their columns. There are none where there were no requests."""

_MAX_REMEMBERED = 16
"""For so many caches Belady's hits are kept, since the policies of a sweep mostly meet the same requests."""
_remembered: dict[tuple[bytes, str], bytearray] = {}


class BeladyRow(NamedTuple):
    """A row of belady.csv.

    It is written by `testbed report --belady`, and for a replayed request log. Belady's rule evicts what will be asked
    for latest, which only a cache that knew the future could do. Each valid run's own requests are replayed under that
    rule. There is a row for each of our caches that only viewers ask, or for each cache that a log was replayed
    through.

    It is a yardstick and not a bound. The rule is the best possible only if all segments count as equally large, as
    with a capacity in segments, so a policy such as `gdsf` can pass it. And with other hits the players would have
    chosen other rungs.
    """

    cache: str
    """The cache's name."""
    requests: int
    """What it was asked for."""
    misses: int
    """How often it missed in the run."""
    belady_misses: int
    """The misses under Belady's rule, with the same capacity, an empty store at first, and no prefetching."""
    first_requests: int
    """Requests for a segment that nobody had asked for. Only prefetching or a warm start can spare these."""


def _next_uses(keys: Sequence[Hashable]) -> "array[int]":
    """Returns for each request the position of the next one for the same key, or 0 if there is none."""
    next_uses = array("q", [0]) * len(keys)
    later: dict[Hashable, int] = {}
    for position in reversed(range(len(keys))):
        key = keys[position]
        next_uses[position] = later.get(key, 0)
        later[key] = position
    return next_uses


def _hits(keys: Sequence[Hashable], sizes: Sequence[int], capacity: float) -> bytearray:
    """Tells for each request whether it is a hit. A stored object is known by the request that it is kept for."""
    hits = bytearray(len(keys))
    # Requests that have passed stay in the heap, but below all that are yet to come.
    furthest_first: list[int] = []
    used = 0
    for position, next_use in enumerate(_next_uses(keys)):
        if hits[position]:
            used -= sizes[position]
        if not next_use or sizes[next_use] > capacity:
            continue
        hits[next_use] = True
        used += sizes[next_use]
        heapq.heappush(furthest_first, -next_use)
        while used > capacity:
            given_up = -heapq.heappop(furthest_first)
            hits[given_up] = False
            used -= sizes[given_up]
    return hits


def belady_hits(requests: Sequence[tuple[Hashable, int]], capacity: float) -> list[bool]:
    """Tells for each request, which is a key and a size, whether it is a hit. Even the newest object may be evicted."""
    return list(map(bool, _hits([key for key, _ in requests], [size for _, size in requests], capacity)))


def _hits_of(requests: CacheRequests) -> bytearray:
    digest = hashlib.sha256(requests.objects)
    digest.update(requests.sizes_bytes)
    key = digest.digest(), requests.cache["capacity"]
    if key not in _remembered:
        if len(_remembered) == _MAX_REMEMBERED:
            del _remembered[next(iter(_remembered))]
        capacity, in_segments = parse_capacity(requests.cache["capacity"])
        sizes = bytes([1]) * len(requests.objects) if in_segments else requests.sizes_bytes
        _remembered[key] = _hits(requests.objects, sizes, capacity)
    return _remembered[key]


def _rates(tallies: Sequence[Tally]) -> Rates:
    count = sum(each.requests for each in tallies)
    if not count:
        return {}
    size_bytes = sum(each.requested_bytes for each in tallies)
    return {
        "belady_hit_rate": 100 * sum(each.hits for each in tallies) / count,
        "belady_byte_hit_rate": 100 * sum(each.hit_bytes for each in tallies) / size_bytes,
    }


def belady_rates(folder: Path, record: RunRecord) -> dict[str, Rates]:
    """Returns Belady's hit rates in a replayed log, by the host of each cache and of each client that asks one."""
    clients = replay_clients(record)
    rates = {}
    for requests in cache_requests(folder, record):
        tallies: defaultdict[int, Tally] = defaultdict(Tally)
        rows = zip(requests.clients, requests.sizes_bytes, _hits_of(requests), strict=True)
        for client, size_bytes, is_hit in compress(rows, requests.counted):
            tally = tallies[client]
            tally.requests += 1
            tally.requested_bytes += size_bytes
            tally.hits += is_hit
            tally.hit_bytes += is_hit * size_bytes
        host = requests.cache["host"]
        rates[host] = _rates(list(tallies.values()))
        for client, tally in tallies.items():
            if clients[client]["asks"][0] == host:
                rates[clients[client]["host"]] = _rates([tally])
    return rates


def belady_rows(folder: Path, record: RunRecord) -> Iterator[BeladyRow]:
    """Yields a row for each of our caches that only viewers ask, or that a log is replayed through."""
    for requests in cache_requests(folder, record):
        if not role_of(requests.cache).has_own_store or "caches" in requests.askers:
            continue
        counted = requests.counted
        count = sum(counted)
        yield BeladyRow(
            cache=requests.cache["name"],
            requests=count,
            misses=count - sum(compress(requests.hits, counted)),
            belady_misses=count - sum(compress(_hits_of(requests), counted)),
            first_requests=_first_requests(requests),
        )


def _first_requests(requests: CacheRequests) -> int:
    """Counts the requests after the warm-up that are the first for their objects."""
    seen = bytearray(max(requests.objects, default=0) + 1)
    count = 0
    for number, is_counted in zip(requests.objects, requests.counted, strict=True):
        if is_counted and not seen[number]:
            count += 1
        seen[number] = True
    return count
