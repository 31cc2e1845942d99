"""One segment of a live stream, and how far the video or the audio has come."""

import math
from typing import NamedTuple, Protocol

from dashcore.fetch import Chunk
from dashcore.http import cmcd
from dashcore.manifest import Location, Representation
from dashcore.manifest.window import Window
from dashcore.mp4_boxes import TrackInfo, track_info
from players.abr import Situation
from players.session.download import ChunkHandler, TimedResponse
from players.session.live.chunks import ChunkReader
from players.session.live.patience import Patience
from players.session.live.playhead import Playhead
from players.session.live.reader import LiveReader
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S
from players.session.segments import WantedSegment
from players.session.task import Steps, Task
from players.session.track import Track

_INIT_BYTES = 100_000
"""As much of an init segment as is read, to learn how its track counts time."""
_MAX_INITS = 64
"""A stream can have a new init segment with each period, for ever. So many are remembered."""


class ListedSegment(NamedTuple):
    """A segment that the stream lists, and that may be asked for."""

    ladder: list[Representation]
    rung: int
    window: Window
    number: int

    @property
    def start_s(self) -> float:
        return self.window.timeline.start_s(self.number)

    @property
    def duration_s(self) -> float:
        return self.window.timeline.duration_s(self.number)

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def is_gap(self) -> bool:
        return self.window.is_gap(self.number)


class LiveTrack:
    """How far the video or the audio has come, and the task that fetches it. Times are stream time."""

    def __init__(self, kind: str, task: Task, patience: Patience) -> None:
        self.track = Track(kind, [])
        self.task = task
        self.patience = patience
        self.next_s = 0.0
        """Where the next segment starts."""
        self.fetched_s = -math.inf
        """Where the latest segment that has arrived ends."""
        self.playable_s = 0.0
        """How far it can be played. Chunks move this on before their segment is whole."""
        self.rung = 0
        self.count = 0
        """The number of its latest segment."""
        self.inits: dict[Location, TrackInfo | None] = {}
        """The init segments that have been fetched, with what each says of its track."""
        self.lacking_since_s: float | None = None
        """Since when, by the player's own clock, the next segment has been looked for in vain."""


class SessionView(Protocol):
    """What the parts of a live session need of it."""

    parts: SessionParts
    reader: LiveReader
    playhead: Playhead

    def extend_buffer(self) -> None: ...

    def await_listed(self, live_track: LiveTrack, rung: int) -> Steps[ListedSegment | None]: ...


class WantedLiveSegment(WantedSegment):
    """A listed segment that is to be fetched. If it is sent in chunks, each is played as it arrives."""

    def __init__(self, session: SessionView, live_track: LiveTrack, listed: ListedSegment) -> None:
        self.track = live_track.track
        self.task = live_track.task
        self.rung = listed.rung
        self.duration_s = listed.duration_s
        self._session = session
        self.live_track = live_track
        self.listed = listed
        self._info: TrackInfo | None = None
        self._parsing: tuple[TimedResponse, ChunkReader] | None = None

    def prepare(self) -> Steps[None]:
        window = self.listed.window
        number = self.listed.number
        self._info = yield from self._initialise(self.listed)
        self.location = window[number]
        following = window.past_gaps(number + 1)
        self._next_location = window[following] if following < len(window) else None

    def next_location(self) -> Location | None:
        return self._next_location

    def prepare_served(self, rung: int) -> Steps[None]:
        served = yield from self._session.await_listed(self.live_track, rung)
        if served:
            yield from self._initialise(served)

    def _initialise(self, listed: ListedSegment) -> Steps[TrackInfo | None]:
        """Fetches a segment's init segment unless the player has it, and returns what that says of the track."""
        live_track = self.live_track
        init = listed.window.init_of(listed.number) or listed.ladder[listed.rung].init
        if not init:
            return None
        if init not in live_track.inits:
            body = yield from self._session.parts.segments.fetch_init(init, _INIT_BYTES)
            live_track.inits = dict(list(live_track.inits.items())[-_MAX_INITS:])
            live_track.inits[init] = track_info(body)
        return live_track.inits[init]

    def buffer_s(self) -> float:
        return self._session.playhead.level_s()

    def update(self, situation: Situation) -> Situation:
        return super().update(situation)._replace(live=self._session.playhead.state)

    def chunk_handler(self) -> ChunkHandler | None:
        is_in_chunks = 0 < self.listed.window.early_s < math.inf
        return self._play_chunk if self._info and is_in_chunks else None

    def _play_chunk(self, response: TimedResponse, data: Chunk) -> None:
        assert self._info
        # Another rung from a cache's store comes whole, and cannot be played without an init segment of its own.
        if cmcd.RUNG_HEADER in response.headers:
            return
        # A request that is tried again has a new response, which is read from its start.
        if not self._parsing or self._parsing[0] is not response:
            self._parsing = response, ChunkReader(self._info)
        reader = self._parsing[1]
        reader.feed(data, self._session.parts.clock.now())
        playable_s = self.listed.start_s + min(reader.playable_s, self.duration_s)
        self.live_track.playable_s = max(self.live_track.playable_s, playable_s)
        self._session.extend_buffer()

    def transfer_s(self, latency_s: float) -> float | None:
        if not self._parsing:
            return None
        response, reader = self._parsing
        transfer_s = reader.transfer_s(response.size, latency_s)
        # A segment that comes with its length was whole before its first byte left, so its chunks show only the last
        # link. The wait for that byte is then a cache's fetch, except for as long as the segment was still growing.
        if "content-length" in response.headers:
            since_end_s = self._session.reader.edge_s - self.listed.start_s - self.duration_s
            transfer_s = max(transfer_s, min(latency_s, since_end_s))
        return max(transfer_s, EPSILON_S)
