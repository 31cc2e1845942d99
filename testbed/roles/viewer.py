"""A client: one player, which plays one title or a feed of them."""

import math
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from dashcore.errors import InputError
from dashcore.net.protocols import PLAIN, PROTOCOLS
from dashcore.plugins.names import moved_plugin
from origin.titles.media import MediaTitle
from origin.titles.title import Title
from players.abr import buffer_capacity_s
from players.others.browser import WEB_PLAYERS, script_file
from players.own import new_player
from players.session.download import PROGRESS_INTERVAL_S
from players.session.playback import ViewerBehaviour
from players.session.player import PlayerSettings
from players.session.settings import FeedSettings
from players.session.steering import SteeredBy
from testbed.accounting.ledger import Ledger
from testbed.accounting.sessions import account_session
from testbed.deployment import LAST_STAGE, Cost, Hosts, Move, ProcessSpec
from testbed.folder.run_record import NodeRecord
from testbed.roles import Role
from testbed.roles.fronts import ChoosesHttp, Fronts

if TYPE_CHECKING:
    from testbed.backends.sim.world import World

_REAL_PLAYERS = {**dict.fromkeys(WEB_PLAYERS, "players.others.browser"), "command": "players.others.command"}
"""The module that runs each player that is not ours."""
_MAX_WITH_OWN_PROCESS = 8
_MAX_PER_PROCESS = 100


@dataclass(frozen=True)
class ViewerRole(Role, ChoosesHttp):
    """A player at the end of an access link. The run ends when all have finished."""

    watches = True
    assignable = False
    servers: Sequence[str]
    """Its own, and then those that it turns to."""
    settings: PlayerSettings
    """Their URL is only a path until a backend has given the server an address."""
    title: Title
    """In a feed, it is the first."""
    player: str
    player_options: Mapping[str, Any]
    command: Sequence[str]
    feed_titles: Sequence[Title] = ()
    """The titles of `settings.feed`, in its order."""

    @property
    def asks(self) -> Sequence[str]:
        if self.settings.steered_by:
            return [*self.servers, SteeredBy(*self.settings.steered_by).site]
        return self.servers

    @property
    def _views(self) -> list[tuple[Title, ViewerBehaviour]]:
        """Each title that it watches, with what the viewer does in it."""
        if not self.settings.feed:
            return [(self.title, ViewerBehaviour(*self.settings.behaviour))]
        watches_s = FeedSettings(*self.settings.feed).watches_s
        return [(title, ViewerBehaviour(watch_s)) for title, watch_s in zip(self.feed_titles, watches_s, strict=True)]

    @property
    def planned_s(self) -> float:
        """How much video the viewer means to play."""
        return sum(behaviour.planned_s(title.duration_s) for title, behaviour in self._views)

    def _ahead_s(self, title: Title) -> float:
        """Returns how far its buffer may reach ahead of what it plays."""
        if self.player != "testbed" or title.publishing.live:
            return 0
        return buffer_capacity_s(self.settings.buffer, title.segment_s)

    def _fetched_of_s(self, title: Title, behaviour: ViewerBehaviour) -> float:
        """Returns the most that it may fetch of one title: each seek can throw a full buffer away."""
        fillings = 1 + len(behaviour.seeks)
        return min(behaviour.planned_s(title.duration_s) + fillings * self._ahead_s(title), fillings * title.duration_s)

    @property
    def fetched_s(self) -> float:
        """The most video that it may fetch."""
        return sum(self._fetched_of_s(title, behaviour) for title, behaviour in self._views)

    @property
    def cost(self) -> Cost:
        version = PROTOCOLS[self.http]
        views = self._views
        return Cost(
            top_bps=max(title.bitrates_bps[-1] for title, _ in views),
            playing_s=self.fetched_s,
            segments=sum(self._fetched_of_s(title, behaviour) / title.segment_s for title, behaviour in views),
            s_per_byte=version.s_per_byte,
            virtual_s_per_byte=version.virtual_s_per_byte,
        )

    @property
    def need_of_real_time(self) -> str | None:
        return PROTOCOLS[self.http].need_of_real_time

    @property
    def last_request_s(self) -> float:
        """About when it makes its last request."""
        settings = self.settings
        if settings.feed:
            return settings.start_s + self.planned_s + settings.linger_s
        to_end_s = ViewerBehaviour(seeks=ViewerBehaviour(*settings.behaviour).seeks).planned_s(self.title.duration_s)
        all_fetched_s = max(to_end_s - self._ahead_s(self.title), to_end_s / 4)
        if all_fetched_s <= self.planned_s:
            return settings.start_s + all_fetched_s
        return settings.start_s + (self.planned_s + settings.linger_s)

    def described(self) -> dict[str, Any]:
        folder = self.settings.url.split("/")[1]
        record: dict[str, Any] = {"planned_s": self.planned_s, "title": folder}
        if self.settings.feed:
            record["feed"] = [path.split("/")[1] for path in FeedSettings(*self.settings.feed).paths]
        if self.title.fps:
            record["fps"] = self.title.fps
        titles = [title for title, _ in self._views]
        if any(title.fps != self.title.fps for title in titles):
            record["fps_by_view"] = [title.fps for title in titles]
        # The resolutions of filler bytes are in the manifest that we write, which the player logs.
        resolutions = [list(title.resolutions) if isinstance(title, MediaTitle) else [] for title in titles]
        if any(resolutions):
            record["resolutions_by_view"] = resolutions
        return record

    @property
    def programs(self) -> Sequence[str]:
        return ("chromium",) if self.player in WEB_PLAYERS else self.command[:1]

    def check_clock(self, clock: str, speed: float) -> None:
        if self.http != PLAIN and clock == "simulated":
            raise InputError(
                f"{self.host}: the simulator has only HTTP/1.1, and no {PROTOCOLS[self.http].name}; "
                'use --backend mininet --clock virtual, or http = "1.1"'
            )
        if self.player != "testbed" and clock == "simulated":
            raise InputError("real players need real packets; use --backend mininet")
        if self.player != "testbed" and speed != 1:
            raise InputError("a real player cannot be sped up; leave --speed out")
        if self.player in WEB_PLAYERS and clock == "virtual":
            who = f'{WEB_PLAYERS[self.player].name} (player = "{self.player}")'
            raise InputError(f"{self.host}: {who} cannot run on the virtual clock; use --clock real")

    def check_machine(self) -> None:
        PROTOCOLS[self.http].require_library()
        PROTOCOLS[self.http].require_program()
        if self.player in WEB_PLAYERS:
            script_file(self.player)

    def with_files(self, move: Move) -> Self:
        settings = replace(self.settings, abr=moved_plugin(self.settings.abr, move))
        if settings.feed:
            feed = FeedSettings(*settings.feed)
            settings = replace(settings, feed=feed._replace(preloader=moved_plugin(feed.preloader, move)))
        return replace(self, settings=settings)

    def prompt_hint(self, hosts: Hosts) -> str:
        url = hosts.site(self.servers[0], self.host) + self.settings.url
        return f"{self.host} {sys.executable} -m testbed play {url} --out /tmp/play"

    def _settings_at(self, sites: Sequence[str]) -> PlayerSettings:
        """Returns the player's settings, given the site of each host that it `asks`."""
        settings = self.settings
        if settings.steered_by:
            *sites, steering_site = sites
            settings = replace(settings, steered_by=SteeredBy(*settings.steered_by)._replace(site=steering_site))
        return replace(settings, url=sites[0] + settings.url, other_sites=sites[1:])

    @classmethod
    def all_processes(cls, roles: Sequence[Self], hosts: Hosts) -> Iterator[ProcessSpec]:
        """Gives a few players a process each. Many share processes, where one can reach into their hosts."""
        fronts = Fronts(roles, hosts)
        yield from fronts.processes()
        sharing = []
        for viewer in roles:
            host = viewer.host
            player = asdict(viewer._settings_at([hosts.site(each, host) for each in viewer.asks]))
            namespace = hosts.namespace(host) if len(roles) > _MAX_WITH_OWN_PROCESS else None
            entry = {
                "name": host,
                "player": player,
                "namespace": namespace,
                "http": viewer.http,
                "fronts": fronts.of(viewer),
            }
            if viewer.player != "testbed":
                settings = {
                    "player": player,
                    "address": hosts.address(host),
                    "folder": str(hosts.scratch / host),
                    "options": viewer.player_options,
                    "command": viewer.command,
                    "web_player": viewer.player,
                    "live": viewer.title.publishing.live,
                }
                yield ProcessSpec(host, host, _REAL_PLAYERS[viewer.player], settings, LAST_STAGE, finishes=True)
            elif namespace:
                sharing.append(entry)
            else:
                yield ProcessSpec(host, host, "players.process", {"players": [entry]}, LAST_STAGE, finishes=True)
        count = math.ceil(len(sharing) / _MAX_PER_PROCESS)
        for at in range(count):
            shared = {"players": sharing[at::count]}
            yield ProcessSpec(f"players{at + 1}", None, "players.process", shared, LAST_STAGE, finishes=True)

    def simulate(self, world: "World") -> None:
        settings = self._settings_at([f"http://{each}" for each in self.asks])
        # A player that may abandon a download looks at its progress now and then. Chunks show it anyway.
        drip_s = PROGRESS_INTERVAL_S if settings.abandons and not settings.chunked else 0.0
        fetcher = world.fetcher(self.host, settings.chunked, drip_s, spares=int(settings.cuts_requests))
        player = new_player(settings, world.clock, fetcher, world.log_of(self.host))
        world.players[settings.session] = player
        player.start(world.wait_for(self.host))

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        for node in nodes:
            account_session(node, ledger)
