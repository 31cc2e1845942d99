"""From a run of a scenario to its deployment."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from random import Random
from typing import Any, NamedTuple
from uuid import UUID

from dashcore.errors import InputError
from dashcore.text import naming
from origin.titles import Title, typical_segment_bytes
from players.player import PlayerSettings
from testbed.deployment import Deployment
from testbed.roles import Role
from testbed.roles.traffic import TrafficRole
from testbed.roles.viewer import ViewerRole
from testbed.scenario.deadline import deadline_s
from testbed.scenario.layout import Placing, Seat
from testbed.scenario.run_network import RunNetwork
from testbed.scenario.schema import ClientSection, Scenario
from testbed.scenario.seeds import derive_seed
from testbed.scenario.sweep import Run
from testbed.scenario.videos import title_of
from topologies.graph import client_name


class _Arrival(NamedTuple):
    client: ClientSection
    start_s: float
    seat: Seat
    folder: str
    title: Title


def deploy(run: Run) -> Deployment:
    scenario, arrivals = run.scenario, list(_arrivals(run))
    if scenario.warmup >= (end_s := max(each.start_s + each.title.duration_s for each in arrivals)):
        raise InputError(f"warmup: it leaves nothing to measure, as the last viewer is done after about {end_s:.0f} s")
    network = RunNetwork(scenario, [(each.seat, scenario.access_of(each.client)) for each in arrivals], run.world_seed)
    titles = {each.folder: each.title for each in arrivals}
    placings = list(_placings(scenario, network, arrivals, titles))
    viewers = [_viewer(run, number, each, network) for number, each in enumerate(arrivals, 1)]
    roles = [(each.node.role, _placed(each)) for each in placings]
    roles += [("viewer", each) for each in viewers]
    roles += [("traffic", TrafficRole(flow.source, number, flow)) for number, flow in enumerate(network.flows, 1)]
    deployment = Deployment(
        topology=network.topology,
        roles=[role for _, role in roles],
        flows=network.flows,
        congestion_control=scenario.topology.congestion_control,
        seed=run.seed,
        typical_segment_bytes=typical_segment_bytes(titles.values()),
        expected_s=max(viewer.last_request_s for viewer in viewers),
        assumed_delays_s=network.assumed_delays_s,
        record=_record(network, roles, scenario.plan.layout.notes),
    )
    depth = max(each.depth for each in placings)
    return replace(deployment, deadline_s=scenario.deadline or deadline_s(deployment, scenario.events, depth))


def _arrivals(run: Run) -> Iterator[_Arrival]:
    scenario, catalogue, first = run.scenario, run.scenario.catalogue, 1
    seed = derive_seed(run.world_seed, "catalogue")
    drawn = iter(catalogue.draw(scenario.video, scenario.client_count, seed) if catalogue else ())
    folders: dict[Title, str] = {}
    for client in scenario.clients:
        luck = [Random(derive_seed(run.world_seed, client_name(first + at), "arrival")) for at in range(client.count)]
        starts_s = [client.start + at * client.every + own.uniform(0, client.within) for at, own in enumerate(luck)]
        for start_s, seat in zip(starts_s, scenario.plan.seats(client, first, luck), strict=True):
            if catalogue and not client.video:
                rank, title = next(drawn)
                yield _Arrival(client, start_s, seat, f"title{rank}", title)
            else:
                title = title_of(client.video or scenario.video)
                yield _Arrival(client, start_s, seat, folders.setdefault(title, f"video{len(folders) + 1}"), title)
        first += client.count


def _viewer(run: Run, number: int, arrival: _Arrival, network: RunNetwork) -> ViewerRole:
    host, client = client_name(number), arrival.client
    settings = PlayerSettings(
        url=f"/{arrival.folder}/{arrival.title.manifest_name}",
        session=str(UUID(int=derive_seed(run.seed) << 96 | number, version=4)),
        abr=client.abr,
        abr_options=client.abr_options,
        buffer=client.buffer,
        startup=client.startup,
        start_s=arrival.start_s,
        seed=derive_seed(run.seed, host),
        any_rung=client.any_rung,
    )
    servers = [network.hosts[name] for name in arrival.seat.servers]
    return ViewerRole(
        host, servers, settings, arrival.title, client.player, client.player_options, client.command or ()
    )


def _placings(
    scenario: Scenario, network: RunNetwork, arrivals: Sequence[_Arrival], titles: Mapping[str, Title]
) -> Iterator[Placing]:
    plan, viewers, clients = scenario.plan, Counter[str](), dict[str, ClientSection]()
    for each in arrivals:
        for name in each.seat.servers[0], *plan.above(each.seat.servers[0]):
            viewers[name] += 1
            clients.setdefault(name, each.client)
    for name, node in plan.nodes.items():
        host, upstream = network.hosts[name], network.hosts.get(plan.upstream.get(name, ""), "")
        way_up = [network.sections[hop.link.name] for hop in network.topology.path(upstream, host)] if upstream else []
        above = upstream, len(list(plan.above(name))), way_up
        below = viewers[name], clients.get(name, scenario.clients[0])
        yield Placing(host, node, scenario, titles, *above, *below, name if plan.routed else None)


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
