"""A network as a plain graph, before anything runs. Hosts forward nothing: a path is one link, or two and a switch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from topologies.links import LinkModel

ORIGIN, CACHE, LAN, BYSTANDER = "origin", "cache", "lan", "bystander"
AGGREGATOR, GROUP = "aggregator", "group"


@dataclass(frozen=True)
class Link:
    name: str
    upper: str
    """The end nearer to the origin."""
    lower: str
    model: LinkModel


@dataclass
class Topology:
    hosts: list[str] = field(default_factory=list)
    switches: list[str] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    sources: dict[str, list[str]] = field(default_factory=dict)
    """By link: hosts for background traffic, which enters just before the link's queue and so crosses no other."""

    def add_host(self, host: str, upper: str, link: str, model: LinkModel) -> None:
        self.hosts.append(host)
        self.links.append(Link(link, upper, host, model))

    def add_switch(self, switch: str, upper: str, link: str, model: LinkModel) -> None:
        self.switches.append(switch)
        self.links.append(Link(link, upper, switch, model))

    def outline(self) -> list[list[str]]:
        """Each link's ends, name and description."""
        return [[link.upper, link.lower, link.name, link.model.label] for link in self.links]

    def with_delays(self, delays_s: Mapping[str, float]) -> "Topology":
        links = [
            replace(link, model=replace(link.model, delay_s=delays_s[link.name])) if link.name in delays_s else link
            for link in self.links
        ]
        return replace(self, links=links)

    def network_of(self, link: Link) -> str:
        """The switch that it leads to, or else the link itself."""
        return next((end for end in (link.upper, link.lower) if end in self.switches), link.name)


def edge_name(number: int) -> str:
    return f"edge{number}"


def client_name(number: int) -> str:
    return f"client{number}"


def _add_clients(topology: Topology, access: Sequence[LinkModel]) -> Topology:
    for number, model in enumerate(access, 1):
        topology.add_host(client_name(number), LAN, f"access{number}", model)
    return topology


def lan(access: Sequence[LinkModel], cache_port: LinkModel, backhaul: LinkModel) -> Topology:
    """The Smart Cache study's network: clients and the cache on one switch, and the origin behind the cache."""
    topology = Topology([ORIGIN])
    topology.add_host(CACHE, ORIGIN, "backhaul", backhaul)
    topology.add_switch(LAN, CACHE, "lan", cache_port)
    return _add_clients(topology, access)


def direct(access: Sequence[LinkModel], backhaul: LinkModel | None = None) -> Topology:
    """No cache. Each client has its access link, and all share the backhaul if there is one."""
    topology = Topology([ORIGIN])
    topology.add_switch(LAN, ORIGIN, "backhaul" if backhaul else "lan", backhaul or LinkModel())
    return _add_clients(topology, access)


def edge_group(
    access: Sequence[LinkModel],
    port: LinkModel,
    uplinks: Sequence[LinkModel],
    aggregation: LinkModel,
    backhaul: LinkModel,
) -> Topology:
    """Edges share the group's network with the aggregator. All clients are on one switch, so any can change edges."""
    topology = Topology([ORIGIN], [LAN])
    topology.add_host(AGGREGATOR, ORIGIN, "backhaul", backhaul)
    topology.add_switch(GROUP, AGGREGATOR, "aggregation", aggregation)
    for number, uplink in enumerate(uplinks, 1):
        topology.add_host(edge_name(number), GROUP, f"uplink{number}", uplink)
        topology.links.append(Link(f"lan{number}", edge_name(number), LAN, port))
    return _add_clients(topology, access)
