"""One playback session. It knows a clock and a fetcher, and nothing of sockets or of the wall.

The session is a generator that yields either a request, and is sent its response, or a time to wait. Requests go one at
a time. When the viewer or the ABR gives one up, an `Interruption` is raised where the generator stands.
"""

import contextlib
import math
import operator
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from random import Random
from typing import TYPE_CHECKING, Any

from dashcore import cmcd, events
from dashcore.announcing import announcement
from dashcore.clock import Clock, Timer
from dashcore.codings import decoded
from dashcore.errors import InputError, RunError
from dashcore.fetch import Fetcher, Request, Transfer, WholeResponse, range_header, split_url
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Period, Representation, Segments, parse_manifest
from dashcore.manifest.model import formats_of
from dashcore.manifest.segments import resolve
from dashcore.manifest.sidx import MAX_INDEX_BYTES
from dashcore.text import naming
from dashcore.units import parse_span
from players import telling
from players.abr import ABRS, Abr, Download, Progress, Situation, buffer_capacity_s, may_abandon
from players.download import TimedResponse
from players.playback import EPSILON_S, Gone, Habits, Interruption, Jumped, Playback
from players.track import Track

if TYPE_CHECKING:
    from players.cookies import Cookies

_ATTEMPTS = 3
_RETRY_WAIT_S = 1.0
_MAX_REDIRECTS = 10
_ABSENT = (403, 404, 410)
"""Cloud storage says 403 of a file that it lacks."""
_TRY_AGAIN = (408, 429)

# Players in one process share a title's manifest.
_parse_manifest = lru_cache(maxsize=64)(parse_manifest)

_Step = tuple[Request, int] | float


@dataclass(frozen=True)
class PlayerSettings:
    """What to play, and how."""

    url: str
    session: str
    abr: str = "hybrid"
    abr_options: Mapping[str, Any] = field(default_factory=dict)
    buffer: str = "10 segments"
    startup: str = "2 segments"
    start_s: float = 0.0
    seed: int = 0
    any_rung: bool = True
    """Whether it tells caches that they may answer with another rung."""
    other_sites: Sequence[str] = ()
    """Where the same paths are served. A player that has any goes round them for as long as it takes."""
    headers: Mapping[str, str] = field(default_factory=dict)
    """For every request."""
    habits: Sequence[Any] = Habits()
    announce: bool = False
    """Whether each request names the next segment at the same rung."""
    sizes_bytes: Sequence[Sequence[Sequence[int]]] = ()
    """By period, rung and segment: sizes that the ABR may know, although the manifest does not give them."""
    linger_s: float = 0.0
    """How long a viewer who went early keeps the run going, so that what caches still fetch for them is counted."""

    @property
    def abandons(self) -> bool:
        """If so, it needs to be given a body's bytes as they arrive."""
        overrides = ABRS.find(self.abr).abandon is not Abr.abandon
        return overrides and may_abandon(ABRS.create(self.abr, self.abr_options, self.seed))

    @property
    def cuts_requests(self) -> bool:
        return self.abandons or Habits(*self.habits).acts


class _Absent(RunError):
    """The server has no such file."""


class _Abandoned(Interruption):
    """The ABR has given a download up."""


def _body(response: WholeResponse, limit_bytes: int) -> bytes:
    return decoded(response.body, response.headers.get("content-encoding", ""), limit_bytes)


def _told_size(sizes_bytes: Sequence[Sequence[int]], index: int, rung: int) -> int | None:
    return sizes_bytes[rung][index] if 0 <= index < len(sizes_bytes[rung]) else None


class Player:
    """Fetches a title's segments, and keeps the account of its buffer."""

    def __init__(self, settings: PlayerSettings, clock: Clock, fetcher: Fetcher, log: events.Log) -> None:
        self._settings = settings
        self._clock = clock
        self._fetcher = fetcher
        self._log = log
        self._abr = ABRS.create(settings.abr, settings.abr_options, settings.seed)
        self._random = Random(settings.seed)
        self._abandons = may_abandon(self._abr)
        self._tracks: dict[int, tuple[Track, Track]] = {}
        self._look: Callable[[TimedResponse], None] | None = None
        self._transfer: Transfer | None = None
        self._timer: Timer | None = None
        self._history: list[Download] = []
        self._counts = {"video": 0, "audio": 0}
        self._starved = False
        self._sites = [split_url(settings.url)[0], *settings.other_sites]
        self._moves = 0
        self._session_data: cmcd.Data = {"sid": settings.session, "sf": "d", "st": "v"}
        self._session_headers = cmcd.to_headers(self._session_data) | dict(settings.headers)
        self._hands_over = getattr(fetcher, "hands_over_cmcd", False)
        self._cookies: Cookies | None = None
        self._situation: Situation | None = None

    def mind(self) -> tuple[Abr, Situation, float]:
        """For a simulator's oracle: the ABR, what it last chose from, and where playing next breaks off."""
        assert self._situation
        return self._abr, self._situation, self._playback.breaks_at_s

    def start(self, done: Callable[[], object]) -> None:
        """A session that cannot go on raises RunError or InputError from the callback that it is in."""
        self._done = done
        self._steps = self._session()
        self._clock.call_later(self._settings.start_s - self._clock.now(), self._advance)

    def _advance(self, response: Any = None, interruption: Interruption | None = None) -> None:
        self._transfer = self._timer = None
        try:
            step = self._steps.throw(interruption) if interruption else self._steps.send(response)
        except StopIteration:
            self._done()
            return
        if isinstance(step, tuple):
            self._response = TimedResponse(self._advance, step[1], self._clock, self._look)
            self._transfer = self._fetcher.fetch(step[0], self._response)
        elif step < math.inf:
            self._timer = self._clock.call_later(step, self._advance)

    def _interrupt(self, interruption: Interruption | None) -> None:
        """None only ends a wait."""
        if self._transfer and not interruption:
            return
        if self._transfer:
            self._response.size += self._transfer.cancel()
        if self._timer:
            self._timer.cancel()
        self._advance(None, interruption)

    def _get(
        self, location: Location, data: cmcd.Data, keep_bytes: int = 0, whole_will_do: bool = False
    ) -> Generator[_Step, WholeResponse, tuple[WholeResponse, str]]:
        url, byte_range = location
        attempts = redirects = 0
        while True:
            told = data | {"su": not self._playback.started, "bs": self._starved}
            headers = (
                dict(self._settings.headers) if self._hands_over else self._session_headers | cmcd.to_headers(told)
            )
            self._starved = False
            if byte_range:
                headers["range"] = range_header(byte_range)
            if self._cookies:
                headers |= self._cookies.header(url)
            response = yield (
                Request(self._rehomed(url), headers, cmcd=self._session_data | told if self._hands_over else None),
                keep_bytes,
            )
            status = response.status
            if "set-cookie" in response.headers:
                self._keep_cookies(url, response.headers["set-cookie"])
            if not response.failure and (status == (206 if byte_range else 200) or (whole_will_do and status == 200)):
                return response, url
            if status in (301, 302, 303, 307, 308) and "location" in response.headers and redirects < _MAX_REDIRECTS:
                url, redirects = resolve(url, response.headers["location"]), redirects + 1
                continue
            attempts += 1
            if self._settings.other_sites and (response.failure or status >= 500):
                yield from self._move_on(response, attempts)
                continue
            if attempts >= _ATTEMPTS or not (response.failure or status >= 500 or status in _TRY_AGAIN):
                cause = "the server does not serve byte ranges" if status == 200 else f"HTTP status {status}"
                kind = _Absent if status in _ABSENT else RunError
                raise kind(f"cannot get {url}: {response.failure.reason if response.failure else cause}")
            yield _RETRY_WAIT_S

    def _keep_cookies(self, url: str, set_cookie: str) -> None:
        # Few servers set any, and the module is slow to load.
        from players.cookies import Cookies

        self._cookies = self._cookies or Cookies()
        self._cookies.keep(url, set_cookie)

    def _rehomed(self, url: str) -> str:
        if not self._moves or split_url(url)[0] != self._sites[0]:
            return url
        return self._sites[self._moves % len(self._sites)] + split_url(url)[1]

    def _move_on(self, failed: WholeResponse, attempts: int) -> Generator[_Step, WholeResponse, None]:
        """To the next site that serves the manifest, from which a cache there learns the title."""
        while failed.failure or failed.status >= 500:
            if attempts % len(self._sites) == 0:
                yield _RETRY_WAIT_S
            self._moves, attempts = self._moves + 1, attempts + 1
            cause = failed.failure.reason if failed.failure else f"HTTP status {failed.status}"
            self._log(events.EdgeChanged(self._clock.now(), cause))
            failed = yield (
                Request(self._rehomed(self._settings.url), self._session_headers | cmcd.to_headers({"ot": "m"})),
                0,
            )

    def _session(self) -> Generator[_Step, WholeResponse, None]:
        self._log(events.SessionStarted(self._clock.now(), self._settings.session))
        playback = self._playback = Playback(Habits(*self._settings.habits), self._clock, self._log, self._interrupt)
        try:
            response, url = yield from self._get(Location(self._settings.url), {"ot": "m"}, MAX_MANIFEST_BYTES + 1)
            with naming(url):
                manifest = _parse_manifest(_body(response, MAX_MANIFEST_BYTES), url)
                manifest.require_video()
            while True:
                with contextlib.suppress(Jumped):
                    yield from self._play_on([period for period in manifest.periods if period.ladder("video")])
                    if not self._history:
                        raise InputError(f"{url}: the manifest has no video segment")
                    playback.start(self._clock.now())
                    while playback.will_seek:
                        yield math.inf
                    playback.finish()
                    return
        except Gone:
            yield self._settings.linger_s

    def _play_on(self, periods: list[Period]) -> Generator[_Step, WholeResponse, None]:
        """From the end of what is buffered to the end of the title."""
        offset_s, before = 0.0, {"video": 0, "audio": 0}
        for number, period in enumerate(periods):
            if number not in self._tracks:
                self._tracks[number] = (
                    Track("video", period.ladder("video")),
                    Track("audio", period.ladder("audio")[:1]),
                )
            video, audio = self._tracks[number]
            for track in video, audio:
                if track.ladder and track.segments is None:
                    track.switch_to((yield from self._segments_of(track.ladder[0])))
            from_s, length_s = (
                max(self._playback.end_s - offset_s, 0.0),
                video.segments.duration_s if video.segments else 0,
            )
            if from_s < length_s - EPSILON_S:
                for track in video, audio:
                    track.jump(from_s)
                    self._counts[track.kind] = before[track.kind] + track.index
                yield from self._play(number, offset_s, from_s)
                offset_s, before = self._playback.end_s, self._counts.copy()
            else:
                offset_s += length_s
                before = {each.kind: before[each.kind] + len(each.segments or ()) for each in (video, audio)}

    def _segments_of(self, representation: Representation) -> Generator[_Step, WholeResponse, Segments]:
        while representation.segments is None and (index := representation.index):
            from_start = not index.byte_range or not index.byte_range[0]
            response, url = yield from self._get(index, {"ot": "o"}, MAX_INDEX_BYTES, whole_will_do=from_start)
            with naming(url):
                representation.read_index(_body(response, MAX_INDEX_BYTES))
        assert representation.segments is not None
        return representation.segments

    def _play(self, period: int, offset_s: float, buffered_s: float) -> Generator[_Step, WholeResponse, None]:
        """`offset_s` is where the period starts in the title, and `buffered_s` is counted from there."""
        (video, audio), playback = self._tracks[period], self._playback
        self._log(
            events.LadderChosen(
                self._clock.now(), video.bitrates_bps, formats_of(video.ladder), formats_of(audio.ladder)
            )
        )
        assert video.segments
        timeline, count = video.segments.timeline, len(video.segments)
        segment_s = max(timeline.duration_s(index) for index in range(min(count, 3)))
        capacity_s = buffer_capacity_s(parse_span(self._settings.buffer), segment_s)
        startup_s, in_segments = parse_span(self._settings.startup)
        if in_segments:
            startup_s = sum(timeline.duration_s(index) for index in range(min(int(startup_s), count)))
        sizes = (
            partial(_told_size, self._settings.sizes_bytes[period]) if self._settings.sizes_bytes else video.size_bytes
        )
        # Sound that goes on after the picture is not waited for.
        while not (video.finished and (audio.finished or audio.end_s >= video.end_s - EPSILON_S)):
            track = audio if not audio.finished and (video.finished or audio.end_s < video.end_s) else video
            rung, situation = 0, None
            if track is video:
                yield from self._await_room(self._abr.request_level_s(capacity_s, segment_s, self._random))
                now_s, remaining = self._clock.now(), max(len(video.segments) - video.index, 1)
                levels = playback.level_s(now_s), capacity_s, segment_s
                situation = Situation(video.bitrates_bps, self._history, *levels, remaining, now_s, video.index, sizes)
                rung = self._choose(situation)
            try:
                event = yield from self._fetch_segment(track, rung, situation)
            except _Abandoned:
                continue
            now_s = event.time_s if event else self._clock.now()
            playable_s = max(video.end_s if audio.finished else min(video.end_s, audio.end_s), buffered_s)
            if not event and playable_s <= buffered_s:
                continue
            self._starved |= playback.extend(now_s, playable_s - buffered_s)
            buffered_s = playable_s
            level_s = playback.level_s(now_s)
            if event:
                self._log(event._replace(buffer_s=level_s, position_s=offset_s + track.end_s - event.duration_s))
            # After a seek, as after a stall, one segment is enough.
            if level_s > 0 and (playback.has_sought or level_s >= startup_s - EPSILON_S):
                playback.start(now_s)

    def _await_room(self, level_s: float) -> Generator[_Step, WholeResponse, None]:
        playback, skips = self._playback, -1
        # A seek within the buffer ends the wait early.
        while skips != playback.skips and (excess_s := playback.level_s(self._clock.now()) - level_s) > EPSILON_S:
            playback.start(self._clock.now())
            skips = playback.skips
            yield excess_s

    def _choose(self, situation: Situation) -> int:
        self._situation = situation
        rung, top = self._abr.choose(situation), len(situation.bitrates_bps) - 1
        if not hasattr(rung, "__index__") or not 0 <= rung <= top:
            raise RunError(f"{self._settings.abr} chose rung {rung!r}; the ladder has 0 to {top}")
        return operator.index(rung)

    def _look_at(self, situation: Situation, rung: int, requested_s: float, response: TimedResponse) -> None:
        now_s = self._clock.now()
        size_bytes = response.length or situation.bitrates_bps[rung] * situation.segment_s / 8
        progress = Progress(rung, size_bytes, response.size, now_s - requested_s, response.head_s - requested_s)
        situation = situation._replace(buffer_s=self._playback.level_s(now_s), now_s=now_s)
        # Another rung that a cache sent in its place is already at hand, and is kept.
        if cmcd.RUNG_HEADER not in response.headers and self._abr.abandon(situation, progress):
            self._interrupt(_Abandoned())

    def _initialise(self, track: Track, rung: int) -> Generator[_Step, WholeResponse, None]:
        if rung not in track.initialised and (init := track.ladder[rung].init):
            yield from self._get(init, {"ot": "i"})
        track.initialised.add(rung)

    def _served_rung(self, track: Track, asked: int, response: WholeResponse) -> int:
        named = response.headers.get(cmcd.RUNG_HEADER)
        if named is None:
            return asked
        if not (self._settings.any_rung and track.kind == "video" and named in map(str, range(len(track.ladder)))):
            raise RunError(f"the server sent rung {named[:20]!r} for rung {asked}, which this player cannot use")
        return int(named)

    def _fetch_segment(
        self, track: Track, asked: int, situation: Situation | None
    ) -> Generator[_Step, WholeResponse, events.SegmentReceived | None]:
        """None if the track ends with a segment that does not exist, as when the title's length was rounded up."""
        yield from self._segments_of(track.ladder[asked])
        asked = track.nearest_with_more(asked)
        yield from self._initialise(track, asked)
        segments = yield from self._segments_of(track.ladder[asked])
        track.switch_to(segments)
        duration_s, location = segments.timeline.duration_s(track.index), segments[track.index]
        requested_s, response = self._clock.now(), None
        told = telling.state(track, asked, duration_s, self._playback.level_s(requested_s), self._history)
        told |= {cmcd.SENT: round(requested_s * 1e6), cmcd.ANY_RUNG: self._settings.any_rung and track.kind == "video"}
        if self._settings.announce and track.index + 1 < len(segments):
            told |= announcement(location, segments[track.index + 1])
        try:
            self._look = partial(self._look_at, situation, asked, requested_s) if situation and self._abandons else None
            response, _ = yield from self._get(location, told)
            self._look = None
            rung, now_s = self._served_rung(track, asked, response), max(self._clock.now(), requested_s + EPSILON_S)
            if track.kind == "video":
                first_byte_s = self._response.head_s - requested_s
                self._history.append(Download(rung, response.size, now_s - requested_s, now_s, first_byte_s))
            latency_s = None
            if rung not in track.initialised:
                latency_s = now_s - requested_s
                yield from self._initialise(track, rung)
                now_s = max(self._clock.now(), now_s)
        except Interruption as why:
            size_bytes = (response or self._response).size
            self._log(events.RequestCut(self._clock.now(), requested_s, size_bytes, isinstance(why, _Abandoned)))
            raise
        except _Absent:
            if response or not track.at_last:
                raise
            track.end()
            self._log(events.SegmentMissing(self._clock.now(), track.kind, duration_s))
            return None
        finally:
            self._look = None
        track.advance()
        self._counts[track.kind] += 1
        what = track.kind, self._counts[track.kind], rung, track.bitrates_bps[rung], response.size, duration_s
        status = response.headers.get("cache-status", "")
        return events.SegmentReceived(now_s, requested_s, *what, None, status, asked, latency_s)
