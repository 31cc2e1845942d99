"""A network as a plain graph, before anything runs. It is a tree of hosts and switches."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from topologies.links import LinkModel

ORIGIN, CACHE, LAN, BYSTANDER = "origin", "cache", "lan", "bystander"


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
