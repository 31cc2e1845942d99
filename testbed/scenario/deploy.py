"""From a run of a scenario to its deployment."""

import math
from collections.abc import Iterator
from dataclasses import replace
from random import Random
from typing import Any
from uuid import UUID

from cache_node.group.settings import PAGE_BYTES, GroupSettings
from cache_node.prefetch import PREFETCHES
from cache_node.settings import CacheSettings
from dashcore.errors import InputError
from dashcore.units import format_duration, format_rate, parse_span
from origin.titles import Title
from players.abr import buffer_capacity_s
from players.player import PlayerSettings
from testbed.deployment import Deployment, EdgePlan, Flow, Viewer, capacity_bytes, typical_segment_bytes
from testbed.scenario.edges import Event, cuts, lives
from testbed.scenario.links import Link
from testbed.scenario.schema import Client, Scenario
from testbed.scenario.sweep import Run, derive_seed
from testbed.scenario.values import MAX_TIME_S
from testbed.scenario.videos import title_of
from topologies import graph
from topologies.links import LinkModel, fixed
from topologies.rates import Timetable, Trace

FLOODED_DELAY_S = 0.001
"""Each way, on a flooded link that states no delay: that of 200 km of fibre. With none at all, TCP's answer to a
packet would reach the queue at the very moment when that packet's place fell free, which no real sender's can."""
_SLACK_S = 600.0
_SLOTS_PER_SEGMENT = 8


def deploy(run: Run) -> Deployment:
    scenario = run.scenario
    titles: dict[str, Title] = {}
    viewers: list[Viewer] = []
    access: list[LinkModel] = []
    for client, position, (folder, title) in _choices(run):
        number, titles[folder] = len(viewers) + 1, title
        host = graph.client_name(number)
        luck = Random(derive_seed(run.world_seed, host, "arrival"))
        settings = PlayerSettings(
            url=f"/{folder}/{title.manifest_name}",
            session=str(UUID(int=derive_seed(run.seed) << 96 | number, version=4)),
            abr=client.abr,
            abr_options=client.abr_options,
            buffer=client.buffer,
            startup=client.startup,
            start_s=client.start + position * client.every + luck.uniform(0, client.within),
            seed=derive_seed(run.seed, host),
            any_rung=client.any_rung,
        )
        server, *others = _servers(scenario, client.edge or number, luck)
        playing = client.player, client.player_options, client.command or ()
        viewers.append(Viewer(number, host, server, settings, title, *playing, others))
        access.append(scenario.access_of(client).model(derive_seed(run.world_seed, host)))
    if scenario.warmup >= (end_s := max(each.settings.start_s + each.title.duration_s for each in viewers)):
        raise InputError(f"warmup: it leaves nothing to measure, as the last viewer is done after about {end_s:.0f} s")
    topology = _topology(scenario, access, run.world_seed)
    flows = _flows(scenario, topology, run.world_seed)
    assumed_delays_s = {
        flow.link: FLOODED_DELAY_S
        for each, flow in zip(scenario.traffic, flows, strict=True)
        if flow.protocol == "udp" and not scenario.link_of(each).states_delay
    }
    topology = topology.with_delays(assumed_delays_s)
    return Deployment(
        topology=topology,
        titles=titles,
        origin_server=scenario.origin.server,
        cache_kind=scenario.cache_kind,
        cache=_cache(scenario, list(titles.values())),
        viewers=viewers,
        flows=flows,
        congestion_control=scenario.topology.congestion_control,
        seed=run.seed,
        expected_s=max(map(_last_request_s, viewers)),
        deadline_s=scenario.deadline or _deadline_s(topology, viewers, flows, scenario.events),
        edges=_edges(scenario, list(titles.values())),
        aggregator_bytes=scenario.edges.aggregator,
        assumed_delays_s=assumed_delays_s,
    )


def _choices(run: Run) -> Iterator[tuple[Client, int, tuple[str, Title]]]:
    """Each viewer's entry, its place in that entry, and its title with its folder on the origin."""
    scenario, catalogue = run.scenario, run.scenario.catalogue
    seed = derive_seed(run.world_seed, "catalogue")
    drawn = iter(catalogue.draw(scenario.video, scenario.client_count, seed) if catalogue else ())
    folders: dict[Title, str] = {}
    for client in scenario.clients:
        for position in range(client.count):
            if catalogue and not client.video:
                rank, title = next(drawn)
                yield client, position, (f"title{rank}", title)
            else:
                title = title_of(client.video or scenario.video)
                yield client, position, (folders.setdefault(title, f"video{len(folders) + 1}"), title)


def _servers(scenario: Scenario, turn: int, luck: Random) -> list[str]:
    """A viewer's own first. The others are shuffled, so that a dead edge's clients spread over the rest."""
    if scenario.topology.kind != "edge-group":
        return [graph.ORIGIN if scenario.cache_kind == "none" else graph.CACHE]
    edges = [graph.edge_name(number + 1) for number in range(scenario.edges.count)]
    own = edges.pop((turn - 1) % len(edges))
    return [own, *luck.sample(edges, len(edges))] if scenario.events else [own]


def _edges(scenario: Scenario, titles: list[Title]) -> list[EdgePlan]:
    if scenario.topology.kind != "edge-group":
        return []
    edges, plans = scenario.edges, []
    slot_bytes = 2 ** min(max(round(math.log2(typical_segment_bytes(titles) / _SLOTS_PER_SEGMENT)), 12), 18)
    for number, capacity in enumerate(edges.capacities or [scenario.cache.capacity] * edges.count, 1):
        # As in any cache here, a fetch may take for ever, unless the edge is known to lose its way upstream.
        timeout_s = edges.patience if cuts(scenario.events, number) else None
        timers = edges.announce, edges.silence, edges.lease, edges.patience, timeout_s
        group = GroupSettings(edges.mode == "distributed", slot_bytes, *timers)
        size_bytes = capacity_bytes(capacity, titles)
        if size_bytes < 2 * PAGE_BYTES:
            raise InputError(f"cache.capacity: memcached needs 2MiB at least, and {capacity} is less")
        plans.append(EdgePlan(graph.edge_name(number), size_bytes, lives(scenario.events, number), group))
    return plans


def _channel(link: Link) -> dict[str, Any]:
    """A link as a Markov chain. One that is not a chain becomes the nearest thing that says nothing of its future."""
    if link.markov:
        return link.markov.model_dump(exclude_none=True)
    model = link.model(0)
    assert model.rate
    if model.steady:
        return {"rates": [format_rate(model.rate.peak_bps)]}
    # Six levels around the mean, which is rounded to a power of two so that like traces share a solved model.
    step_bps = 250_000 * 2.0 ** max(round(math.log2(model.rate.lasting_bps / 3.5 / 250_000)), -4)
    return {"rates": [format_rate(step_bps * level) for level in range(1, 7)]}


def _cache(scenario: Scenario, titles: list[Title]) -> CacheSettings:
    settings = scenario.cache.model_dump(exclude={"kind", "model"})
    settings |= {f"{role}_options": scenario.cache.options_of(role) for role in ("eviction", "response")}
    if PREFETCHES.find(scenario.cache.prefetch).takes_model:
        client = scenario.clients[0]
        model: dict[str, Any] = {"abr": client.abr, "abr_options": client.abr_options, "buffer": client.buffer}
        for name, link in ("access", scenario.access_of(client)), ("backhaul", scenario.topology.backhaul):
            model |= {name: _channel(link), f"{name}_rtt": format_duration(2 * link.delay)}
        model["expect"] = [
            (list(rates), time_s)
            for rates, time_s in dict.fromkeys((tuple(each.bitrates_bps), each.segment_s) for each in titles)
        ]
        settings["prefetch_options"] = model | settings["prefetch_options"]
    return CacheSettings(origin="", **settings)


def _topology(scenario: Scenario, access: list[LinkModel], seed: int) -> graph.Topology:
    described = scenario.topology
    backhaul = described.backhaul.model(derive_seed(seed, "backhaul"))
    if scenario.cache_kind == "none":
        return graph.direct(access, backhaul if described.kind == "lan" else None)
    if described.kind == "edge-group":
        uplinks = [described.uplink.model(derive_seed(seed, "uplink", at)) for at in range(scenario.edges.count)]
        uplinks = [
            replace(each, outages=[*each.outages, *cuts(scenario.events, at)]) for at, each in enumerate(uplinks, 1)
        ]
        port = described.lan.model(derive_seed(seed, "lan")) if described.lan else LinkModel()
        aggregation = described.aggregation.model(derive_seed(seed, "aggregation"))
        return graph.edge_group(access, port, uplinks, aggregation, backhaul)
    if described.lan:
        port = described.lan.model(derive_seed(seed, "lan"))
    elif all(isinstance(model.rate, Timetable) for model in access):
        # In the study every link, the cache's too, has the same rate.
        port = LinkModel(fixed(max(model.rate.peak_bps for model in access if model.rate)))
    else:
        port = LinkModel()
    return graph.lan(access, port, backhaul)


def _flows(scenario: Scenario, topology: graph.Topology, seed: int) -> list[Flow]:
    flows: list[Flow] = []
    for each in scenario.traffic:
        name = "backhaul" if each.link == "backhaul" else f"access{each.client}"
        sink = next(link.lower for link in topology.links if link.name == name)
        if sink in topology.switches:
            if graph.BYSTANDER not in topology.hosts:
                topology.add_host(graph.BYSTANDER, sink, graph.BYSTANDER, LinkModel())
            sink = graph.BYSTANDER
        source = f"source{len(flows) + 1}"
        topology.sources.setdefault(name, []).append(source)
        sending = each.protocol, each.start, each.rate, each.volume, each.duration
        flows.append(Flow(source, sink, name, *sending, derive_seed(seed, source)))
    return flows


def _last_request_s(viewer: Viewer) -> float:
    title = viewer.title
    ahead_s = (
        buffer_capacity_s(parse_span(viewer.settings.buffer), title.segment_s) if viewer.player == "testbed" else 0
    )
    return viewer.settings.start_s + max(title.duration_s - ahead_s, title.duration_s / 4)


def _deadline_s(topology: graph.Topology, viewers: list[Viewer], flows: list[Flow], events: list[Event]) -> float:
    """Twice the time to play, and to carry every viewer's top rung, and to wait out every flood and outage."""
    bits = [viewer.title.bitrates_bps[-1] * viewer.title.duration_s for viewer in viewers]
    shared_bits = sum(bits) + sum(8 * (flow.volume_bytes or 0) for flow in flows if flow.protocol == "tcp")
    slowest_s = 0.0
    for link in topology.links:
        model, rate = link.model, link.model.rate
        if rate:
            # Mathis et al.: what TCP gets through a lossy link.
            lossy_bps = (
                1e4 / (max(2 * model.delay_s, 0.2) * model.loss**0.5) * (1 - model.loss) ** 8 if model.loss else 1e12
            )
            carry_s = (max(bits) if link.name.startswith("access") else shared_bits) / min(rate.lasting_bps, lossy_bps)
            wait_s = rate.duration_s if isinstance(rate, Trace) else 0.0
            wait_s += rate.changes[-1][0] if isinstance(rate, Timetable) else 0.0
            slowest_s = max(
                slowest_s, carry_s + wait_s + sum(end - start for start, end in model.outages if end < MAX_TIME_S)
            )
    play_s = max(viewer.settings.start_s + viewer.title.duration_s for viewer in viewers)
    play_s += max((each.at for each in events), default=0)
    trips_s = sum(viewer.title.duration_s / viewer.title.segment_s for viewer in viewers[:1]) * 20
    trips_s *= max(link.model.delay_s + link.model.jitter_s for link in topology.links)
    return 2 * (play_s + slowest_s + trips_s + sum(flow.length_s or 0 for flow in flows)) + _SLACK_S
