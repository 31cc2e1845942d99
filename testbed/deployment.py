"""What a run puts where: the network, the titles, the nodes' settings and the traffic. Every backend starts here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cache_node.settings import CacheSettings
from origin.titles import Title
from players.player import PlayerSettings
from topologies.graph import Topology

PORT = 8080


@dataclass(frozen=True)
class Viewer:
    number: int
    host: str
    server: str
    """The host that it asks. Its settings' URL is only a path until a backend has given that host an address."""
    settings: PlayerSettings
    title: Title
    player: str
    player_options: Mapping[str, Any]
    command: Sequence[str]


@dataclass(frozen=True)
class Flow:
    source: str
    sink: str
    link: str
    protocol: str
    start_s: float
    rate_bps: float | None
    volume_bytes: int | None
    duration_s: float | None

    @property
    def length_s(self) -> float | None:
        """None for TCP with a volume, which takes as long as it takes."""
        if self.volume_bytes and self.rate_bps and self.protocol == "udp":
            return 8 * self.volume_bytes / self.rate_bps
        return self.duration_s


@dataclass(frozen=True)
class Deployment:
    topology: Topology
    titles: dict[str, Title]
    """By their folder on the origin."""
    origin_server: str
    cache_kind: str
    cache: CacheSettings
    """Its origin is filled in by the backend."""
    viewers: list[Viewer]
    flows: list[Flow]
    congestion_control: str
    seed: int
    expected_s: float
    """About how much scenario time the run takes."""
    deadline_s: float

    @property
    def typical_segment_bytes(self) -> float:
        """At the middle rung, of the title whose segments are smallest."""
        return min(
            title.bitrates_bps[len(title.bitrates_bps) // 2] * title.segment_s / 8 for title in self.titles.values()
        )

    @property
    def shortest_delay_s(self) -> float | None:
        """Among the links with delay, jitter or loss."""
        return min((link.model.delay_s for link in self.topology.links if link.model.impaired), default=None)
