"""The processes that make up a run on real hosts, and the settings of each."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from dashcore.units import parse_capacity
from testbed.deployment import PORT, Deployment, Viewer
from topologies.graph import CACHE, ORIGIN

_TRAFFIC_PORT = 9000
_PLAYER_MODULES = {"testbed": "players.live", "dashjs": "players.browser", "command": "players.command"}

Address = Callable[[str, str], str]
"""The address at which the first host is reached from the second."""


@dataclass(frozen=True)
class NodeSpec:
    name: str
    host: str | None
    """None for a process that belongs to the network itself."""
    module: str
    settings: dict[str, Any]
    stage: int
    """A node starts when all of earlier stages are ready."""
    finishes: bool = False
    """The run ends when all such nodes have."""


def manifest_url(viewer: Viewer, address: Address) -> str:
    return f"http://{address(viewer.server, viewer.host)}:{PORT}{viewer.settings.url}"


def publish_titles(deployment: Deployment, scratch: Path) -> None:
    root = scratch / ORIGIN / "www"
    root.mkdir(parents=True)
    for folder, title in deployment.titles.items():
        title.publish(root / folder)


def node_specs(deployment: Deployment, address: Address, scratch: Path) -> list[NodeSpec]:
    clients = len(deployment.viewers)
    origin = {"server": deployment.origin_server, "folder": str(scratch / ORIGIN), "port": PORT}
    specs = [NodeSpec(ORIGIN, ORIGIN, "origin.live", origin | {"threads": min(16 + 4 * clients, 2048)}, stage=1)]
    if deployment.cache_kind != "none":
        specs.append(_cache_spec(deployment, f"http://{address(ORIGIN, CACHE)}:{PORT}", scratch))
    for viewer in deployment.viewers:
        settings = {
            "player": asdict(replace(viewer.settings, url=manifest_url(viewer, address))),
            "address": address(viewer.host, viewer.server),
            "options": viewer.player_options,
            "command": viewer.command,
            "folder": str(scratch / viewer.host),
        }
        specs.append(NodeSpec(viewer.host, viewer.host, _PLAYER_MODULES[viewer.player], settings, 3, finishes=True))
    links = {link.name: link.model for link in deployment.topology.links}
    for number, flow in enumerate(deployment.flows, 1):
        port, model = _TRAFFIC_PORT + number, links[flow.link]
        sending = {key: getattr(flow, key) for key in ("protocol", "start_s", "rate_bps", "volume_bytes", "duration_s")}
        drain_s = 8 * model.queue_bytes / model.rate.lasting_bps if model.rate else 0.0
        sending |= {"address": address(flow.sink, flow.source), "port": port, "drain_s": max(drain_s, 0.1)}
        specs.append(
            NodeSpec(f"sink{number}", flow.sink, "testbed.traffic", {"protocol": flow.protocol, "port": port}, 1)
        )
        specs.append(NodeSpec(f"traffic{number}", flow.source, "testbed.traffic", {"flow": sending}, stage=2))
    return specs


def _cache_spec(deployment: Deployment, origin_url: str, scratch: Path) -> NodeSpec:
    settings: dict[str, Any] = {"host": "0.0.0.0", "port": PORT, "clients": len(deployment.viewers)}
    if deployment.cache_kind == "testbed":
        settings["cache"] = asdict(replace(deployment.cache, origin=origin_url))
        return NodeSpec(CACHE, CACHE, "cache_node.live", settings, stage=2)
    capacity, in_segments = parse_capacity(deployment.cache.capacity)
    if in_segments:
        capacity *= max(title.bitrates_bps[-1] * title.segment_s / 8 for title in deployment.titles.values())
    settings |= {"origin": origin_url, "capacity_bytes": round(capacity), "folder": str(scratch / CACHE)}
    settings["preludes"] = [
        f"/{folder}/{name}" for folder, title in deployment.titles.items() for name in title.preludes
    ]
    return NodeSpec(CACHE, CACHE, "cache_node.nginx", settings, stage=2)
