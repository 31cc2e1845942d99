"""What the cache knows of each viewer. Audio and video of one viewer are two sessions."""

import math
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from cache_node.entry import Key
from cache_node.knowledge.backhaul import Backhaul
from cache_node.knowledge.catalog import KnownTitle, Ladder, Place
from cache_node.knowledge.feeds import Feed, Upcoming
from cache_node.knowledge.forecast import Forecaster
from dashcore.clock import Clock
from dashcore.fetch import Headers
from dashcore.http import cmcd
from dashcore.http.ranges import closed_range
from dashcore.http.urls import Respelling
from dashcore.units import Amount

# All but the last are our choice.
MAX_SESSIONS = 4096
IDLE_S = 600.0
"""A session that has asked for nothing in so long may be dropped."""
_VISITS = 24
"""How many of its requests a session remembers."""
_PACED_BY = 4
"""From how many of its latest requests a viewer's pace is judged."""
_HERE_S = 10.0
"""A viewer counts as being here for so long after a request, or for two segments if that is longer."""
_AVERAGED = 10
"""How many transfers the measured throughput is averaged over."""


@dataclass(slots=True)
class Visit:
    """One request for a media segment. Sizes and times are None until they are known."""

    index: int
    """The segment, from 0."""
    rung: int
    """The rung that was asked for."""
    requested_s: float
    """When the request reached the cache."""
    buffer_s: float | None
    """The client's buffer, as the request reported it."""
    outcome: str = "miss"
    """hit, prefetching (it joined a running prefetch), virtual (another rung was served), or miss."""
    size_bytes: int | None = None
    """That of the segment served."""
    ready_s: float | None = None
    """When the cache had the whole segment."""
    delivered_s: float | None = None
    """When the client acknowledged its last byte."""
    cut_through: bool = False
    """Whether its bytes went on to the client as they arrived."""
    paced: bool = False
    """Internal: whether its last byte was held back."""
    substitute: int | None = None
    """Internal: the other rung that was served, if one was."""
    chances: list[float] | None = None
    """Internal: by rung, how likely a learnt response policy was to serve it."""
    closed: bool = False
    """Internal: whether its response has been delivered or given up."""

    @classmethod
    def unplaced(cls, requested_s: float) -> "Visit":
        """Internal: one that holds the times of a request until the cache knows its title."""
        return cls(index=-1, rung=-1, requested_s=requested_s, buffer_s=None)

    @property
    def served_rung(self) -> int:
        return self.rung if self.substitute is None else self.substitute

    @property
    def from_store(self) -> bool:
        return self.outcome in ("hit", "virtual")

    @property
    def throughput_bps(self) -> float | None:
        """From the request to the acknowledgement of its last byte."""
        if self.delivered_s is None or self.size_bytes is None:
            return None
        return 8 * self.size_bytes / max(self.delivered_s - self.requested_s, 1e-6)


class CacheView(Protocol):
    """What a session needs of the cache."""

    clock: Clock
    backhaul: Backhaul
    capacity: Amount
    cut_through: bool

    def running(self, key: Key) -> object:
        """Returns something true if an object is being fetched."""

    def stored_bytes(self, key: Key) -> int | None:
        """Returns the size of a stored object, or None."""


class Session:
    """One viewer's requests for one kind of media, as policies see them.

    The cache is not told when a viewer stops. A viewer in a feed has one `id`, and a session for each title. A viewer
    who has given notice of its arrival has a session with no `visits`. That session goes on when the viewer comes, and
    ends if the viewer is 30 s late.
    """

    def __init__(self, name: str, ladder: Ladder, forecaster: Forecaster, cache: CacheView) -> None:
        self.id = name
        """What the player calls its session. It is the same for all of one viewer's requests."""
        self.ladder = ladder
        self.index = 0
        """The segment just requested, counted from 0 in its period."""
        self.rung = 0
        """The rung just requested, from 0 for the lowest."""
        self.average_bps: float | None = None
        """The client's recent throughput, as it reports it, or else as the cache measures it. None while unknown."""
        self.forecast_bps: float | None = None
        """The throughput that the cache expects the client to report next. None while unknown."""
        self.visits: deque[Visit] = deque(maxlen=_VISITS)
        """The last 24 requests, oldest first. The last is the one just made."""
        self.notes: Any = None
        """The prefetch policy's own, for as long as the session lasts. It is None until the policy sets it."""
        self.model: Mapping[str, Any] = {}
        """What a scenario tells of this viewer: `abr`, `abr_options` and `buffer`.

        A real cache would not know this, and it is empty outside a scenario, or if the player is not ours.
        """
        self.preloading = False
        """Whether the last request was for a title to come in a feed, and not for the one being watched."""
        self.feed: Feed | None = None
        """Internal: its viewer's queue of titles."""
        self.siblings: Sequence[Session] = ()
        """Internal: all sessions of its viewer's feed."""
        self.headers: Headers = {}
        """Internal: those with which its prefetches are sent."""
        self.respell: Respelling | None = None
        """Internal: how its URLs differ from the manifest's."""
        self.ended = False
        self._forecaster = forecaster
        self._cache = cache
        self.round_trip_s: float | None = None
        """Twice the time that the first request took to reach the cache. None unless it has the player's clock."""
        self._previous_ladder = ladder
        self._arrives_s: float | None = None
        self._noticed_buffer_s: float | None = None
        self._leaves_s: float | None = None
        self._stays_until_s = -math.inf

    def __repr__(self) -> str:
        names = ["id"]
        if self.visits:
            names += ["title", "index", "rung", "bitrates_bps", "buffer_s", "average_bps", "forecast_bps"]
            names += ["now_s", "notes"]
        fields = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"Session({fields}, and {len(self.visits)} visits)"

    @property
    def title(self) -> str:
        """The path of the title's manifest. It is the same for all viewers of one title."""
        return self.ladder.title.target

    @property
    def path(self) -> str:
        """Internal: the same without its query, and decoded."""
        return self.ladder.title.path

    @property
    def upcoming(self) -> list[Upcoming]:
        """In a feed, up to eight titles to come, each once the cache has its manifest.

        A manifest is fetched at the first look, and `plan` is then called again.
        """
        return self.feed.upcoming(self.ladder.kind, self._stores_of) if self.feed else []

    @property
    def arrives_in_s(self) -> float | None:
        """How soon the viewer will make its first request, if it has given notice and has not yet come."""
        if self._arrives_s is None or self.visits:
            return None
        return max(self._arrives_s - self.now_s, 0.0)

    @property
    def leaves_in_s(self) -> float | None:
        """How soon the viewer will move on to another cache, if it has said so."""
        if self._leaves_s is None or self.visits[-1].requested_s <= self._stays_until_s:
            return None
        return max(self._leaves_s - self.now_s, 0.0)

    @property
    def requests_left(self) -> float:
        """How many more segments it will ask this cache for at its recent pace. It is infinite unless it is leaving."""
        if self._leaves_s is None or self.leaves_in_s is None:
            return math.inf
        times_s = [visit.requested_s for visit in self.visits][-_PACED_BY:]
        gap_s = self.usual_segment_s
        if times_s[-1] > times_s[0]:
            gap_s = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
        return math.floor((self._leaves_s - times_s[-1]) / gap_s)

    @property
    def heard_s(self) -> float:
        """Internal: when its viewer last asked for anything, or else when it is expected."""
        own_s = self.visits[-1].requested_s if self.visits else self._arrives_s or 0.0
        return max(own_s, self.feed.heard_s) if self.feed else own_s

    @property
    def is_waiting(self) -> bool:
        """Internal: whether its viewer still waits for the response to its last request."""
        return bool(self.visits) and not self.visits[-1].closed

    @property
    def is_here(self) -> bool:
        """Internal: whether its viewer seems to be using this cache just now."""
        if not self.visits or self.leaves_in_s == 0:
            return False
        return self.is_waiting or self.now_s - self.heard_s <= max(_HERE_S, 2 * self.usual_segment_s)

    @property
    def bitrates_bps(self) -> list[int]:
        """The ladder, lowest first."""
        return self.ladder.bitrates_bps

    @property
    def buffer_s(self) -> float | None:
        """The client's buffer, as the last request reported it. None if it reported none."""
        return self.visits[-1].buffer_s if self.visits else self._noticed_buffer_s

    @property
    def segment_count(self) -> int:
        """How many segments the period has. In a live stream, `index` reaches one less at the live edge."""
        return self.ladder.count(self.rung)

    @property
    def segment_s(self) -> float:
        """The length of the segment just requested."""
        segments = self.ladder.rungs[self.rung].segments
        assert segments is not None
        return segments.timeline.duration_s(self.index)

    @property
    def usual_segment_s(self) -> float:
        """The usual length of a segment, which is that of the longest among the first three."""
        return self.ladder.segment_s

    @property
    def now_s(self) -> float:
        """Scenario time."""
        return self._cache.clock.now()

    @property
    def backhaul(self) -> Backhaul:
        """Its `typical_bps` is the rate of the cache's latest fetches, or None before the first."""
        return self._cache.backhaul

    @property
    def capacity(self) -> Amount:
        """The store's size. Its `value` counts segments if its `in_segments` is true, and otherwise bytes."""
        return self._cache.capacity

    def key(self, index: int, rung: int, ladder: Ladder | None = None) -> Key | None:
        """Internal: what this player will ask for, with its own token and spelling."""
        key = (ladder or self.ladder).key(index, rung)
        return self.spelled(key) if key and self.respell else key

    def spelled(self, key: Key) -> Key:
        """Internal: the same for any object of its title."""
        return Key(self.respell(key.target), key.range) if self.respell else key

    def stores(self, index: int, rung: int) -> bool:
        """Whether the cache has all of this segment at this rung."""
        return self._stores_of(self.ladder, index, rung)

    def _stores_of(self, ladder: Ladder, index: int, rung: int) -> bool:
        key = self.key(index, rung, ladder)
        return key is not None and self._cache.stored_bytes(key) is not None

    def size_bytes(self, index: int, rung: int) -> float:
        """That of the stored segment or of its byte range, or else what its bitrate suggests."""
        return self.size_in(self.ladder, index, rung)

    def size_in(self, ladder: Ladder, index: int, rung: int) -> float:
        """Internal: the same for a segment of any title."""
        key = self.key(index, rung, ladder)
        if key and key.range and (part := closed_range(key.range)):
            return part[1] - part[0] + 1
        return (key and self._cache.stored_bytes(key)) or ladder.bitrates_bps[rung] * ladder.segment_s / 8

    def expect(self, place: Place, data: cmcd.Data, arrives_s: float) -> None:
        """Internal: takes a notice that the viewer's first request will come at this time, and be for this segment."""
        assert place.position is not None
        self.ladder = place.ladder
        self.rung = place.rung
        self.index = place.position
        self.average_bps = self._reported_bps(data)
        self.forecast_bps = self.average_bps
        self._noticed_buffer_s = self._reported_buffer_s(data)
        self._arrives_s = arrives_s

    def stay_until(self, time_s: float) -> None:
        """Internal: notes that the viewer's next move, at this time, leads to this same cache."""
        self._stays_until_s = time_s

    def visit(self, place: Place, data: cmcd.Data, now_s: float, shared_clock: bool) -> Visit:
        """Internal: adds a request, with the CMCD that it carried, and updates the forecast."""
        assert place.position is not None
        self._previous_ladder = self.ladder
        self.ladder = place.ladder
        self.rung = place.rung
        self.index = place.position
        self.average_bps = self._reported_bps(data) or self._measured_bps()
        self.forecast_bps = None if self.average_bps is None else self._forecaster.update(self.average_bps)
        if shared_clock and self.average_bps is None and (sent_us := cmcd.number(data, cmcd.SENT)) is not None:
            self.round_trip_s = 2 * max(now_s - sent_us / 1e6, 0.0)
        self.preloading = data.get(cmcd.PRELOAD) is True
        leaves_ms = cmcd.number(data, cmcd.LEAVES) if cmcd.LEAVES in data else None
        self._leaves_s = None if leaves_ms is None else now_s + leaves_ms / 1000
        visit = Visit(self.index, self.rung, now_s, self._reported_buffer_s(data))
        visit.cut_through = self._cache.cut_through
        self.visits.append(visit)
        return visit

    @property
    def sought(self) -> bool:
        """Whether the last request jumped, where it could have gone on or asked again."""
        if len(self.visits) < 2:
            return False
        if self.ladder is not self._previous_ladder:
            return self.index != 0 or self.ladder is not self._previous_ladder.following
        return self.index - self.visits[-2].index not in (0, 1)

    def ready(self, visit: Visit, size_bytes: int, now_s: float) -> None:
        """Internal: notes that the cache has the whole segment of a request."""
        visit.size_bytes = size_bytes
        visit.ready_s = now_s
        if self.forecast_bps is None:
            to_cache_s = (self.round_trip_s or 0.0) / 2
            self.forecast_bps = self._forecaster.first(size_bytes, to_cache_s, now_s - visit.requested_s)

    @staticmethod
    def _reported_bps(data: cmcd.Data) -> float | None:
        """Returns the throughput in a request's CMCD: our own key, or else `mtp`, which is in kbit/s."""
        return cmcd.number(data, cmcd.AVERAGE) or 1000 * (cmcd.number(data, "mtp") or 0) or None

    @staticmethod
    def _reported_buffer_s(data: cmcd.Data) -> float | None:
        buffer_ms = cmcd.number(data, cmcd.BUFFER if cmcd.BUFFER in data else "bl")
        return None if buffer_ms is None else buffer_ms / 1000

    def _measured_bps(self) -> float | None:
        """Returns equation 1 of the Smart Cache paper, over the transfers that were acknowledged."""
        size_bytes = 0
        time_s = 0.0
        count = 0
        for visit in reversed(self.visits):
            if visit.delivered_s is not None and visit.size_bytes:
                size_bytes += visit.size_bytes
                time_s += visit.delivered_s - visit.requested_s
                count += 1
                if count == _AVERAGED:
                    break
        return 8 * size_bytes / time_s if time_s > 0 else None


class SessionIndex:
    """Sessions by viewer, title and kind of media. The idle and, past a limit, the oldest are dropped."""

    def __init__(
        self, create: Callable[[str, Ladder], Session], ended: Callable[[Session], None], limited: bool = True
    ) -> None:
        self._limited = limited
        self._create = create
        self._ended = ended
        self._sessions: OrderedDict[tuple[str, KnownTitle, str], Session] = OrderedDict()

    def __len__(self) -> int:
        return len(self._sessions)

    def get(self, viewer: str, ladder: Ladder, now_s: float) -> Session:
        """Returns a viewer's session. Before a new one is made, idle and surplus ones are dropped."""
        key = (viewer, ladder.title, ladder.kind)
        session = self._sessions.get(key)
        if session:
            self._sessions.move_to_end(key)
            return session
        while self._sessions:
            oldest = next(iter(self._sessions.values()))
            has_room = not self._limited or len(self._sessions) < MAX_SESSIONS
            if has_room and oldest.heard_s > now_s - IDLE_S:
                break
            self.end(oldest)
        session = self._sessions[key] = self._create(viewer, ladder)
        return session

    def find(self, viewer: str, ladder: Ladder) -> Session | None:
        """Returns a viewer's session if it has one."""
        return self._sessions.get((viewer, ladder.title, ladder.kind))

    def viewers_here(self) -> set[str]:
        """Returns the ids of the viewers that seem to be using this cache just now."""
        return {session.id for session in self._sessions.values() if session.is_here}

    def retire(self, session: Session) -> None:
        """Ends a session, and leaves its picks to the caller."""
        if not session.ended:
            del self._sessions[session.id, session.ladder.title, session.ladder.kind]
            session.ended = True

    def end(self, session: Session) -> None:
        """Ends a session, and has its picks withdrawn."""
        self.retire(session)
        self._ended(session)

    def forget(self, title: KnownTitle) -> None:
        """Ends all sessions of a title."""
        for session in [each for each in self._sessions.values() if each.ladder.title is title]:
            self.end(session)
