"""The processes that make up a run on real hosts, and the settings of each."""

import math
import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Protocol

from cache_node.group.settings import Member
from testbed.deployment import PORT, Deployment, Viewer, capacity_bytes
from topologies.graph import AGGREGATOR, CACHE, ORIGIN

_TRAFFIC_PORT = 9000
_PLAYER_MODULES = {"dashjs": "players.browser", "command": "players.command"}

_STORE_PORT = 11211
_MOST_ALONE, _CROWD = 8, 100


class Network(Protocol):
    def address(self, host: str, seen_from: str) -> str: ...

    def broadcast(self, host: str, seen_from: str) -> str | None:
        """The address that reaches every host on the network that these two share, if there is one."""

    def namespace(self, host: str) -> str | None:
        """The file of a host's network namespace, if a process outside the host may use it."""


@dataclass(frozen=True)
class NodeSpec:
    name: str
    host: str | None
    """None for a process that belongs to the network itself, or to many hosts."""
    module: str
    settings: dict[str, Any]
    stage: int
    """A node starts when all of earlier stages are ready."""
    finishes: bool = False
    """The run ends when all such nodes have."""


def _site(network: Network, host: str, seen_from: str) -> str:
    return f"http://{network.address(host, seen_from)}:{PORT}"


def _listen(network: Network, host: str, seen_from: str) -> dict[str, Any]:
    """A server listens only where the experiment reaches it, as a real host has other networks too."""
    return {"host": network.address(host, seen_from), "port": PORT}


def programs_of(deployment: Deployment) -> dict[str, str]:
    """By host: the program that it needs."""
    needed = {ORIGIN: "apache2"} if deployment.origin_server == "apache" else {}
    if deployment.edges or deployment.cache_kind == "nginx":
        needed[AGGREGATOR if deployment.edges else CACHE] = "nginx"
    needed |= {edge.host: "memcached" for edge in deployment.edges}
    needed |= {viewer.host: "chromium" for viewer in deployment.viewers if viewer.player == "dashjs"}
    return needed | {viewer.host: viewer.command[0] for viewer in deployment.viewers if viewer.command}


def manifest_url(viewer: Viewer, network: Network) -> str:
    return _site(network, viewer.server, viewer.host) + viewer.settings.url


def publish_titles(deployment: Deployment, scratch: Path) -> None:
    root = scratch / ORIGIN / "www"
    root.mkdir(parents=True)
    for folder, title in deployment.titles.items():
        title.publish(root / folder)


def node_specs(deployment: Deployment, network: Network, scratch: Path) -> list[NodeSpec]:
    clients, viewer = len(deployment.viewers), deployment.viewers[0]
    below = AGGREGATOR if deployment.edges else viewer.host if viewer.server == ORIGIN else CACHE
    origin = _listen(network, ORIGIN, below) | {"server": deployment.origin_server, "folder": str(scratch / ORIGIN)}
    specs = [NodeSpec(ORIGIN, ORIGIN, "origin.process", origin | {"threads": min(16 + 4 * clients, 2048)}, stage=1)]
    if deployment.edges:
        specs += [_nginx_spec(deployment, AGGREGATOR, deployment.aggregator_bytes, network, scratch)]
        specs += _edge_specs(deployment, network, scratch)
    elif deployment.cache_kind == "nginx":
        size_bytes = capacity_bytes(deployment.cache.capacity, deployment.titles.values())
        specs.append(_nginx_spec(deployment, CACHE, size_bytes, network, scratch))
    elif deployment.cache_kind == "testbed":
        cache = asdict(replace(deployment.cache, origin=_site(network, ORIGIN, CACHE)))
        settings = _listen(network, CACHE, viewer.host) | {"clients": clients, "cache": cache}
        specs.append(NodeSpec(CACHE, CACHE, "cache_node.process", settings, stage=2))
    specs += _player_specs(deployment, network, scratch)
    links = {link.name: link.model for link in deployment.topology.links}
    for number, flow in enumerate(deployment.flows, 1):
        port, model = _TRAFFIC_PORT + number, links[flow.link]
        sending = {key: value for key, value in asdict(flow).items() if key not in ("source", "sink", "link")}
        drain_s = 8 * model.queue_bytes / model.rate.lasting_bps if model.rate else 0.0
        sending |= {"address": network.address(flow.sink, flow.source), "port": port, "drain_s": max(drain_s, 0.1)}
        sink = {key: sending[key] for key in ("protocol", "address", "port")}
        specs.append(NodeSpec(f"sink{number}", flow.sink, "testbed.traffic", sink, stage=1))
        specs.append(NodeSpec(f"traffic{number}", flow.source, "testbed.traffic", {"flow": sending}, stage=2))
    return specs


def _nginx_spec(deployment: Deployment, host: str, size_bytes: int, network: Network, scratch: Path) -> NodeSpec:
    settings = {"origin": _site(network, ORIGIN, host), "capacity_bytes": size_bytes, "folder": str(scratch / host)}
    settings["preludes"] = [
        f"/{folder}/{name}" for folder, title in deployment.titles.items() for name in title.preludes
    ]
    # The timers of a real host are left alone.
    settings["scales_timers"] = network.namespace(host) is not None
    below = deployment.edges[0].host if deployment.edges else deployment.viewers[0].host
    return NodeSpec(host, host, "cache_node.nginx", _listen(network, host, below) | settings, stage=2)


def _edge_specs(deployment: Deployment, network: Network, scratch: Path) -> Iterator[NodeSpec]:
    secret = secrets.token_hex()
    addresses = {edge.host: network.address(edge.host, AGGREGATOR) for edge in deployment.edges}
    for edge in deployment.edges:
        host, everyone = edge.host, network.broadcast(edge.host, AGGREGATOR)
        settings = {
            "member": Member(host, addresses[host], _STORE_PORT, edge.capacity_bytes),
            "group": asdict(edge.group),
            "lives": edge.lives,
            "cache": asdict(replace(deployment.cache, origin=_site(network, AGGREGATOR, host))),
            "secret": secret,
            "hear_at": everyone or addresses[host],
            "announce_to": [everyone] if everyone else list(addresses.values()),
            "folder": str(scratch / host),
        }
        yield NodeSpec(
            host,
            host,
            "cache_node.group.process",
            _listen(network, host, deployment.viewers[0].host) | settings,
            stage=2,
        )


def _player_specs(deployment: Deployment, network: Network, scratch: Path) -> Iterator[NodeSpec]:
    """A few players have a process each. Many share one, where it can reach into their hosts."""
    crowd = []
    for viewer in deployment.viewers:
        host, others = viewer.host, [_site(network, each, viewer.host) for each in viewer.other_servers]
        player = asdict(replace(viewer.settings, url=manifest_url(viewer, network), other_sites=others))
        namespace = network.namespace(host) if len(deployment.viewers) > _MOST_ALONE else None
        entry = {"name": host, "player": player, "namespace": namespace}
        if viewer.player != "testbed":
            settings = {
                "player": player,
                "address": network.address(host, viewer.server),
                "folder": str(scratch / host),
            }
            settings |= {"options": viewer.player_options, "command": viewer.command}
            yield NodeSpec(host, host, _PLAYER_MODULES[viewer.player], settings, stage=3, finishes=True)
        elif namespace:
            crowd.append(entry)
        else:
            yield NodeSpec(host, host, "players.process", {"players": [entry]}, stage=3, finishes=True)
    processes = math.ceil(len(crowd) / _CROWD)
    for at in range(processes):
        yield NodeSpec(f"players{at + 1}", None, "players.process", {"players": crowd[at::processes]}, 3, finishes=True)
