"""The `[[clients]]` tables: how many viewers come, when, with which player, and how they behave."""

import shlex
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dashcore.errors import InputError
from dashcore.net.protocols import PLAIN, PROTOCOLS
from dashcore.text import naming
from dashcore.units import AUTO
from origin.steering import STEERINGS
from players.abr import ABRS
from testbed.scenario.behaviour import Gap, Limit, Seeks
from testbed.scenario.feed import FeedSection
from testbed.scenario.links import LinkSection
from testbed.scenario.moves import Moves
from testbed.scenario.replay import Replay
from testbed.scenario.request_log import read_request_log
from testbed.scenario.values import Buffer, FilePath, Name, Options, Plugin, Section, Share, Span, Time
from testbed.scenario.videos import Video
from testbed.scenario.watch import Watch

MAX_CLIENTS = 5000
_KEYS_OF_OUR_PLAYER = ("watch", "seeks", "patience", "announce", "knows_sizes", "latency", "catch_up")


class ClientSection(Section):
    """Each `[[clients]]` table adds one viewer, or `count` viewers who are alike. See
    [modelling viewers](how-to/model-viewers.md), and [what our player does](player.md)."""

    name: str | None = Field(None, min_length=1, max_length=200)
    """What the column `group` of the results calls these viewers. Left out, it is the table's number."""
    abr: Plugin = "hybrid"
    """The [ABR](algorithms.md#abrs), which chooses each segment's rung."""
    abr_options: Options = {}
    """The ABR's arguments."""
    count: int = Field(1, ge=1, le=MAX_CLIENTS)
    """How many viewers there are. With `sessions` there is one for each row, and a stated count takes only the first
    rows. With `requests` it is the number of clients, which take the log's rows in turn."""
    start: Time = 0.0
    """When the first viewer arrives. With `sessions` or `requests`, it is added to the time of every row."""
    every: Gap = 0.0
    """The time from one arrival to the next. `{ mean = "10s" }` makes arrivals a Poisson process."""
    within: Time = 0.0
    """Each viewer arrives up to this much later, uniformly at random."""
    edge: int | None = Field(None, ge=1)
    """In an edge group: the number of the edge that these viewers use. Left out, it is each edge in turn."""
    at: Name | list[Name] | None = None
    """In a graph: the node at which a viewer's access link ends. A list is taken in turn, and a star stands for any
    text, so `"edge*"` names many nodes, but never an origin. Left out, it is each node at the far end of a branch, in
    turn."""
    server: Name | list[Name] | None = None
    """In a graph: the cache or origin that a viewer asks. A list is in order of preference, and the viewer
    [fails over](how-to/crash-a-server.md) along it. Left out, it is the first server on the way to the nearest origin.
    """
    steering: Plugin | None = None
    """In a graph: the policy by which a [steering server](how-to/steer-viewers.md) orders a viewer's servers, or
    `"none"`. Without `server` it chooses among the server that the viewer would ask anyway, and every cache that is no
    other's parent."""
    steering_options: Options = {}
    """The arguments of the [steering policy](algorithms.md#steering-policies)."""
    moves: Moves = []
    """In a graph: when a viewer's access link moves to another node."""
    video: Video | None = None
    """What these viewers watch, written as at the top level. Left out, it is a title of the catalogue, or else the
    scenario's video."""
    buffer: Buffer = AUTO
    """The most video that the player holds ahead. It asks for the next segment only when that fits. With a count, it
    waits while more than that many segments wait behind the one that plays. `"auto"` is 30 s, or three segments if that
    is more."""
    startup: Span = "2 segments"
    """How much is buffered before playback starts. After a stall or a seek, one segment is enough."""
    access: LinkSection | None = None
    """Keys that overrule those of `topology.access` for these viewers."""
    any_rung: bool = True
    """Whether our player accepts another rung than it asked for, which a cache's response policy may send."""
    init_segments: bool = True
    """Whether our player fetches each rung's init segment."""
    watch: Watch | None = None
    """A viewer leaves after playing this much, and waiting does not count. With `"typical"`, a fifth of the views are
    whole and 60 % cover a fifth of the title at most, so many are very short. Left out, it is the whole title."""
    seeks: Seeks = []
    """Where a viewer jumps within the title. A seek to what is buffered costs nothing, and any other empties the
    buffer."""
    patience: Limit | None = None
    """A viewer gives up when one wait has lasted this long: the start-up, a stall, or the wait after a seek. With
    `"typical"` each viewer draws a limit from 2 to 19.2 s for the start-up and for seeks. A stall then never makes them
    give up, but shortens what they watch. Left out, it is unlimited."""
    feed: FeedSection | None = None
    """Makes each viewer swipe through a queue of short titles."""
    sessions: FilePath | None = None
    """A [log with a row for each view](inputs.md), which gives its start and may give its title and the time watched.
    Each row becomes a viewer, and one with no time watched goes by `watch`."""
    requests: FilePath | None = None
    """A log with a row for each request, which is [replayed through the caches](how-to/replay-a-log.md) in place of
    viewers. The table then takes only `name`, `count`, `start`, `at`, `server` and `access` besides. Several logs are
    merged by their own times."""
    announce: bool | None = None
    """Whether each request tells the cache which segment the player will ask for next, in the CMCD key `nor`. Left out,
    it is `true` if a cache's prefetch policy reads that, as `nor` does, and the origin gives no hints."""
    knows_sizes: bool = False
    """Whether the ABR is told the real sizes of the segments to come."""
    latency: Time | None = None
    """In a live stream: how far behind the live edge the player aims to be. It must be longer than a chunk, or than a
    segment if there are none. It can be at most what the origin keeps: a minute, or ten segments if that is longer.
    Left out, it is the manifest's: three segments, or four chunks but at least 1 s."""
    catch_up: Share | None = None
    """In a live stream: by how much the player may play faster or slower to reach its `latency`, up to 50 %. Left out,
    it is what the manifest states, or else 50 % with chunks and none without."""
    http: str = PLAIN
    """The [version of HTTP](how-to/use-http2-or-http3.md) between a viewer and its server. Caches always ask their
    upstream by HTTP/1.1. The simulator and real players refuse any other version."""
    player: Literal["testbed", "dashjs", "hlsjs", "command"] = "testbed"
    """Our player, or [a real one](how-to/use-real-players.md): dash.js, hls.js or a `command`. A real one needs real
    packets and real media, and follows no `abr`, `buffer` or `any_rung` of ours."""
    player_options: Options = {}
    """The settings of dash.js or hls.js, as that player names them."""
    command: list[str] | None = Field(None, min_length=1)
    """With `player = "command"`: the program and its arguments. `{url}` stands for the manifest's URL, which is
    otherwise added as the last argument."""

    @field_validator("at", "server", mode="before")
    @classmethod
    def _names(cls, given: Any) -> Any:
        if given is None:
            return None
        names = given if isinstance(given, list) else [given]
        if not names or not all(isinstance(name, str) and name for name in names):
            raise InputError(f"give a node's name in quotes, or a list of them, not {given!r}")
        return given

    @field_validator("server")
    @classmethod
    def _each_once(cls, server: str | list[str] | None) -> str | list[str] | None:
        """Refuses a server that is listed twice. A list of one is the same scenario as its name alone."""
        if not isinstance(server, list):
            return server
        for name in server:
            if server.count(name) > 1:
                raise InputError(f"{name!r} is listed twice; name each server once")
        return server if len(server) > 1 else server[0]

    @field_validator("http", mode="before")
    @classmethod
    def _version(cls, http: Any) -> str:
        """Reads a version as text or as a number, so that 2, 2.0 and "HTTP/2" are all the same scenario."""
        version = str(http).strip().lower().removeprefix("http/").removesuffix(".0")
        if version not in PROTOCOLS:
            choices = ", ".join(f'"{each}"' for each in PROTOCOLS)
            raise InputError(f"give one of {choices}, not {http!r}")
        return version

    @field_validator("command", mode="before")
    @classmethod
    def _split(cls, command: Any) -> Any:
        return shlex.split(command) if isinstance(command, str) else command

    @model_validator(mode="after")
    def _check(self) -> Self:
        with naming("abr"):
            ABRS.create(self.abr, self.abr_options)
        self._check_steering()
        if (self.player == "command") != (self.command is not None):
            raise InputError('player = "command" and command = ["program", "{url}"] go together')
        if self.player != "testbed":
            self._check_real_player()
        if self.requests:
            with naming("requests"):
                read_request_log(Path(self.requests))
        with naming("sessions"):
            self._check_replay()
        return self

    @property
    def is_steered(self) -> bool:
        """Whether a steering server orders its servers. A sweep can turn that off with "none"."""
        return self.steering not in (None, "none")

    def _check_steering(self) -> None:
        if self.steering_options and not self.steering:
            raise InputError('steering_options go with a policy; add one, like steering = "nearest"')
        if not self.steering or not self.is_steered:
            return
        with naming("steering"):
            STEERINGS.create(self.steering, self.steering_options)
        if self.player == "command" or self.requests:
            raise InputError('steering needs a player that follows it: "testbed", "dashjs" or "hlsjs"; leave it out')

    def _check_real_player(self) -> None:
        for key in _KEYS_OF_OUR_PLAYER:
            if getattr(self, key):
                raise InputError(f"{key} works with our own player alone; a real one does as it likes")
        if self.http != PLAIN:
            raise InputError("http works with our own player alone; a real one is served by HTTP/1.1")
        if len(self.servers) > 1 and not self.steering:
            raise InputError("a real player learns of several servers only by steering; name one, or set steering")
        if self.moves:
            raise InputError("moves works with our own player alone; a real one is not told that its network changed")
        if not self.init_segments:
            raise InputError("a real player always fetches init segments; set init_segments = true")

    @property
    def servers(self) -> list[str]:
        """The names that `server` gives, in order of preference."""
        if isinstance(self.server, str):
            return [self.server]
        return list(self.server or ())

    @cached_property
    def replay(self) -> Replay | None:
        """The session log that `sessions` names. A stated `count` takes only so many of its rows."""
        if not self.sessions:
            return None
        if "count" in self.model_fields_set:
            return Replay(self.sessions, self.count)
        return Replay(self.sessions)

    def _check_replay(self) -> None:
        replay = self.replay
        if not replay:
            return
        rows = len(replay.log.sessions)
        if self.every:
            raise InputError("the log gives the starts; leave every out")
        if self.count > rows or len(replay.sessions) > MAX_CLIENTS:
            raise InputError(f"{replay.path} has {rows:,} rows; count can take the first {min(rows, MAX_CLIENTS):,}")
        if self.player != "testbed" and replay.log.columns.keys() & {"watched", "end"}:
            raise InputError("a real player cannot be made to leave; take the time watched out of the log")
        # The section is frozen, and the resolved scenario is to say how many viewers the log gave.
        object.__setattr__(self, "count", len(replay.sessions))
