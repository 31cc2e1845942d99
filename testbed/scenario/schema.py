"""Every key of a scenario file, with its default. docs/scenarios.md explains them."""

import shlex
from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import Field, JsonValue, field_validator, model_validator

from cache_node.eviction import EVICTIONS
from cache_node.prefetch import PREFETCHES
from cache_node.response import RESPONSES
from dashcore.errors import InputError
from dashcore.text import naming
from dashcore.units import parse_span
from origin.titles import MediaTitle, Title
from players.abr import ABRS, buffer_capacity_s
from testbed.scenario.catalogue import Catalogue
from testbed.scenario.edges import Edges, Event, lives
from testbed.scenario.links import Link
from testbed.scenario.values import Capacity, FilePath, Plugin, Rate, Section, Size, Span, Time
from testbed.scenario.videos import Video, title_of

FORMAT = 1
MAX_CLIENTS = 5000
MAX_REPEATS = 10_000
_DEFAULT_LINK = Link.model_validate({"rate": "10Mbit"})

_FAST_LINK = Link.model_validate({"rate": "1Gbit", "queue": "1000 packets"})
Options = dict[str, JsonValue]


class Origin(Section):
    server: Literal["apache", "http.server"] = "apache"


class Topology(Section):
    kind: Literal["lan", "direct", "edge-group"] = "lan"
    access: Link = _DEFAULT_LINK
    backhaul: Link = _DEFAULT_LINK
    lan: Link | None = None
    """The cache's own link to the switch, or each edge's."""
    uplink: Link = _FAST_LINK
    """Each edge's link to the group's network."""
    aggregation: Link = _FAST_LINK
    """The aggregator's link to the group's network."""
    congestion_control: str = Field("cubic", pattern=r"^[a-z][a-z0-9_]{0,14}$")

    @field_validator("access", "backhaul", "lan")
    @classmethod
    def _with_rate(cls, link: Link | None) -> Link | None:
        return link and link.over(_DEFAULT_LINK)

    @field_validator("uplink", "aggregation")
    @classmethod
    def _with_fast_rate(cls, link: Link) -> Link:
        return link.over(_FAST_LINK)


class Cache(Section):
    kind: Literal["testbed", "nginx", "none"] = "testbed"
    prefetch: Plugin = "smart"
    prefetch_options: Options = {}
    eviction: Plugin | None = None
    """Left out, it is the one that the prefetch policy asks for."""
    eviction_options: Options = {}
    response: Plugin = "exact"
    response_options: Options = {}
    model: FilePath | None = None
    """For the lfbm policies, in place of the shipped one."""
    capacity: Capacity = "10 segments"
    alpha: float = Field(0.9, ge=0, le=1)
    forwarding: Literal["store-and-forward", "cut-through"] = "store-and-forward"
    prefetch_after: Literal["sent", "fetched"] = "sent"
    demand_first: bool = False
    flush_on_new_session: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        with naming("prefetch"):
            policy = PREFETCHES.create(self.prefetch, self.prefetch_options)
        if self.eviction is None:
            object.__setattr__(self, "eviction", policy.eviction)
        with naming("eviction"):
            EVICTIONS.create(self.eviction or policy.eviction, self.options_of("eviction"))
        with naming("response"):
            RESPONSES.create(self.response, self.options_of("response"))
        return self

    def options_of(self, role: str) -> Options:
        options: Options = getattr(self, f"{role}_options")
        return {"model": self.model, **options} if self.model and getattr(self, role) == "lfbm" else options

    def check_ladder(self, bitrates_bps: Sequence[int]) -> None:
        EVICTIONS.create(self.eviction or "lru", self.options_of("eviction")).check(bitrates_bps)
        RESPONSES.create(self.response, self.options_of("response")).check(bitrates_bps)


class Client(Section):
    name: str | None = Field(None, min_length=1, max_length=200)
    abr: Plugin = "hybrid"
    abr_options: Options = {}
    count: int = Field(1, ge=1, le=MAX_CLIENTS)
    start: Time = 0.0
    every: Time = 0.0
    within: Time = 0.0
    """Each arrives up to this much later, at random."""
    edge: int | None = Field(None, ge=1)
    video: Video | None = None
    buffer: Span = "10 segments"
    startup: Span = "2 segments"
    access: Link | None = None
    any_rung: bool = True
    player: Literal["testbed", "dashjs", "command"] = "testbed"
    player_options: Options = {}
    command: list[str] | None = Field(None, min_length=1)

    @field_validator("command", mode="before")
    @classmethod
    def _split(cls, command: Any) -> Any:
        return shlex.split(command) if isinstance(command, str) else command

    @model_validator(mode="after")
    def _check(self) -> Self:
        with naming("abr"):
            ABRS.create(self.abr, self.abr_options)
        if (self.player == "command") != (self.command is not None):
            raise InputError('player = "command" and command = ["program", "{url}"] go together')
        return self


class Traffic(Section):
    link: Literal["backhaul", "access"] = "backhaul"
    client: int = Field(1, ge=1)
    """Whose access link."""
    protocol: Literal["udp", "tcp"] = "udp"
    start: Time = 0.0
    rate: Rate | None = None
    volume: Size | None = None
    duration: Time | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.volume is None) == (self.duration is None) or not (self.volume or self.duration):
            raise InputError("give either a volume or a duration, above zero")
        if self.protocol == "udp" and self.rate is None:
            raise InputError('UDP traffic needs a rate, like "100Mbit"')
        return self


class Scenario(Section):
    format: int = FORMAT
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    video: Video = "bbb-10s"
    repeats: int = Field(1, ge=1, le=MAX_REPEATS)
    seed: int = 1
    deadline: Time | None = None
    warmup: Time = 0.0
    origin: Origin = Origin()
    topology: Topology = Topology()
    cache: Cache = Field(default_factory=Cache)
    clients: list[Client] = Field([Client()], min_length=1, max_length=MAX_CLIENTS)
    traffic: list[Traffic] = Field([], max_length=100)
    catalogue: Catalogue | None = None
    edges: Edges = Edges()
    events: list[Event] = Field([], max_length=1000)

    @field_validator("format")
    @classmethod
    def _readable(cls, number: int) -> int:
        if number != FORMAT:
            raise InputError(f"this release reads format {FORMAT}; a later one may read {number}")
        return number

    @property
    def cache_kind(self) -> str:
        return "none" if self.topology.kind == "direct" else self.cache.kind

    @property
    def client_count(self) -> int:
        return sum(client.count for client in self.clients)

    def access_of(self, client: Client) -> Link:
        return client.access.over(self.topology.access) if client.access else self.topology.access

    def link_of(self, flow: Traffic) -> Link:
        if flow.link == "backhaul":
            return self.topology.backhaul
        return self.access_of([client for client in self.clients for _ in range(client.count)][flow.client - 1])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.client_count > MAX_CLIENTS:
            raise InputError(f"clients: {self.client_count:,} are more than the limit of {MAX_CLIENTS:,}")
        for number, client in enumerate(self.clients, 1):
            with naming(f"clients.{number}"):
                for title in self.titles_of(client):
                    self._check_client(client, title)
        with naming("cache"):
            ladders = {tuple(title.bitrates_bps) for client in self.clients for title in self.titles_of(client)}
            for ladder in sorted(ladders) if self.cache_kind == "testbed" else ():
                self.cache.check_ladder(ladder)
        for number, flow in enumerate(self.traffic, 1):
            if flow.link == "backhaul" and self.topology.kind == "direct":
                raise InputError(
                    f'traffic.{number}.link: a direct topology has no backhaul; use "access", '
                    'or keep kind = "lan" and set cache.kind = "none"'
                )
            if flow.client > self.client_count:
                raise InputError(f"traffic.{number}.client: there are only {self.client_count} clients")
        if self.topology.kind == "edge-group":
            self._check_edges()
        elif self.events or self.edges != Edges() or any(client.edge for client in self.clients):
            raise InputError('edges, events and a client\'s edge need topology.kind = "edge-group"')
        return self

    def _check_edges(self) -> None:
        count = self.edges.count
        if self.cache.kind != "testbed":
            raise InputError('cache.kind: the edges of a group are of the kind "testbed"')
        if self.cache.eviction not in ("lru", PREFETCHES.find(self.cache.prefetch).eviction):
            raise InputError("cache.eviction: an edge's store is memcached, which evicts by LRU")
        if self.cache.response != "exact":
            raise InputError('cache.response: an edge cannot see which other rungs its group holds; use "exact"')
        if self.cache.flush_on_new_session:
            raise InputError("cache.flush_on_new_session: an edge cannot empty the group's stores")
        named = {"clients": [each.edge or 0 for each in self.clients], "events": [each.edge for each in self.events]}
        for key, edges in named.items():
            for number, edge in enumerate(edges, 1):
                if edge > count:
                    raise InputError(f"{key}.{number}.edge: there are only {count} edges")
        with naming("events"):
            if None not in [lives(self.events, edge)[-1].end_s for edge in range(1, count + 1)]:
                raise InputError("no edge is left in the end")
            if self.events and count == 1:
                raise InputError("clients need a second edge to move to")
            if self.events and any(client.player != "testbed" for client in self.clients):
                raise InputError("only our own player can move to another edge")

    def titles_of(self, client: Client) -> list[Title]:
        """What a client's title may be, or be a copy of."""
        if client.video or not self.catalogue:
            return [title_of(client.video or self.video)]
        return self.catalogue.sources(self.video)

    def _check_client(self, client: Client, title: Title) -> None:
        self.access_of(client)
        if client.player == "dashjs" and not isinstance(title, MediaTitle):
            raise InputError("dash.js needs real media, not filler bytes; make some with 'testbed video encode'")
        capacity_s = buffer_capacity_s(parse_span(client.buffer), title.segment_s)
        if not parse_span(client.buffer).in_segments and parse_span(client.buffer).value < title.segment_s:
            raise InputError(f"a buffer of {client.buffer} cannot hold one segment of {title.segment_s:g} s")
        startup, in_segments = parse_span(client.startup)
        if "startup" in client.model_fields_set and startup * (title.segment_s if in_segments else 1) > capacity_s:
            raise InputError(f"a startup of {client.startup} is more than the buffer of {client.buffer} holds")
        rung, rungs = client.abr_options.get("rung"), len(title.bitrates_bps)
        if client.abr == "fixed" and isinstance(rung, int) and not -rungs <= rung < rungs:
            raise InputError(f"abr_options.rung: the ladder has rungs 0 to {rungs - 1}")
