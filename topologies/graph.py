"""A network as a plain graph, before anything runs.

Its nodes are hosts and switches. A host that forwards packets is a router. In a network with no routers, two hosts can
talk only if they share a link or a switch. In one with routers, every other host hangs from one by its access link.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from topologies.links import LinkModel

ORIGIN, CACHE, LAN, BYSTANDER = "origin", "cache", "lan", "bystander"
AGGREGATOR, GROUP = "aggregator", "group"


@dataclass(frozen=True)
class Link:
    """A cable between two nodes."""

    name: str
    upper: str
    """The end nearer to the origin."""
    lower: str
    model: LinkModel
    access: bool = False
    """Whether it is one viewer's own, and so carries one response at a time."""
    length: int = 0
    """What routing makes as small as it can."""


class Hop(NamedTuple):
    """A link of a path, and whether the path crosses it from its upper end."""

    link: Link
    downward: bool

    @property
    def ends(self) -> tuple[str, str]:
        """In the path's direction."""
        return (self.link.upper, self.link.lower) if self.downward else (self.link.lower, self.link.upper)


@dataclass(frozen=True)
class Topology:
    """The nodes and links of one run. A node goes by a short name that is safe in files, URLs and commands."""

    hosts: list[str]
    switches: list[str]
    links: list[Link]
    routers: list[str] = field(default_factory=list)
    routes: Mapping[tuple[str, str], tuple[int, ...]] = field(default_factory=dict)
    """From a server to a router at which it is asked: the places in `links` of the links on the way."""
    sources: Mapping[str, list[str]] = field(default_factory=dict)
    """By link: hosts for background traffic, which enters just before the link's queue and so crosses no other."""
    names: Mapping[str, str] = field(default_factory=dict)
    """What the user calls a node, where that is not its short name."""

    def name_of(self, node: str) -> str:
        return self.names.get(node, node)

    def outline(self) -> list[list[str]]:
        """Each link's ends, name and description."""
        return [
            [self.name_of(each.upper), self.name_of(each.lower), each.name, each.model.label] for each in self.links
        ]

    def with_delays(self, delays_s: Mapping[str, float]) -> "Topology":
        links = [
            replace(link, model=replace(link.model, delay_s=delays_s[link.name])) if link.name in delays_s else link
            for link in self.links
        ]
        return replace(self, links=links)

    def network_of(self, link: Link) -> str:
        """The switch that it leads to, or else the link itself."""
        return next((end for end in (link.upper, link.lower) if end in self.switches), link.name)

    @cached_property
    def by_name(self) -> dict[str, Link]:
        return {link.name: link for link in self.links}

    @cached_property
    def ports(self) -> Mapping[str, dict[str, Link]]:
        """Each node's links, by the network that they lead to."""
        ports: defaultdict[str, dict[str, Link]] = defaultdict(dict)
        for link in self.links:
            for end in link.upper, link.lower:
                ports[end][self.network_of(link)] = link
        return ports

    def path(self, server: str, asker: str) -> list[Hop]:
        """The way that responses take."""
        theirs = self.ports[asker]
        if not self.routers:
            shared = next(name for name in theirs if name in self.ports[server])
            links = [self.ports[server][shared], theirs[shared]]
            links = links[:1] if links[0] is links[1] else links
        elif (server, asker) in self.routes:
            links = [self.links[at] for at in self.routes[server, asker]]
        else:
            (access,) = theirs.values()
            links = [*(self.links[at] for at in self.routes[server, access.upper]), access]
        hops: list[Hop] = []
        for link in links:
            hops.append(Hop(link, link.upper == (hops[-1].ends[1] if hops else server)))
        return hops


def edge_name(number: int) -> str:
    return f"edge{number}"


def client_name(number: int) -> str:
    return f"client{number}"
