"""Every key of a scenario file, with its default. docs/scenarios.md explains them."""

import shlex
from collections.abc import Sequence
from functools import cached_property
from itertools import product
from random import Random
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, JsonValue, ValidationInfo, field_validator, model_validator

from cache_node.admission import ADMISSIONS
from cache_node.eviction import EVICTIONS
from cache_node.lfbm.shipped import SHIPPED_NAMES
from cache_node.prefetch import PREFETCHES
from cache_node.response import RESPONSES
from dashcore.errors import InputError, unknown
from dashcore.text import naming
from dashcore.units import AUTO, parse_span
from origin.titles.title import Title
from players.abr import ABRS, buffer_capacity_s
from testbed.planning.kinds import KINDS
from testbed.planning.plan import Plan
from testbed.scenario.behaviour import Gap, Limit, Seeks, check_seeks
from testbed.scenario.catalogue import Catalogue
from testbed.scenario.edges import EdgesSection, EventSection
from testbed.scenario.fitting import check_live, check_player
from testbed.scenario.links import LinkSection, NamedLinkSection
from testbed.scenario.preloading import Preload
from testbed.scenario.replay import Replay
from testbed.scenario.values import (
    Buffer,
    Capacity,
    FilePath,
    Name,
    Plugin,
    Rate,
    Section,
    Share,
    Size,
    Span,
    Time,
    locate,
)
from testbed.scenario.videos import Video, title_of

FORMAT = 1
MAX_CLIENTS = 5000
MAX_REPEATS = 10_000
_DEFAULT_LINK = LinkSection.model_validate({"rate": "10Mbit"})

_FAST_LINK = LinkSection.model_validate({"rate": "1Gbit"})
_OF_OUR_PLAYER = "watch", "seeks", "patience", "announce", "knows_sizes", "latency", "catch_up"
_STOCK_KINDS = "nginx", "varnish", "trafficserver"
Options = dict[str, JsonValue]


def _model(name: str, info: ValidationInfo) -> str:
    return name if name in SHIPPED_NAMES else locate(name, info)


class OriginSection(Section):
    """The `[origin]` table."""

    server: Literal["apache", "http.server", "testbed"] = "apache"
    hints: Literal["none", "cmsd", "assist"] = "none"


class CacheSection(Section):
    """The `[cache]` table."""

    kind: Literal["testbed", "nginx", "varnish", "trafficserver", "none"] = "testbed"
    prefetch: Plugin = "smart"
    prefetch_options: Options = {}
    eviction: Plugin | None = None
    """Left out, it is the one that the prefetch policy asks for."""
    eviction_options: Options = {}
    response: Plugin = "exact"
    response_options: Options = {}
    admission: Plugin = "all"
    admission_options: Options = {}
    preload: Preload = []
    join_prefetch: bool = True
    model: Annotated[str, AfterValidator(_model)] | None = None
    """For the lfbm policies: a file, or the name of a shipped one."""
    capacity: Capacity = "1GB"
    alpha: float = Field(0.9, ge=0, le=1)
    forwarding: Literal["store-and-forward", "cut-through"] = "cut-through"
    prefetch_after: Literal["sent", "fetched", "requested"] = "sent"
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
        with naming("admission"):
            ADMISSIONS.create(self.admission, self.options_of("admission"))
        if self.kind in _STOCK_KINDS and (self.preload or self.admission != "all"):
            raise InputError(f'{self.kind} takes no preload and no admission policy; use kind = "testbed"')
        return self

    def options_of(self, role: str) -> Options:
        options: Options = getattr(self, f"{role}_options")
        return {"model": self.model, **options} if self.model and getattr(self, role) == "lfbm" else options

    def check_ladder(self, bitrates_bps: Sequence[int]) -> None:
        EVICTIONS.create(self.eviction or "lru", self.options_of("eviction")).check(bitrates_bps)
        RESPONSES.create(self.response, self.options_of("response")).check(bitrates_bps)
        ADMISSIONS.create(self.admission, self.options_of("admission")).check(bitrates_bps)


class NodeSection(Section):
    """An entry of `topology.nodes`."""

    name: Name
    role: str | None = None
    cache: CacheSection | None = None
    """By the time that it is read, it has all that it takes from `[cache]`."""
    parent: Name | None = None
    role_options: Options = {}


class TopologySection(Section):
    """The `[topology]` table."""

    kind: str = "lan"
    access: LinkSection = _DEFAULT_LINK
    backhaul: LinkSection = _DEFAULT_LINK
    lan: LinkSection | None = None
    """The cache's own link to the switch, or each edge's. It is unshaped unless it states a rate."""
    uplink: LinkSection = _FAST_LINK
    """Each edge's link to the group's network."""
    aggregation: LinkSection = _FAST_LINK
    """The aggregator's link to the group's network."""
    congestion_control: str = Field("cubic", pattern=r"^[a-z][a-z0-9_]{0,14}$")
    noise: bool = True
    """Whether each seed brings a small noise in timing to real packets."""
    nodes: list[NodeSection] = []
    links: list[NamedLinkSection] = []
    link: LinkSection = LinkSection()
    """What a graph's links have where they state nothing."""
    role: str = "router"
    """That of a graph's nodes that state none."""
    routing: Literal["delay", "hops"] = "delay"
    file: FilePath | None = None
    file_units: str | None = None

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in KINDS.built_in:
            raise InputError(unknown("topology kind", kind, KINDS.built_in))
        return kind

    @property
    def usual_link(self) -> LinkSection:
        return self.link.over(_FAST_LINK)

    @field_validator("access", "backhaul")
    @classmethod
    def _with_rate(cls, link: LinkSection) -> LinkSection:
        return link.over(_DEFAULT_LINK)

    @field_validator("lan")
    @classmethod
    def _shapeable(cls, link: LinkSection | None) -> LinkSection | None:
        needs_rate = link and (link.changes or link.outages or link.queue or link.transfer_rate)
        if link and needs_rate and not link.states("rate"):
            raise InputError('changes, outages, queue and transfer_rate need a rate; add one, like rate = "1Gbit"')
        return link

    @field_validator("uplink", "aggregation")
    @classmethod
    def _with_fast_rate(cls, link: LinkSection) -> LinkSection:
        return link.over(_FAST_LINK)


class ClientSection(Section):
    """An entry of `[[clients]]`."""

    name: str | None = Field(None, min_length=1, max_length=200)
    abr: Plugin = "hybrid"
    abr_options: Options = {}
    count: int = Field(1, ge=1, le=MAX_CLIENTS)
    start: Time = 0.0
    every: Gap = 0.0
    within: Time = 0.0
    """Each arrives up to this much later, at random."""
    edge: int | None = Field(None, ge=1)
    at: Name | list[Name] | None = None
    server: Name | None = None
    video: Video | None = None
    buffer: Buffer = AUTO
    startup: Span = "2 segments"
    access: LinkSection | None = None
    any_rung: bool = True
    init_segments: bool = True
    watch: Limit | None = None
    seeks: Seeks = []
    patience: Limit | None = None
    sessions: FilePath | None = None
    announce: bool | None = None
    """Left out, a viewer announces if its cache follows announcements and the origin gives no hints."""
    knows_sizes: bool = False
    latency: Time | None = None
    catch_up: Share | None = None
    player: Literal["testbed", "dashjs", "hlsjs", "command"] = "testbed"
    player_options: Options = {}
    command: list[str] | None = Field(None, min_length=1)

    @field_validator("at", mode="before")
    @classmethod
    def _names(cls, at: Any) -> Any:
        names = at if isinstance(at, list) else [at]
        if at is not None and not (names and all(isinstance(each, str) and each for each in names)):
            raise InputError(f"give a node's name in quotes, or a list of them, not {at!r}")
        return at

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
        if self.player != "testbed" and (keys := [key for key in _OF_OUR_PLAYER if getattr(self, key)]):
            raise InputError(f"{keys[0]} works with our own player alone; a real one does as it likes")
        if self.player != "testbed" and not self.init_segments:
            raise InputError("a real player always fetches init segments; set init_segments = true")
        with naming("sessions"):
            self._check_replay()
        return self

    @cached_property
    def replay(self) -> Replay | None:
        return (
            Replay(self.sessions, self.count if "count" in self.model_fields_set else None) if self.sessions else None
        )

    def _check_replay(self) -> None:
        if not (replay := self.replay):
            return
        rows = len(replay.log.sessions)
        if self.every:
            raise InputError("the log gives the starts; leave every out")
        if self.count > rows or len(replay.sessions) > MAX_CLIENTS:
            raise InputError(f"{replay.path} has {rows:,} rows; count can take the first {min(rows, MAX_CLIENTS):,}")
        if self.player != "testbed" and replay.log.columns.keys() & {"watched", "end"}:
            raise InputError("a real player cannot be made to leave; take the time watched out of the log")
        object.__setattr__(self, "count", len(replay.sessions))


class TrafficSection(Section):
    """An entry of `[[traffic]]`."""

    link: Name = "backhaul"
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


class QoeSection(Section):
    """The `[qoe]` table. A cost that is left out is the quality of the title's top rung."""

    stall_cost: float | None = Field(None, ge=0)
    log_stall_cost: float | None = Field(None, ge=0)


def _overruled(usual: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """The options of one policy do not pass to another."""
    replaced = {
        f"{key}_options"
        for key in ("prefetch", "eviction", "response", "admission")
        if own.get(key, usual.get(key)) != usual.get(key)
    }
    return {key: value for key, value in usual.items() if key not in replaced} | own


class Scenario(Section):
    """A whole scenario file, with one value for each swept key."""

    format: int = FORMAT
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    video: Video = "bbb-10s"
    repeats: int = Field(1, ge=1, le=MAX_REPEATS)
    seed: int = 1
    deadline: Time | None = None
    warmup: Time = 0.0
    origin: OriginSection = OriginSection()
    cache: CacheSection = Field(default_factory=CacheSection)
    topology: TopologySection = TopologySection()
    clients: list[ClientSection] = Field([ClientSection()], min_length=1, max_length=MAX_CLIENTS)
    traffic: list[TrafficSection] = Field([], max_length=100)
    catalogue: Catalogue | None = None
    edges: EdgesSection = EdgesSection()
    events: list[EventSection] = Field([], max_length=1000)
    qoe: QoeSection = QoeSection()
    simulator_ignores: list[Literal["queue", "congestion_control", "server"]] = []
    """Keys that are meant for real packets, and that the simulator would otherwise refuse."""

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
            case {"cache": dict(usual), "topology": {"nodes": list(nodes)}}:
                nodes = [
                    node | {"cache": _overruled(usual, node["cache"])}
                    if isinstance(node, dict) and isinstance(node.get("cache"), dict)
                    else node
                    for node in nodes
                ]
                return given | {"topology": given["topology"] | {"nodes": nodes}}
        return given

    @cached_property
    def plan(self) -> Plan:
        return Plan(self)

    @property
    def client_count(self) -> int:
        return sum(client.count for client in self.clients)

    def access_of(self, client: ClientSection) -> LinkSection:
        return client.access.over(self.topology.access) if client.access else self.topology.access

    def link_of(self, flow: TrafficSection) -> LinkSection:
        if cable := self.plan.cable_of(flow):
            return cable.section
        return self.access_of([client for client in self.clients for _ in range(client.count)][flow.client - 1])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.client_count > MAX_CLIENTS:
            raise InputError(f"clients: {self.client_count:,} are more than the limit of {MAX_CLIENTS:,}")
        for number, client in enumerate(self.clients, 1):
            with naming(f"clients.{number}"):
                for title in self.titles_of(client):
                    self._check_client(client, title)
                self._check_choices(client)
        plan, first = self.plan, 1
        for number, client in enumerate(self.clients, 1):
            with naming(f"clients.{number}"):
                first += len(list(plan.seats(client, first, [Random(0)] * client.count)))
        ladders = sorted({tuple(title.bitrates_bps) for client in self.clients for title in self.titles_of(client)})
        caches = {id(node.cache): node for node in plan.nodes.values() if node.role not in _STOCK_KINDS}
        for node, ladder in product(caches.values(), ladders):
            if node.cache and node.cache.kind == "testbed":
                with naming("cache" if node.cache is self.cache else f"the cache of {node.name!r}"):
                    node.cache.check_ladder(ladder)
        for number, flow in enumerate(self.traffic, 1):
            with naming(f"traffic.{number}.link"):
                plan.cable_of(flow)
            if flow.client > self.client_count:
                raise InputError(f"traffic.{number}.client: there are only {self.client_count} clients")
        return self

    def titles_of(self, client: ClientSection) -> list[Title]:
        """What a client's title may be, or be a copy of."""
        if client.replay and client.replay.videos:
            return list(map(title_of, client.replay.videos.values()))
        if client.video or not self.catalogue:
            return [title_of(client.video or self.video)]
        return self.catalogue.sources(self.video)

    def _check_choices(self, client: ClientSection) -> None:
        catalogue = None if client.video or (client.replay and client.replay.videos) else self.catalogue
        longest_s = max(title.duration_s for title in self.titles_of(client))
        check_seeks(client.seeks, (catalogue and catalogue.longest) or longest_s)
        wants_live = client.latency is not None or client.catch_up is not None
        if wants_live and not any(title.publishing.live for title in self.titles_of(client)):
            raise InputError("latency and catch_up go with a live stream; add live = true to the video")
        if client.replay and catalogue:
            client.replay.ranks(catalogue.titles)

    def _check_client(self, client: ClientSection, title: Title) -> None:
        self.access_of(client)
        check_player(client, title)
        if title.publishing.live:
            check_live(self, client, title)
        capacity_s = buffer_capacity_s(client.buffer, title.segment_s)
        buffer = None if client.buffer == AUTO else parse_span(client.buffer)
        if buffer and not buffer.in_segments and buffer.value < title.segment_s:
            raise InputError(f"a buffer of {client.buffer} cannot hold one segment of {title.segment_s:g} s")
        startup, in_segments = parse_span(client.startup)
        if "startup" in client.model_fields_set and startup * (title.segment_s if in_segments else 1) > capacity_s:
            size = client.buffer if buffer else f"{capacity_s:g}s"
            raise InputError(f"a startup of {client.startup} is more than the buffer of {size} holds")
        rung, rungs = client.abr_options.get("rung"), len(title.bitrates_bps)
        if client.abr == "fixed" and isinstance(rung, int) and not -rungs <= rung < rungs:
            raise InputError(f"abr_options.rung: the ladder has rungs 0 to {rungs - 1}")
