"""What a run puts where: the network, the titles, the nodes' settings and the traffic. Every backend starts here."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cache_node.group.settings import GroupSettings, Life
from cache_node.settings import CacheSettings
from dashcore.units import parse_capacity
from origin.titles import Title
from players.player import PlayerSettings
from topologies.graph import Topology

PORT = 8080


def typical_segment_bytes(titles: Iterable[Title]) -> float:
    """At the middle rung, of the title whose segments are smallest."""
    return min(title.bitrates_bps[len(title.bitrates_bps) // 2] * title.segment_s / 8 for title in titles)


def capacity_bytes(capacity: str, titles: Iterable[Title]) -> int:
    """For a store that cannot count segments, each is one of the top rung."""
    amount, in_segments = parse_capacity(capacity)
    return round(amount * (max(title.bitrates_bps[-1] * title.segment_s / 8 for title in titles) if in_segments else 1))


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
    other_servers: Sequence[str] = ()
    """In the order in which it turns to them."""


@dataclass(frozen=True)
class EdgePlan:
    host: str
    capacity_bytes: int
    lives: Sequence[Life]
    group: GroupSettings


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
    seed: int = 0
    """For the gaps between a flood's packets."""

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
    edges: Sequence[EdgePlan] = ()
    """If there are any, they run the cache's settings in place of the one cache."""
    aggregator_bytes: int = 0
    assumed_delays_s: Mapping[str, float] = field(default_factory=dict)
    """By link: a delay that is in the topology although the scenario states none."""

    def as_stated(self) -> "Deployment":
        topology = self.topology.with_delays(dict.fromkeys(self.assumed_delays_s, 0.0))
        return replace(self, topology=topology, assumed_delays_s={})

    def floods(self, link: str) -> list[Flow]:
        return [flow for flow in self.flows if flow.link == link and flow.protocol == "udp"]

    def floods_s(self, link: str) -> list[tuple[float, float]]:
        return [(flow.start_s, flow.start_s + (flow.length_s or 0.0)) for flow in self.floods(link)]

    def varies(self, link: str) -> bool:
        """Whether its rate changes, or a flood comes and goes."""
        return bool(self.floods(link)) or any(
            each.name == link and not each.model.steady for each in self.topology.links
        )

    @property
    def typical_segment_bytes(self) -> float:
        return typical_segment_bytes(self.titles.values())

    @property
    def shortest_delay_s(self) -> float | None:
        """Among the links with delay, jitter or loss."""
        return min((link.model.delay_s for link in self.topology.links if link.model.impaired), default=None)
