"""From a run of a scenario to its deployment."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from uuid import UUID

from cache_node.prefetch import PREFETCHES
from dashcore.errors import InputError
from dashcore.text import naming
from origin.titles.title import Title, typical_segment_bytes
from players.session.player import PlayerSettings
from testbed.deployment import Deployment
from testbed.planning.deploying.audience import Arrival, Audience
from testbed.planning.deploying.deadline import deadline_s
from testbed.planning.deploying.run_network import RunNetwork
from testbed.planning.deploying.unused import notes_on_unused
from testbed.planning.sweeping.sweep import Run
from testbed.roles import Role
from testbed.roles.traffic import TrafficRole
from testbed.roles.viewer import ViewerRole
from testbed.scenario.layout import Placing
from testbed.scenario.schema import CacheSection, Scenario
from testbed.scenario.seeds import derive_seed
from topologies.graph import client_name

_LINGER_S = 60.0
"""How long a run goes on after a viewer has gone, so that what is still prefetched for them counts as waste."""


def deploy(run: Run) -> Deployment:
    scenario, audience = run.scenario, Audience(run.scenario, run.world_seed)
    arrivals = audience.arrivals
    if scenario.warmup and scenario.warmup >= (end_s := max(each.end_s for each in arrivals)):
        raise InputError(f"warmup: it leaves nothing to measure, as the last viewer is done after about {end_s:.0f} s")
    network = RunNetwork(scenario, [(each.seat, scenario.access_of(each.client)) for each in arrivals], run.world_seed)
    titles = {each.folder: each.title for each in arrivals}
    placings = [
        each._replace(seed=derive_seed(run.seed, each.host), library=audience.library)
        for each in _placings(run, network, arrivals, titles)
    ]
    viewers = [_viewer(run, number, each, network) for number, each in enumerate(arrivals, 1)]
    roles = [(each.node.role, _placed(each)) for each in placings]
    roles += [("viewer", each) for each in viewers]
    roles += [("traffic", TrafficRole(flow.source, number, flow)) for number, flow in enumerate(network.flows, 1)]
    notes = [*scenario.plan.layout.notes, *audience.notes, *notes_on_unused(scenario, run.point.swept)]
    deployment = Deployment(
        topology=network.topology,
        roles=[role for _, role in roles],
        flows=network.flows,
        congestion_control=scenario.topology.congestion_control,
        seed=run.seed,
        typical_segment_bytes=_typical_segment_bytes(arrivals),
        expected_s=max(viewer.last_request_s for viewer in viewers),
        assumed_delays_s=network.assumed_delays_s,
        record=_record(network, roles, notes) | _scores(titles),
    )
    depth = max(each.depth for each in placings)
    return replace(deployment, deadline_s=scenario.deadline or deadline_s(deployment, scenario.events, depth))


def _typical_segment_bytes(arrivals: Sequence[Arrival]) -> float:
    """Returns that of the middle rung, or less if a viewer keeps to a lower one or is sent chunks."""
    sizes_bytes = []
    for title in {each.title for each in arrivals}:
        share = (title.publishing.chunk_s or title.segment_s) / title.segment_s
        sizes_bytes.append(share * typical_segment_bytes([title]))
    for arrival in arrivals:
        rung = arrival.client.abr_options.get("rung", 0)
        if arrival.client.abr == "fixed" and isinstance(rung, int):
            sizes_bytes.append(arrival.title.bitrates_bps[rung] * arrival.title.segment_s / 8)
    return min(sizes_bytes)


def _our_caches(scenario: Scenario, arrival: Arrival) -> list[CacheSection]:
    """Returns those on a viewer's way to its origin that run our policies."""
    first = arrival.seat.servers[0]
    caches = (scenario.plan.nodes[name].cache for name in (first, *scenario.plan.above(first)))
    return [cache for cache in caches if cache and cache.kind == "testbed"]


def _is_prefetched(scenario: Scenario, arrival: Arrival) -> bool:
    return any(cache.prefetch != "none" for cache in _our_caches(scenario, arrival))


def _announces(scenario: Scenario, arrival: Arrival) -> bool:
    """With nothing announced, a policy that follows announcements would be the same as no prefetching."""
    if arrival.client.announce is not None:
        return arrival.client.announce
    caches = _our_caches(scenario, arrival)
    is_followed = any(PREFETCHES.find(cache.prefetch).follows_announcements for cache in caches)
    return is_followed and scenario.origin.hints == "none"


def _scores(titles: Mapping[str, Title]) -> dict[str, Any]:
    """Each table once, with the folders of the titles that have it."""
    folders: dict[Title, list[str]] = {}
    for folder, title in titles.items():
        if title.vmaf:
            folders.setdefault(title, []).append(folder)
    return {"vmaf": [{"titles": names, "scores": title.vmaf} for title, names in folders.items()]} if folders else {}


def _session_id(run: Run, number: int) -> str:
    return str(UUID(int=derive_seed(run.seed) << 96 | number, version=4))


def _viewer(run: Run, number: int, arrival: Arrival, network: RunNetwork) -> ViewerRole:
    host, client = client_name(number), arrival.client
    settings = PlayerSettings(
        url=f"/{arrival.folder}/{arrival.title.manifest_name}",
        session=_session_id(run, number),
        abr=client.abr,
        abr_options=client.abr_options,
        buffer=client.buffer,
        startup=client.startup,
        start_s=arrival.start_s,
        seed=derive_seed(run.seed, host),
        any_rung=client.any_rung,
        init_segments=client.init_segments,
        habits=arrival.habits,
        announce=_announces(run.scenario, arrival),
        sizes_bytes=arrival.title.period_sizes_bytes if client.knows_sizes else (),
        latency_s=client.latency,
        catch_up=client.catch_up,
        chunked=bool(arrival.title.publishing.chunk_s),
        linger_s=_LINGER_S if arrival.habits.acts and _is_prefetched(run.scenario, arrival) else 0.0,
    )
    if client.player != "testbed":
        # Left in, what a real player does not read would make the runs of a sweep look different.
        settings = PlayerSettings(settings.url, settings.session, start_s=arrival.start_s, startup=client.startup)
    servers = [network.hosts[name] for name in arrival.seat.servers]
    return ViewerRole(
        host, servers, settings, arrival.title, client.player, client.player_options, client.command or ()
    )


def _placings(
    run: Run, network: RunNetwork, arrivals: Sequence[Arrival], titles: Mapping[str, Title]
) -> Iterator[Placing]:
    scenario = run.scenario
    plan = scenario.plan
    viewers = Counter[str]()
    # By node, and then by the identity of the viewers' entry in [[clients]].
    sessions: defaultdict[str, defaultdict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for number, arrival in enumerate(arrivals, 1):
        servers = arrival.seat.servers
        above = list(plan.above(servers[0]))
        viewers.update([servers[0], *above])
        session = _session_id(run, number)
        for name in *servers, *above:
            sessions[name][id(arrival.client)].append(session)
    clients = {id(client): client for client in scenario.clients}
    for name, node in plan.nodes.items():
        host = network.hosts[name]
        upstream = network.hosts.get(plan.upstream.get(name, ""), "")
        hops = network.topology.path(upstream, host) if upstream else []
        yield Placing(
            host=host,
            node=node,
            scenario=scenario,
            titles=titles,
            upstream=upstream,
            depth=len(list(plan.above(name))),
            way_up=[network.sections[hop.link.name] for hop in hops],
            viewers=viewers[name],
            sessions=[(clients[identity], ids) for identity, ids in sessions[name].items()],
            own_name=name if plan.routed else None,
        )


def _placed(placing: Placing) -> Role:
    role = placing.scenario.plan.roles[placing.node.name]
    try:
        return role.place(placing)
    except TypeError as error:
        if not placing.node.options:
            raise
        with naming(f"the node {placing.node.name!r}"):
            raise InputError(f"role_options: {error}") from None


def _record(network: RunNetwork, roles: Sequence[tuple[str, Role]], notes: Sequence[str]) -> dict[str, Any]:
    """`topology` is for people, and `graph` for the analysis."""
    topology = network.topology
    nodes = [
        {"host": role.host, "name": topology.name_of(role.host), "role": name, "asks": role.asks, **role.described()}
        for name, role in roles
    ]
    links = [
        [link.upper, link.lower, link.name, link.model.rate.peak_bps if link.model.rate and link.model.steady else None]
        for link in topology.links
    ]
    graph = {"nodes": nodes, "links": links, "routes": [[*pair, way] for pair, way in topology.routes.items()]}
    return {
        "topology": topology.outline(),
        "graph": graph,
        "assumed_delays_s": network.assumed_delays_s,
        "notes": notes,
    }
