"""One run's rows of caches.csv and links.csv."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from testbed.accounting.ledger import Ledger
from topologies.graph import Link, Topology
from topologies.links import GOODPUT, LinkModel

CACHE_METRICS = {
    "requests": "Requests",
    "hit_rate": "Hit rate (%)",
    "byte_hit_rate": "Byte hit rate (%)",
    "received_bytes": "Received bytes",
    "sent_bytes": "Sent bytes",
    "ready_hit_rate": "Ready hit rate (%)",
    "prefetch_requests": "Children's prefetches",
    "wasted_bytes": "Wasted bytes",
    "requested_bytes": "Requested bytes",
}
CACHE_COLUMNS = ("cache", "tier", "upstream", "policy", *CACHE_METRICS)
LINK_COLUMNS = ("link", "upper", "lower", "rate_mbps", "media_bytes", "media_mbps", "load")


def _percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _tiers(ledger: Ledger) -> dict[str, int]:
    """A cache that no other asks is of tier 1, and any other is one above the highest that asks it."""
    tiers = dict.fromkeys(ledger.caches, 1)
    for host in ledger.caches:
        while (parent := ledger.caches[host]["asks"][0]) in tiers and tiers[parent] <= tiers[host]:
            tiers[parent], host = tiers[host] + 1, parent
    return tiers


def cache_rows(ledger: Ledger) -> Iterator[tuple[Any, ...]]:
    names, tiers = {node["host"]: node["name"] for node in ledger.record["graph"]["nodes"]}, _tiers(ledger)
    for host in filter(tiers.__contains__, names):
        node, tally = ledger.caches[host], ledger.served[host]
        upstream = node["asks"][0]
        yield (
            *(node["name"], tiers[host], names[upstream], node.get("prefetch"), tally.requests),
            *(_percent(tally.hits, tally.requests), _percent(tally.hit_bytes, tally.requested_bytes)),
            *(ledger.carried_bytes[upstream, host], tally.sent_bytes, _percent(tally.ready_hits, tally.requests)),
            *(tally.prefetch_requests, ledger.wasted_bytes[host], tally.requested_bytes),
        )


def link_rows(ledger: Ledger) -> Iterator[tuple[Any, ...]]:
    """Of a link that carries media both ways, the busier way counts."""
    graph = ledger.record["graph"]
    names = {node["host"]: node["name"] for node in graph["nodes"]}
    links = [Link(name, upper, lower, LinkModel()) for upper, lower, name, _ in graph["links"]]
    switches = list({end for link in links for end in (link.upper, link.lower)} - names.keys())
    routes = {(server, router): tuple(way) for server, router, way in graph["routes"]}
    topology = Topology([], switches, links, routers=[router for _, router in routes], routes=routes)
    carried: Counter[tuple[str, bool]] = Counter()
    for (server, asker), size_bytes in ledger.carried_bytes.items() if links else ():
        for link, downward in topology.path(server, asker):
            carried[link.name, downward] += size_bytes
    time_s = ledger.record.get("duration_s", 0) - ledger.warmup_s
    for upper, lower, name, rate_bps in graph["links"] if ledger.carried_bytes else ():
        size_bytes = max(carried[name, True], carried[name, False])
        mbps = 8e-6 * size_bytes / time_s if time_s > 0 else None
        load = _percent(mbps, 1e-6 * GOODPUT * rate_bps) if mbps is not None and rate_bps else None
        yield (
            name,
            names.get(upper, upper),
            names.get(lower, lower),
            rate_bps and rate_bps / 1e6,
            size_bytes,
            mbps,
            load,
        )
