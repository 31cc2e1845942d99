from random import Random

from cache_node.prefetch import PREFETCHES
from dashcore.errors import InputError
from dashcore.text import naming
from testbed.scenario.edges import cuts, lives
from testbed.scenario.layout import Cable, Layout, Node, Seat, TopologyKind
from testbed.scenario.links import LinkSection
from testbed.scenario.schema import ClientSection
from topologies.graph import AGGREGATOR, GROUP, LAN, ORIGIN, edge_name


class EdgeGroup(TopologyKind):
    """Edges share the group's network with the aggregator. All clients are on one switch, so any can change edges."""

    keys = ("edges", "events", "clients.edge")

    def layout(self) -> Layout:
        self._check()
        scenario, topology, events = self.scenario, self.scenario.topology, self.scenario.events
        nodes = [Node(ORIGIN, "origin"), Node(AGGREGATOR, "aggregator", parent=ORIGIN)]
        cables = [
            Cable("backhaul", (ORIGIN, AGGREGATOR), topology.backhaul),
            Cable("aggregation", (AGGREGATOR, GROUP), topology.aggregation),
        ]
        for number, capacity in enumerate(
            scenario.edges.capacities or [scenario.cache.capacity] * scenario.edges.count, 1
        ):
            name, down = edge_name(number), cuts(events, number)
            options = {"capacity": capacity, "lives": lives(events, number), "is_cut": bool(down)}
            nodes.append(Node(name, "edge", scenario.cache, AGGREGATOR, options))
            uplink = topology.uplink.model_copy(update={"outages": [*topology.uplink.outages, *down]})
            cables.append(Cable(f"uplink{number}", (GROUP, name), uplink, ("uplink", number - 1)))
            cables.append(Cable(f"lan{number}", (name, LAN), topology.lan or LinkSection(), ("lan",)))
        return Layout(nodes, cables, [LAN, GROUP])

    def seat(self, client: ClientSection, number: int, luck: Random) -> Seat:
        """The others are shuffled, so that a dead edge's clients spread over the rest."""
        edges = [edge_name(at + 1) for at in range(self.scenario.edges.count)]
        own = edges.pop(((client.edge or number) - 1) % len(edges))
        return Seat(LAN, [own, *luck.sample(edges, len(edges))] if self.scenario.events else [own])

    def _check(self) -> None:
        scenario = self.scenario
        cache, count, events = scenario.cache, scenario.edges.count, scenario.events
        if cache.kind != "testbed":
            raise InputError('cache.kind: the edges of a group are of the kind "testbed"')
        if cache.eviction not in ("lru", PREFETCHES.find(cache.prefetch).eviction):
            raise InputError("cache.eviction: an edge's store is memcached, which evicts by LRU")
        if cache.response != "exact":
            raise InputError('cache.response: an edge cannot see which other rungs its group holds; use "exact"')
        if cache.preload or cache.admission != "all":
            raise InputError("cache: an edge's store is memcached, which takes no preload and no admission policy")
        if cache.flush_on_new_session:
            raise InputError("cache.flush_on_new_session: an edge cannot empty the group's stores")
        named = {"clients": [each.edge or 0 for each in scenario.clients], "events": [each.edge for each in events]}
        for key, edges in named.items():
            for number, edge in enumerate(edges, 1):
                if edge > count:
                    raise InputError(f"{key}.{number}.edge: there are only {count} edges")
        with naming("events"):
            if None not in [lives(events, edge)[-1].end_s for edge in range(1, count + 1)]:
                raise InputError("no edge is left in the end")
            if events and count == 1:
                raise InputError("clients need a second edge to move to")
            if events and any(client.player != "testbed" for client in scenario.clients):
                raise InputError("only our own player can move to another edge")
