"""The top of a scenario file. Each table checks its own keys, and `testbed.planning.checked` what spans tables.

A scenario is a TOML file that describes an experiment: the video, the network, the cache, the viewers and any other
traffic. `testbed new scenario NAME` writes one to start from, and `testbed inspect FILE` shows one with its defaults
filled in. Keys may be in any case, and an unknown key is refused. Relative paths start from the scenario's folder.

With the defaults, one viewer watches ten minutes of video through a cache, over links of 10 Mbit/s. Some defaults shape
the results, so state them when you publish. The backhaul keeps its rate however many viewers share it, and links have
no delay unless a trace gives one or UDP traffic crosses them.
The prefetch policy `smart` predicts requests by the rule of the default ABR,
`hybrid`, so it has an advantage with that one. And a request for a segment that is still being prefetched waits for
that fetch, as in real proxies.
"""

from typing import Any, Literal

from pydantic import Field, field_validator, model_validator

from dashcore.errors import InputError
from origin.titles.title import Title
from testbed.scenario.cache import CacheSection, overruled
from testbed.scenario.catalogue import Catalogue
from testbed.scenario.clients import MAX_CLIENTS, ClientSection
from testbed.scenario.edges import EdgesSection
from testbed.scenario.events import EventSection
from testbed.scenario.links import LinkSection
from testbed.scenario.topology import CongestionControl, TopologySection
from testbed.scenario.traffic import TrafficSection
from testbed.scenario.values import Section, Time
from testbed.scenario.videos import Video, title_of

FORMAT = 1
MAX_REPEATS = 10_000


class OriginSection(Section):
    """The table `[origin]` describes the server that has every title. In a graph it holds for all origins."""

    server: Literal["apache", "http.server", "testbed"] = "apache"
    """The web server: Apache, Python's own, or ours. Ours is always used for a live title and for hints, and the
    simulator runs none."""
    hints: Literal["none", "cmsd", "assist"] = "none"
    """Makes the origin name each segment's successor, for the prefetch policy `nor`. `"cmsd"` uses the header
    `CMSD-Static`, and `"assist"` uses `CDN-Origin-Assist-Prefetch-Path`."""
    congestion_control: CongestionControl | None = None
    """The congestion control of what every origin sends, unless its node names one. Left out, it is the topology's."""


class QoeSection(Section):
    """The table `[qoe]` sets what a second of stall costs in the [QoE scores](metrics.md)."""

    stall_cost: float | None = Field(None, ge=0)
    """The cost in `qoe_lin`. Left out, it is the top rung's bitrate in Mbit/s."""
    log_stall_cost: float | None = Field(None, ge=0)
    """The cost in `qoe_log`. Left out, it is the natural logarithm of the top rung's bitrate over the lowest's."""


class Scenario(Section):
    """These keys stand at the top of the file, before any heading in brackets. A scenario may also have a
    [`[sweep]`](#sweeps) and [`[systems]`](#systems)."""

    format: int = FORMAT
    """The version of the file's format."""
    name: str = Field(min_length=1, max_length=200)
    """The scenario's name in results. Like any other setting, it enters [each run's own seed](#sweeps). Left out, it is
    the file's name."""
    description: str = ""
    """A text for the top of the report."""
    video: Video = "bbb-10s"
    """What viewers watch: a built-in title, a folder or manifest of real media, a table of segment sizes, or Sabre's
    `movie.json`. The built-in titles are Big Buck Bunny, with 596 s and 20 rungs, in segments of the length that their
    names give. See [using your video](how-to/use-your-video.md)."""
    repeats: int = Field(1, ge=1, le=MAX_REPEATS)
    """How many runs each condition gets, each with other seeds."""
    seed: int = 1
    """The number from which all random choices follow, so that another one gives other draws."""
    deadline: Time | None = None
    """A run that is not over by this time is stopped, and is invalid. The estimate adds up the time to play, to carry
    every viewer's top rung, and to wait out background traffic and failures. Left out, it is twice an estimate of the
    run's length, plus ten minutes."""
    warmup: Time = 0.0
    """What happens before this time is left out of the metrics and of `segments.csv`, but not of `flows.csv`."""
    origin: OriginSection = OriginSection()
    """The server that has every title."""
    cache: CacheSection = Field(default_factory=CacheSection)
    """The cache and its policies."""
    topology: TopologySection = TopologySection()
    """The network."""
    clients: list[ClientSection] = Field([ClientSection()], min_length=1, max_length=MAX_CLIENTS)
    """The viewers. Left out, it is one viewer."""
    traffic: list[TrafficSection] = Field([], max_length=100)
    """Background traffic that competes with the video."""
    catalogue: Catalogue | None = None
    """Many titles in place of one, from which each viewer draws."""
    edges: EdgesSection = EdgesSection()
    """How a group of edge caches works together."""
    events: list[EventSection] = Field([], max_length=1000)
    """When servers crash, start and are flushed."""
    qoe: QoeSection = QoeSection()
    """What a stall costs in the QoE scores."""
    simulator_ignores: list[Literal["queue", "congestion_control", "server"]] = []
    """Lets one file serve both the simulator and real packets. The simulator refuses a `congestion_control` other than
    `cubic`, and `origin.server = "http.server"`, unless that key is named here. The report then says what was ignored,
    and a sweep of the key is still refused. Older scenarios may name `queue` too, which does nothing."""

    @field_validator("format")
    @classmethod
    def _readable(cls, number: int) -> int:
        if number != FORMAT:
            raise InputError(f"this release reads format {FORMAT}; a later one may read {number}")
        return number

    @field_validator("simulator_ignores", mode="before")
    @classmethod
    def _as_list(cls, keys: Any) -> Any:
        return [keys] if isinstance(keys, str) else keys

    @model_validator(mode="before")
    @classmethod
    def _share_cache(cls, given: Any) -> Any:
        """A node's own cache table overrules single keys of `[cache]`."""
        match given:
            case {"cache": dict(common), "topology": {"nodes": list(nodes)}}:
                merged = []
                for node in nodes:
                    if isinstance(node, dict) and isinstance(node.get("cache"), dict):
                        node = node | {"cache": overruled(common, node["cache"])}
                    merged.append(node)
                return given | {"topology": given["topology"] | {"nodes": merged}}
        return given

    @property
    def client_count(self) -> int:
        return sum(client.count for client in self.clients)

    def access_of(self, client: ClientSection) -> LinkSection:
        """Returns a client's access link: `topology.access`, with the client's own keys on top."""
        if client.access:
            return client.access.over(self.topology.access)
        return self.topology.access

    def titles_of(self, client: ClientSection) -> list[Title]:
        """Returns the titles that a client may watch, or watch a copy of."""
        if client.replay and client.replay.videos:
            return [title_of(video) for video in client.replay.videos.values()]
        if client.video or not self.catalogue:
            return [title_of(client.video or self.video)]
        return self.catalogue.sources(self.video)
