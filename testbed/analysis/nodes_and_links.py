"""One run's rows of caches.csv and links.csv."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from dashcore.events import Record
from testbed.accounting.ledger import Ledger
from testbed.analysis.itinerary import Itinerary
from testbed.folder.queue_log import QUEUE_LOG, QueueMeasured
from testbed.folder.run_record import LinkRecord, NodeRecord, RunRecord
from topologies.graph import Link, Topology, client_name
from topologies.links import GOODPUT, LinkModel


class CacheRow(NamedTuple):
    """A row of caches.csv. After `policy` come the metrics of `CACHE_METRICS`, which says what each means.

    There is a row for each run and cache. It counts media segments, audio included. A transfer is recorded by whoever
    asked for it, so what one tier sent is exactly what the next received. A request that joins another's fetch is a
    miss here, so an aggregator's `hit_rate` can be lower than the `aggregator_hit_rate` of `summary.csv`.
    """

    cache: str
    """Its name."""
    tier: int
    """1 if no other cache asks it, and else one above the highest that does."""
    upstream: str
    """The node that it asks."""
    policy: str | None
    """Its prefetch policy."""
    requests: int
    hit_rate: float | None
    byte_hit_rate: float | None
    received_bytes: int
    sent_bytes: int
    ready_hit_rate: float | None
    prefetch_requests: int
    wasted_bytes: int
    requested_bytes: int


class LinkRow(NamedTuple):
    """A row of links.csv.

    There is a row for each run and link. Background traffic, retransmissions and what the edges of a group send each
    other count only in `queue_delay_s` and `marks`.

    `queue_delay_s` covers all that the queue took in, with packets that were dropped after waiting. So where each flow
    has a queue of its own, a flood sets the mean although the video waits far less. With real packets it follows from
    Little's law and up to about 2,000 samples of the backlog, taken at random moments. A link that is seldom busy gets
    few samples that count, so use repeats there.
    """

    link: str
    """Its name."""
    upper: str
    """The end at which video enters it."""
    lower: str
    """The other end."""
    rate_mbps: float | None
    """Its rate. Empty if that varies, or if the link is unshaped."""
    media_bytes: float
    """The media segments that crossed it. If they cross it both ways, the busier way counts."""
    media_mbps: float | None
    """Their mean rate, from the end of the warm-up to the end of the run."""
    load: float | None
    """That rate with its headers, in percent of `rate_mbps`."""
    trace: str | None
    """The trace that the link was given or drew."""
    trace_offset_s: float
    """Where in that trace the run started."""
    queue_delay_s: float | None
    """The mean time that a packet spent in the queue toward the viewers after the warm-up, weighted by size. Empty if
    the link is unshaped or carried nothing that way. The simulator also leaves it empty on some links, such as one with
    a flood."""
    marks: int | None
    """The packets that this queue marked by ECN."""


_HIT_RATES = ["hit_rate", "byte_hit_rate", "ready_hit_rate"]
CACHE_COLUMNS = CacheRow._fields
LINK_COLUMNS = LinkRow._fields
TRACE_COLUMNS = ("trace", "trace_offset_s")
"""What a link drew. They are there to group by, and are neither conditions nor results."""


def _percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _names_by_host(ledger: Ledger) -> dict[str, str]:
    return {node["host"]: node["name"] for node in ledger.record.nodes}


def parents_of(cache: NodeRecord) -> list[str]:
    """Returns a cache's parents. Unless it has several, that is the first host that it asks, and the rest are peers."""
    return list(cache.get("parents", cache["asks"][:1]))


def _tiers(ledger: Ledger) -> dict[str, int]:
    """Returns each cache's tier: 1 if no other cache asks it, and else one above the highest that does."""
    tiers = dict.fromkeys(ledger.caches, 1)
    waiting = list(ledger.caches)
    while waiting:
        child = waiting.pop()
        for parent in parents_of(ledger.caches[child]):
            if parent in tiers and tiers[parent] <= tiers[child]:
                tiers[parent] = tiers[child] + 1
                waiting.append(parent)
    return tiers


def cache_rows(ledger: Ledger) -> Iterator[CacheRow]:
    """Yields a row for each cache, in the order of the run's nodes."""
    names = _names_by_host(ledger)
    tiers = _tiers(ledger)
    for host in names:
        if host not in ledger.caches:
            continue
        node = ledger.caches[host]
        tally = ledger.served[host]
        upstream = node["asks"][0]
        row = CacheRow(
            cache=node["name"],
            tier=tiers[host],
            upstream=names[upstream],
            policy=node.get("prefetch"),
            requests=tally.requests,
            hit_rate=_percent(tally.hits, tally.requests),
            byte_hit_rate=_percent(tally.hit_bytes, tally.requested_bytes),
            received_bytes=sum(ledger.carried_bytes[parent, host] for parent in parents_of(node)),
            sent_bytes=tally.sent_bytes,
            ready_hit_rate=_percent(tally.ready_hits, tally.requests),
            prefetch_requests=tally.prefetch_requests,
            wasted_bytes=ledger.wasted_bytes[host],
            requested_bytes=tally.requested_bytes,
        )
        yield row._replace(**_unknown_cells(ledger, host, upstream))


def _unknown_cells(ledger: Ledger, cache: str, upstream: str) -> dict[str, Any]:
    """Returns the cells of a cache's row that a program of the user's leaves empty."""
    names = []
    if ledger.served[cache].unknown_outcomes:
        names += _HIT_RATES
    if (upstream, cache) in ledger.foreign.unlogged:
        names += ["received_bytes", "wasted_bytes"]
    if ledger.foreign.has_unlogged_asker(cache):
        names += [*_HIT_RATES, "requests", "requested_bytes", "prefetch_requests", "sent_bytes"]
    return dict.fromkeys(names, math.nan)


def recorded_topology(record: RunRecord) -> Topology:
    """Returns as much of a run's network as finding its paths needs. The links have no settings."""
    graph = record.graph
    links = [Link(name, upper, lower, LinkModel()) for upper, lower, name, _ in graph["links"]]
    ends = {link.upper for link in links} | {link.lower for link in links}
    switches = list(ends - {node["host"] for node in record.nodes})
    routes = {(server, router): tuple(way) for server, router, way in graph["routes"]}
    routers = [router for _, router in routes]
    return Topology([], switches, links, routers=routers, routes=routes, stays=graph.get("stays", {}))


def _bytes_by_place(ledger: Ledger, viewer: str) -> Counter[tuple[str, str | None]]:
    """Returns the media bytes that a viewer who moves has received, by their server and by where the viewer was."""
    hosts = {name: host for host, name in _names_by_host(ledger).items()}
    events = ledger.events(viewer)
    itinerary = Itinerary(ledger, viewer)
    received: Counter[tuple[str, str | None]] = Counter()
    for each in events["SegmentReceived"] + events["RequestCut"] + events["RequestFailed"]:
        if each["size_bytes"]:
            server = hosts[each["server"]]
            received[server, itinerary.place_of(each, server)] += each["size_bytes"]
    return received


def _bytes_by_link(ledger: Ledger) -> dict[tuple[str, bool], float]:
    """Follows each transfer along its route. Returns the bytes by link, and by whether they went downward."""
    carried: dict[tuple[str, bool], float] = defaultdict(int)
    topology = recorded_topology(ledger.record)
    if not topology.links:
        return carried
    for (server, asker), size_bytes in ledger.carried_bytes.items():
        if asker not in topology.stays:
            for link, downward in topology.path(server, asker):
                carried[link.name, downward] += size_bytes
    for viewer in topology.stays:
        for (server, place), size_bytes in _bytes_by_place(ledger, viewer).items():
            for link, downward in topology.path(server, viewer, place):
                carried[link.name, downward] += size_bytes
    for server, asker in ledger.foreign.unlogged:
        for link, _ in topology.path(server, asker):
            carried[link.name, True] = carried[link.name, False] = math.nan
    return carried


def _trace_of(record: RunRecord, link: str) -> dict[str, Any]:
    """Returns a link's `TRACE_COLUMNS`. They are empty if it had no trace, or if the run did not record it."""
    settings = (record.link_settings or {}).get(link, LinkRecord())
    return {"trace": settings.get("trace"), "trace_offset_s": settings.get("trace_offset_s", math.nan)}


def viewer_traces(record: RunRecord, count: int) -> list[dict[str, Any]]:
    """Returns for each of a run's viewers the `TRACE_COLUMNS` of its access link."""
    link_to = {lower: name for _, lower, name, _ in record.graph["links"]}
    return [_trace_of(record, link_to.get(client_name(number), "")) for number in range(1, count + 1)]


def _queues_by_link(ledger: Ledger) -> dict[str, Record]:
    """Returns what was measured of each queue. A link without a rate has none, and nor has a run of an old release."""
    queues = {}
    for log in ledger.folder.glob(f"{QUEUE_LOG}*.jsonl"):
        for queue in ledger.events(log.stem, whole=True)[QueueMeasured.__name__]:
            queues[queue["link"]] = queue
    return queues


def link_rows(ledger: Ledger) -> Iterator[LinkRow]:
    """Yields a row for each link. Of one that carries media both ways, the busier way counts."""
    if not ledger.carried_bytes:
        return
    names = _names_by_host(ledger)
    carried = _bytes_by_link(ledger)
    queues = _queues_by_link(ledger)
    time_s = ledger.record.duration_s - ledger.warmup_s
    for upper, lower, name, rate_bps in ledger.record.graph["links"]:
        size_bytes = max(carried[name, True], carried[name, False])
        media_mbps = None
        load = None
        if time_s > 0:
            media_mbps = 8e-6 * size_bytes / time_s
            if rate_bps:
                load = _percent(media_mbps, 1e-6 * GOODPUT * rate_bps)
        queue = queues.get(name, {})
        yield LinkRow(
            link=name,
            upper=names.get(upper, upper),
            lower=names.get(lower, lower),
            rate_mbps=rate_bps / 1e6 if rate_bps else rate_bps,
            media_bytes=size_bytes,
            media_mbps=media_mbps,
            load=load,
            queue_delay_s=queue.get("delay_s"),
            marks=queue.get("marks"),
            **_trace_of(ledger.record, name),
        )
