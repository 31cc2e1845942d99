"""One playback session. It knows a clock and a fetcher, and nothing of sockets or of the wall.

The session is a generator that yields either a request, and is sent its response, or a time to wait. Requests go
one at a time. The session ends with its last download: the rest of playback is arithmetic.
"""

import operator
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from random import Random
from typing import TYPE_CHECKING, Any

from dashcore import cmcd, events
from dashcore.clock import Clock
from dashcore.codings import decoded
from dashcore.errors import InputError, RunError
from dashcore.fetch import Fetcher, Request, WholeResponse, range_header, split_url
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Period, Representation, Segments, parse_manifest
from dashcore.manifest.segments import resolve
from dashcore.manifest.sidx import MAX_INDEX_BYTES
from dashcore.text import naming
from dashcore.units import parse_span
from players.abr import ABRS, Download, Situation, average_bps, buffer_capacity_s
from players.buffer import Buffer
from players.track import Track

if TYPE_CHECKING:
    from players.cookies import Cookies

_ATTEMPTS = 3
_RETRY_WAIT_S = 1.0
_MAX_REDIRECTS = 10
_ABSENT = (403, 404, 410)
"""Cloud storage says 403 of a file that it lacks."""
_TRY_AGAIN = (408, 429)
_EPSILON_S = 1e-6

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


class _Absent(RunError):
    """The server has no such file."""


def _body(response: WholeResponse, limit_bytes: int) -> bytes:
    return decoded(response.body, response.headers.get("content-encoding", ""), limit_bytes)


class Player:
    """Fetches a title's segments, and keeps the account of its buffer."""

    def __init__(self, settings: PlayerSettings, clock: Clock, fetcher: Fetcher, log: events.Log) -> None:
        self._settings = settings
        self._clock = clock
        self._fetcher = fetcher
        self._log = log
        self._abr = ABRS.create(settings.abr, settings.abr_options)
        self._random = Random(settings.seed)
        self._buffer = Buffer()
        self._history: list[Download] = []
        self._counts = {"video": 0, "audio": 0}
        self._starved = False
        self._sites = [split_url(settings.url)[0], *settings.other_sites]
        self._moves = 0
        self._session_headers = cmcd.to_headers({"sid": settings.session, "sf": "d", "st": "v"}) | dict(
            settings.headers
        )
        self._cookies: Cookies | None = None

    def start(self, done: Callable[[], object]) -> None:
        """A session that cannot go on raises RunError or InputError from the callback that it is in."""
        self._done = done
        self._steps = self._session()
        self._clock.call_later(self._settings.start_s - self._clock.now(), self._advance)

    def _advance(self, response: Any = None) -> None:
        try:
            step = self._steps.send(response)
        except StopIteration:
            self._done()
            return
        if isinstance(step, tuple):
            self._fetcher.fetch(step[0], WholeResponse(self._advance, keep_bytes=step[1]))
        else:
            self._clock.call_later(step, self._advance)

    def _get(
        self, location: Location, data: cmcd.Data, keep_bytes: int = 0, whole_will_do: bool = False
    ) -> Generator[_Step, WholeResponse, tuple[WholeResponse, str]]:
        url, byte_range = location
        attempts = redirects = 0
        while True:
            headers = self._session_headers | cmcd.to_headers(
                data | {"su": not self._buffer.started, "bs": self._starved}
            )
            self._starved = False
            if byte_range:
                headers["range"] = range_header(byte_range)
            if self._cookies:
                headers |= self._cookies.header(url)
            response = yield Request(self._rehomed(url), headers), keep_bytes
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
        response, url = yield from self._get(Location(self._settings.url), {"ot": "m"}, MAX_MANIFEST_BYTES + 1)
        with naming(url):
            manifest = _parse_manifest(_body(response, MAX_MANIFEST_BYTES), url)
            manifest.require_video()
        for period in manifest.periods:
            if period.ladder("video"):
                yield from self._play(period)
        if not self._history:
            raise InputError(f"{url}: the manifest has no video segment")
        now_s = self._clock.now()
        if not self._buffer.started:
            self._start_playback(now_s)
        self._log(events.SessionEnded(now_s, self._buffer.level_s(now_s)))

    def _start_playback(self, now_s: float) -> None:
        self._buffer.start(now_s)
        self._log(events.PlaybackStarted(now_s))

    def _segments_of(self, representation: Representation) -> Generator[_Step, WholeResponse, Segments]:
        while representation.segments is None and (index := representation.index):
            from_start = not index.byte_range or not index.byte_range[0]
            response, url = yield from self._get(index, {"ot": "o"}, MAX_INDEX_BYTES, whole_will_do=from_start)
            with naming(url):
                representation.read_index(_body(response, MAX_INDEX_BYTES))
        assert representation.segments is not None
        return representation.segments

    def _play(self, period: Period) -> Generator[_Step, WholeResponse, None]:
        video, audio = Track("video", period.ladder("video")), Track("audio", period.ladder("audio")[:1])
        self._log(events.LadderChosen(self._clock.now(), video.bitrates_bps))
        for track in video, audio:
            if track.ladder:
                track.switch_to((yield from self._segments_of(track.ladder[0])))
        if video.segments is None or video.finished:
            return
        timeline, count = video.segments.timeline, len(video.segments)
        segment_s = max(timeline.duration_s(index) for index in range(min(count, 3)))
        capacity_s = buffer_capacity_s(parse_span(self._settings.buffer), segment_s)
        startup_s, in_segments = parse_span(self._settings.startup)
        if in_segments:
            startup_s = sum(timeline.duration_s(index) for index in range(min(int(startup_s), count)))
        buffered_s = 0.0
        # Sound that goes on after the picture is not waited for.
        while not (video.finished and (audio.finished or audio.end_s >= video.end_s - _EPSILON_S)):
            track = audio if not audio.finished and (video.finished or audio.end_s < video.end_s) else video
            rung = 0
            if track is video:
                yield from self._await_room(self._abr.request_level_s(capacity_s, segment_s, self._random))
                rung = self._choose(video, capacity_s, segment_s)
            event = yield from self._fetch_segment(track, rung)
            now_s = event.time_s if event else self._clock.now()
            playable_s = video.end_s if audio.finished else min(video.end_s, audio.end_s)
            if not event and playable_s <= buffered_s:
                continue
            if stall_s := self._buffer.add(now_s, playable_s - buffered_s):
                self._starved = True
                self._log(events.StallEnded(now_s, stall_s))
            buffered_s = playable_s
            level_s = self._buffer.level_s(now_s)
            if event:
                self._log(event._replace(buffer_s=level_s))
            if not self._buffer.started and level_s > 0 and level_s >= startup_s - _EPSILON_S:
                self._start_playback(now_s)

    def _await_room(self, level_s: float) -> Generator[_Step, WholeResponse, None]:
        now_s = self._clock.now()
        excess_s = self._buffer.level_s(now_s) - level_s
        if excess_s > _EPSILON_S:
            if not self._buffer.started:
                self._start_playback(now_s)
            yield excess_s

    def _choose(self, video: Track, capacity_s: float, segment_s: float) -> int:
        now_s = self._clock.now()
        remaining = max(len(video.segments or ()) - video.index, 1)
        level_s = self._buffer.level_s(now_s)
        situation = Situation(video.bitrates_bps, self._history, level_s, capacity_s, segment_s, remaining, now_s)
        rung = self._abr.choose(situation)
        if not hasattr(rung, "__index__") or not 0 <= rung < len(video.ladder):
            raise RunError(f"{self._settings.abr} chose rung {rung!r}; the ladder has 0 to {len(video.ladder) - 1}")
        return operator.index(rung)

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
        self, track: Track, asked: int
    ) -> Generator[_Step, WholeResponse, events.SegmentReceived | None]:
        """None if the track ends with a segment that does not exist, as when the title's length was rounded up."""
        yield from self._segments_of(track.ladder[asked])
        asked = track.nearest_with_more(asked)
        yield from self._initialise(track, asked)
        segments = yield from self._segments_of(track.ladder[asked])
        track.switch_to(segments)
        duration_s = segments.timeline.duration_s(track.index)
        requested_s = self._clock.now()
        try:
            told = self._report(track, asked, duration_s, requested_s)
            response, _ = yield from self._get(segments[track.index], told)
        except _Absent:
            if not track.at_last:
                raise
            track.end()
            self._log(events.SegmentMissing(self._clock.now(), track.kind, duration_s))
            return None
        rung, now_s = self._served_rung(track, asked, response), max(self._clock.now(), requested_s + _EPSILON_S)
        if track.kind == "video":
            self._history.append(Download(rung, response.size, now_s - requested_s, now_s))
        latency_s = None
        if rung not in track.initialised:
            latency_s = now_s - requested_s
            yield from self._initialise(track, rung)
            now_s = max(self._clock.now(), now_s)
        track.advance()
        self._counts[track.kind] += 1
        return events.SegmentReceived(
            now_s,
            requested_s,
            track.kind,
            self._counts[track.kind],
            rung,
            track.bitrates_bps[rung],
            response.size,
            duration_s,
            None,
            response.headers.get("cache-status", ""),
            asked,
            latency_s,
        )

    def _report(self, track: Track, rung: int, duration_s: float, now_s: float) -> cmcd.Data:
        level_s = self._buffer.level_s(now_s)
        data: cmcd.Data = {
            "ot": track.kind[0],
            "br": round(track.bitrates_bps[rung] / 1000),
            "tb": round(track.bitrates_bps[-1] / 1000),
            "d": round(duration_s * 1000),
            "bl": round(level_s * 10) * 100,
            cmcd.BUFFER: round(level_s * 1000),
            cmcd.SENT: round(now_s * 1e6),
            cmcd.ANY_RUNG: self._settings.any_rung and track.kind == "video",
        }
        if self._history:
            throughput_bps = average_bps(self._history)
            data["mtp"] = round(throughput_bps / 1e5) * 100
            data[cmcd.AVERAGE] = round(throughput_bps)
        return data
