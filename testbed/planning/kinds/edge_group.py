"""The topology kind `edge-group`: the network of Dias et al., which docs/papers/dsmc.md describes.

    origin -- aggregator -- (group) -- edge1, edge2, ... -- (lan) -- clients

The two in brackets are switches. This module only lays the network out; what an edge does is up to its role.
"""

from functools import cached_property
from random import Random

from dashcore.errors import InputError
from dashcore.text import naming
from testbed.planning.kinds import TopologyKind
from testbed.scenario.clients import ClientSection
from testbed.scenario.events import EventSection, cuts, lives
from testbed.scenario.layout import Attachment, Layout, LayoutLink, Node
from testbed.scenario.links import LinkSection
from topologies.graph import AGGREGATOR, GROUP, LAN, ORIGIN, edge_name


class EdgeGroup(TopologyKind):
    """Several edge caches share a network with an aggregator, behind which lies the origin. All viewers are on one
    switch, so any of them can turn to another edge."""

    keys = ("edges", "events.edge", "clients.edge")

    def layout(self) -> Layout:
        self._check_edge_numbers()
        with naming("events"):
            self._check_events()
        scenario = self.scenario
        topology = scenario.topology
        nodes = [Node(ORIGIN, "origin"), Node(AGGREGATOR, "aggregator", parent=ORIGIN)]
        links = [
            LayoutLink("backhaul", (ORIGIN, AGGREGATOR), topology.backhaul),
            LayoutLink("aggregation", (AGGREGATOR, GROUP), topology.aggregation),
        ]
        capacities = scenario.edges.capacities or [scenario.cache.capacity] * scenario.edges.count
        for number, capacity in enumerate(capacities, 1):
            name = edge_name(number)
            outages = cuts(scenario.events, number)
            options = {
                "capacity": capacity,
                "is_cut": bool(outages),
                "behind_aggregator": True,
            }
            nodes.append(Node(name, "edge", scenario.cache, parent=AGGREGATOR, options=options))
            uplink = topology.uplink.model_copy(update={"outages": [*topology.uplink.outages, *outages]})
            links.append(LayoutLink(f"uplink{number}", (GROUP, name), uplink, seed_parts=("uplink", number - 1)))
            links.append(LayoutLink(f"lan{number}", (name, LAN), topology.lan or LinkSection(), seed_parts=("lan",)))
        return Layout(nodes, links, switches=[LAN, GROUP])

    def attach(self, client: ClientSection, number: int, random: Random) -> Attachment:
        """Deals viewers to the edges in turn. Each has the others in its own order, so that a dead edge's spread."""
        others = [edge_name(index + 1) for index in range(self.scenario.edges.count)]
        own = others.pop(((client.edge or number) - 1) % len(others))
        if not self._has_failing_edges:
            return Attachment(LAN, [own])
        return Attachment(LAN, [own, *random.sample(others, len(others))])

    def _check_edge_numbers(self) -> None:
        count = self.scenario.edges.count
        for number, client in enumerate(self.scenario.clients, 1):
            if client.edge and client.edge > count:
                raise InputError(f"clients.{number}.edge: there are only {count} edges")
        for number, event in enumerate(self.scenario.events, 1):
            if event.edge and event.edge > count:
                raise InputError(f"events.{number}.edge: there are only {count} edges")

    def _events_of(self, edge: int) -> list[EventSection]:
        return [event for event in self.scenario.events if event.edge == edge or event.node == edge_name(edge)]

    @cached_property
    def _has_failing_edges(self) -> bool:
        edges = range(1, self.scenario.edges.count + 1)
        return any(event.action != "flush" for edge in edges for event in self._events_of(edge))

    def _check_events(self) -> None:
        events = [event for event in self.scenario.events if event.edge]
        count = self.scenario.edges.count
        last_lives = [lives(self._events_of(edge), f"edge {edge}")[-1] for edge in range(1, count + 1)]
        if all(life.end_s is not None for life in last_lives):
            raise InputError("no edge is left in the end")
        if events and count == 1:
            raise InputError("clients need a second edge to move to")
        if (
            self._has_failing_edges
            and count > 1
            and any(client.player != "testbed" for client in self.scenario.clients)
        ):
            raise InputError("only our own player can move to another edge")
