"""The accounts of a replayed request log, from the one log that all its clients share.

When a request log is replayed, `summary.csv` has a row for each client, with its requests, the hit rates at its first
cache, and the run's `origin_bytes`. The metrics of playback are empty. `caches.csv` has Belady's two rates too, on the
requests that reached each cache.
"""

from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from dashcore.errors import InputError
from dashcore.events import RequestsReplayed, read_log
from dashcore.replayed import Requests
from testbed.accounting.ledger import Ledger
from testbed.folder.run_record import NodeRecord, RunRecord

REPLAY_LOG = "replay.requests"
"""The log's name in a run's folder, without its suffix. No node can have a name with a dot."""


def is_replay(record: RunRecord) -> bool:
    """Tells whether a run replayed request logs."""
    return any(client.get("requests") for client in record.scenario.get("clients", ()))


def replay_clients(record: RunRecord) -> list[NodeRecord]:
    """Returns a replay's clients. The `way` of each is the hosts that it passes, from its first cache to its origin."""
    return [node for node in record.nodes if "way" in node]


class Replay:
    """The requests of a finished replay, and how far each went."""

    def __init__(self, folder: Path, record: RunRecord) -> None:
        self.requests = Requests()
        self.misses = array("H")
        """For each request, how many caches missed it."""
        self.clients = replay_clients(record)
        path = folder / f"{REPLAY_LOG}.jsonl"
        if not (record.valid or path.exists()):
            return
        try:
            self._read(path)
            is_whole = not record.valid or len(self.misses) == sum(node["requests"] for node in self.clients)
        except (OSError, ValueError, KeyError, TypeError, OverflowError):
            is_whole = False
        if not is_whole:
            raise InputError(f"{path} is damaged; delete its run's folder, and run the study again")

    def _read(self, path: Path) -> None:
        for event in read_log(path):
            if event["event"] == RequestsReplayed.__name__:
                self.requests.times_s.extend(event["times_s"])
                self.requests.clients.extend(event["clients"])
                self.requests.objects.extend(event["objects"])
                self.requests.sizes_bytes.extend(event["sizes_bytes"])
                self.misses.extend(event["misses"])

    def arrivals(self, host: str) -> Iterator[tuple[int, bool]]:
        """Yields the position of each request that reached a cache, and whether it was a hit there."""
        steps = [node["way"].index(host) if host in node["way"] else None for node in self.clients]
        for position, (client, misses) in enumerate(zip(self.requests.clients, self.misses, strict=True)):
            step = steps[client]
            if step is not None and misses >= step:
                yield position, misses == step


def account_replay(ledger: Ledger) -> None:
    """Enters the requests after the warm-up, at each server that they reached, and gives each client its row."""
    replay = Replay(ledger.folder, ledger.record)
    requests = replay.requests
    # Both are by the client, and by how many caches missed.
    counts = Counter[tuple[int, int]]()
    sizes_bytes = Counter[tuple[int, int]]()
    for position, outcome in enumerate(zip(requests.clients, replay.misses, strict=True)):
        if requests.times_s[position] >= ledger.warmup_s:
            counts[outcome] += 1
            sizes_bytes[outcome] += requests.sizes_bytes[position]

    for number, client in enumerate(replay.clients):
        outcomes = [(number, misses) for misses in range(len(client["way"]))]
        for outcome in outcomes:
            _enter(ledger, client, misses=outcome[1], count=counts[outcome], size_bytes=sizes_bytes[outcome])
        row: dict[str, float] = {"requests": sum(counts[each] for each in outcomes)}
        if row["requests"]:
            # A client that asks an origin has no hits, although no cache missed.
            has_cache = len(client["way"]) > 1
            hit_bytes = sizes_bytes[number, 0] if has_cache else 0
            row["hit_rate"] = 100 * counts[number, 0] / row["requests"] if has_cache else 0.0
            row["ready_hit_rate"] = row["hit_rate"]
            row["byte_hit_rate"] = 100 * hit_bytes / sum(sizes_bytes[each] for each in outcomes)
        ledger.clients.append(row if ledger.record.valid else {})
        ledger.segments.append([])


def _enter(ledger: Ledger, client: NodeRecord, misses: int, count: int, size_bytes: int) -> None:
    """Enters a client's requests that so many caches missed, and that the next server answered."""
    asker = client["host"]
    for step, server in enumerate(client["way"][: misses + 1]):
        tally = ledger.served[server]
        tally.requests += count
        tally.requested_bytes += size_bytes
        tally.sent_bytes += size_bytes
        if step == misses:
            tally.hits += count
            tally.ready_hits += count
            tally.hit_bytes += size_bytes
        ledger.carried_bytes[server, asker] += size_bytes
        asker = server
