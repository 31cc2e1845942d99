"""One playback session. It knows a clock and a fetcher, and nothing of sockets or of the wall.

The session is a generator, which an `Errand` runs. This file plays a title on demand, and hands a live one on.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from random import Random

from dashcore import cmcd, events
from dashcore.announcing import announcement
from dashcore.clock import Clock
from dashcore.errors import InputError
from dashcore.fetch import Fetcher
from dashcore.manifest import MAX_MANIFEST_BYTES, Location, Manifest, Period, Representation, Segments, parse_manifest
from dashcore.manifest.model import formats_of
from dashcore.manifest.playlist import PARTS_NOTE, playlist_of
from dashcore.text import naming
from dashcore.units import parse_span
from players import telling
from players.abr import Abr, Download, Situation, buffer_capacity_s
from players.adaptation import Abandoned, Adaptation
from players.download import TimedResponse
from players.errand import Errand, Steps
from players.livestream.session import LiveSession
from players.livestream.source import source_for
from players.playback import EPSILON_S, Gone, Habits, Interruption, Jumped, Playback
from players.requester import Absent, Requester, body_of
from players.settings import PlayerSettings
from players.track import Track

__all__ = ["Player", "PlayerSettings"]

# Players in one process share a title's manifest.
_parse_manifest = lru_cache(maxsize=64)(partial(parse_manifest, live=True))


def _told_size(sizes_bytes: Sequence[Sequence[int]], index: int, rung: int) -> int | None:
    return sizes_bytes[rung][index] if 0 <= index < len(sizes_bytes[rung]) else None


class Player:
    """Fetches a title's segments, and keeps the account of its buffer."""

    def __init__(self, settings: PlayerSettings, clock: Clock, fetcher: Fetcher, log: events.Log) -> None:
        self._settings = settings
        self._clock = clock
        self._fetcher = fetcher
        self._log = log
        self._adaptation = Adaptation(settings)
        self._history = self._adaptation.history
        self._random = Random(settings.seed)
        self._errand = Errand(clock, fetcher)
        hands_over = getattr(fetcher, "hands_over_cmcd", False)
        self._requester = Requester(settings, clock, log, lambda: self._playback.started, hands_over)
        self._tracks: dict[int, tuple[Track, Track]] = {}
        self._counts = {"video": 0, "audio": 0}
        self._preparations = 0
        """How many init segments and indexes have been fetched."""

    def mind(self) -> tuple[Abr, Situation, float]:
        """For a simulator's oracle: the ABR, what it last chose from, and where playing next breaks off."""
        assert self._adaptation.situation
        return self._adaptation.abr, self._adaptation.situation, self._playback.breaks_at_s

    def start(self, done: Callable[[], object]) -> None:
        """A session that cannot go on raises RunError or InputError from the callback that it is in."""
        self._errand.start(self._session(), done, self._settings.start_s - self._clock.now())

    def _session(self) -> Steps[None]:
        self._log(events.SessionStarted(self._clock.now(), self._settings.session))
        habits = Habits(*self._settings.habits)
        playback = self._playback = Playback(habits, self._clock, self._log, self._errand.interrupt)
        try:
            first = Location(self._settings.url)
            response, url = yield from self._requester.get(first, {"ot": "m"}, MAX_MANIFEST_BYTES + 1)
            with naming(url):
                manifest = _parse_manifest(body_of(response, MAX_MANIFEST_BYTES), url)
                manifest.require_video()
            if manifest.live or manifest.representations[0].has_playlist:
                lowest = yield from self._lowest_rung(manifest)
                self._requester.describe(lowest.has_playlist, lowest.is_live)
                if (listed := playlist_of(lowest.segments)) is not None and listed.has_parts:
                    self._log(events.Notice(self._clock.now(), PARTS_NOTE))
                if lowest.is_live:
                    yield from self._play_live(manifest, url)
                    return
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

    def _lowest_rung(self, manifest: Manifest) -> Steps[Representation]:
        """With its segments. Only its own playlist shows whether HLS is live."""
        period = next(period for period in manifest.periods if period.ladder("video"))
        lowest = self._tracks_of(0, period)[0].ladder[0]
        yield from self._segments_of(lowest)
        return lowest

    def _play_live(self, manifest: Manifest, url: str) -> Steps[None]:
        if self._settings.sped_up:
            raise InputError("a live stream is made in real time; leave --speed out")
        ladders = {track.kind: track.ladder for track in self._tracks.pop(0)}
        source = source_for(manifest, url, ladders, self._requester, self._clock, self._settings.epoch_s)
        parts = self._playback, self._requester, self._adaptation, self._errand
        yield from LiveSession(self._settings, self._clock, self._fetcher, self._log, source, *parts).play()

    def _tracks_of(self, number: int, period: Period) -> tuple[Track, Track]:
        if number not in self._tracks:
            self._tracks[number] = Track("video", period.ladder("video")), Track("audio", period.ladder("audio")[:1])
        return self._tracks[number]

    def _play_on(self, periods: list[Period]) -> Steps[None]:
        """From the end of what is buffered to the end of the title."""
        offset_s, before = 0.0, {"video": 0, "audio": 0}
        for number, period in enumerate(periods):
            video, audio = self._tracks_of(number, period)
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

    def _segments_of(self, representation: Representation) -> Steps[Segments]:
        while representation.segments is None and representation.index:
            yield from self._requester.read_index(representation)
            self._preparations += 1
        assert representation.segments is not None
        return representation.segments

    def _play(self, period: int, offset_s: float, buffered_s: float) -> Steps[None]:
        """`offset_s` is where the period starts in the title, and `buffered_s` is counted from there."""
        (video, audio), playback = self._tracks[period], self._playback
        if video.bitrates_bps[0]:
            formats = formats_of(video.ladder), formats_of(audio.ladder)
            self._log(events.LadderChosen(self._clock.now(), video.bitrates_bps, *formats))
        assert video.segments
        timeline, count = video.segments.timeline, len(video.segments)
        segment_s = max(timeline.duration_s(index) for index in range(min(count, 3)))
        capacity_s = buffer_capacity_s(self._settings.buffer, segment_s)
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
                yield from self._await_room(capacity_s, segment_s)
                now_s, remaining = self._clock.now(), max(len(video.segments) - video.index, 1)
                levels = playback.level_s(now_s), capacity_s, segment_s
                situation = Situation(video.bitrates_bps, self._history, *levels, remaining, now_s, video.index, sizes)
                rung = self._adaptation.choose(situation)
            try:
                event = yield from self._fetch_segment(track, rung, situation)
            except Abandoned:
                continue
            now_s = event.time_s if event else self._clock.now()
            playable_s = max(video.end_s if audio.finished else min(video.end_s, audio.end_s), buffered_s)
            if not event and playable_s <= buffered_s:
                continue
            self._requester.starved |= playback.extend(now_s, playable_s - buffered_s)
            buffered_s = playable_s
            level_s = playback.level_s(now_s)
            if event:
                self._log(event._replace(buffer_s=level_s, position_s=offset_s + track.end_s - event.duration_s))
            # After a seek, as after a stall, one segment is enough.
            if level_s > 0 and (playback.has_sought or level_s >= startup_s - EPSILON_S):
                playback.start(now_s)

    def _await_room(self, capacity_s: float, segment_s: float) -> Steps[None]:
        abr = self._adaptation.abr
        level_s = abr.request_level_s(capacity_s, segment_s, self._random)
        playback, skips = self._playback, -1
        # A seek within the buffer ends the wait early.
        while skips != playback.skips and (excess_s := playback.level_s(self._clock.now()) - level_s) > EPSILON_S:
            playback.start(self._clock.now())
            skips = playback.skips
            yield abr.pause_s(excess_s, segment_s)

    def _look_at(self, situation: Situation, rung: int, requested_s: float, response: TimedResponse) -> None:
        now_s = self._clock.now()
        situation = situation._replace(buffer_s=self._playback.level_s(now_s), now_s=now_s)
        if self._adaptation.gives_up(situation, rung, requested_s, response):
            self._errand.interrupt(Abandoned())

    def _initialise(self, track: Track, rung: int) -> Steps[None]:
        """Fetches the init segment that the track's next segment needs at this rung, unless the player has it."""
        init = track.ladder[rung].init_of(track.index)
        if init and self._settings.init_segments and (rung, init) not in track.initialised:
            yield from self._requester.get(init, {"ot": "i"})
            track.initialised.add((rung, init))
            self._preparations += 1

    def _fetch_segment(
        self, track: Track, asked: int, situation: Situation | None
    ) -> Steps[events.SegmentReceived | None]:
        """None if the track ends with a segment that does not exist, as when the title's length was rounded up."""
        began_s = self._clock.now()
        preparations = self._preparations
        yield from self._segments_of(track.ladder[asked])
        asked = track.nearest_with_more(asked)
        segments = yield from self._segments_of(track.ladder[asked])
        track.switch_to(segments)
        yield from self._initialise(track, asked)
        duration_s, location = segments.timeline.duration_s(track.index), segments[track.index]
        requested_s, response = self._clock.now(), None
        prepared_s = requested_s - began_s if self._preparations > preparations else 0.0
        told = telling.state(track, asked, duration_s, self._playback.level_s(requested_s), self._history)
        told |= {cmcd.SENT: round(requested_s * 1e6), cmcd.ANY_RUNG: self._adaptation.accepts_any_rung(track)}
        if self._settings.announce and track.index + 1 < len(segments):
            told |= announcement(location, segments[track.index + 1])
        try:
            self._errand.look = (
                partial(self._look_at, situation, asked, requested_s)
                if situation and self._adaptation.abandons
                else None
            )
            response, _ = yield from self._requester.get(location, told)
            self._errand.look = None
            rung = self._adaptation.served_rung(track, asked, response)
            now_s = max(self._clock.now(), requested_s + EPSILON_S)
            if track.kind == "video":
                first_byte_s = self._errand.response.head_s - requested_s
                self._history.append(Download(rung, response.size, now_s - requested_s, now_s, first_byte_s))
            if rung != asked:
                if track.ladder[rung].has_playlist:
                    yield from self._segments_of(track.ladder[rung])
                yield from self._initialise(track, rung)
                now_s = max(self._clock.now(), now_s)
        except Interruption as why:
            size_bytes = (response or self._errand.response).size
            self._log(events.RequestCut(self._clock.now(), requested_s, size_bytes, isinstance(why, Abandoned)))
            raise
        except Absent:
            if response or not track.at_last:
                raise
            track.end()
            self._log(events.SegmentMissing(self._clock.now(), track.kind, duration_s))
            return None
        finally:
            self._errand.look = None
        track.advance()
        if track.learn_bitrate(response.size, duration_s):
            self._log(events.LadderChosen(requested_s, track.bitrates_bps))
        self._counts[track.kind] += 1
        return events.SegmentReceived(
            time_s=now_s,
            requested_s=requested_s,
            kind=track.kind,
            segment=self._counts[track.kind],
            rung=rung,
            bitrate_bps=track.bitrates_bps[rung],
            size_bytes=response.size,
            duration_s=duration_s,
            buffer_s=None,
            cache_status=response.headers.get("cache-status", ""),
            asked_rung=asked,
            prepared_s=prepared_s,
        )
