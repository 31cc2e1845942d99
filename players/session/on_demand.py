"""A session through a title on demand: period by period, with picture and sound in one line of requests."""

import contextlib
import math
from collections.abc import Sequence
from functools import partial

from dashcore import events
from dashcore.errors import InputError
from dashcore.manifest import Period, Representation, Segments
from dashcore.manifest.model import formats_of
from dashcore.units import parse_span
from players.abr import Situation, buffer_capacity_s
from players.session.adaptation import Abandoned
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S, Jumped
from players.session.segments import FetchedSegment, SegmentAbsent, WantedSegment
from players.session.task import Steps
from players.session.track import Track

_SEGMENTS_LOOKED_AT = 3
"""The usual length of a segment is the longest of this many, since a period's first segment may be short."""


def _told_size(sizes_bytes: Sequence[Sequence[int]], index: int, rung: int) -> int | None:
    return sizes_bytes[rung][index] if 0 <= index < len(sizes_bytes[rung]) else None


def segments_of(representation: Representation, parts: SessionParts) -> Steps[Segments]:
    """Returns a rung's segments, after fetching its index or its playlist if the manifest does not list them."""
    while representation.segments is None and representation.index:
        yield from parts.requester.read_index(representation)
    assert representation.segments is not None
    return representation.segments


class _NextSegment(WantedSegment):
    """The segment at which a track stands."""

    def __init__(self, track: Track, rung: int, parts: SessionParts) -> None:
        self.track = track
        self.rung = rung
        self._parts = parts

    def prepare(self) -> Steps[None]:
        track = self.track
        # Only its index shows whether a rung ends before the others do.
        yield from segments_of(track.ladder[self.rung], self._parts)
        self.rung = track.nearest_with_more(self.rung)
        segments = yield from segments_of(track.ladder[self.rung], self._parts)
        track.switch_to(segments)
        yield from self._initialise(self.rung)
        self.duration_s = segments.timeline.duration_s(track.index)
        self.location = segments[track.index]
        self.next_location = segments[track.index + 1] if track.index + 1 < len(segments) else None

    def prepare_served(self, rung: int) -> Steps[None]:
        if self.track.ladder[rung].has_playlist:
            yield from segments_of(self.track.ladder[rung], self._parts)
        yield from self._initialise(rung)

    def _initialise(self, rung: int) -> Steps[None]:
        init = self.track.ladder[rung].init_of(self.track.index)
        if init and (rung, init) not in self.track.initialised:
            yield from self._parts.segments.fetch_init(init)
            self.track.initialised.add((rung, init))

    def buffer_s(self) -> float:
        return self._parts.playback.level_s(self._parts.clock.now())


class OnDemandSession:
    """Plays a title from its start to its end, and follows the viewer's seeks."""

    def __init__(self, parts: SessionParts, periods: list[Period], first_tracks: tuple[Track, Track]) -> None:
        """`periods` are those that have video. The first one's tracks may already know the lowest rung's segments."""
        self._parts = parts
        self._periods = periods
        self._tracks = {0: first_tracks}
        """By period: its picture and its sound."""
        self._counts = {"video": 0, "audio": 0}
        """By kind: the number of the latest segment, counted across periods."""

    def play(self, url: str) -> Steps[None]:
        """Returns when all that the viewer will see has arrived. `url` is the manifest's, for messages."""
        playback = self._parts.playback
        while True:
            # A seek to what is not buffered raises this wherever the session stands. It then goes on from there.
            with contextlib.suppress(Jumped):
                yield from self._play_on()
                if not self._parts.adaptation.history:
                    raise InputError(f"{url}: the manifest has no video segment")
                playback.start(self._parts.clock.now())
                while playback.will_seek:
                    yield math.inf
                playback.finish()
                return

    def _play_on(self) -> Steps[None]:
        """Fetches from the end of what is buffered to the end of the title."""
        playback = self._parts.playback
        period_start_s = 0.0
        counts_before = {"video": 0, "audio": 0}
        for number, period in enumerate(self._periods):
            if number not in self._tracks:
                self._tracks[number] = tracks_of(period)
            tracks = self._tracks[number]
            for track in tracks:
                if track.ladder and track.segments is None:
                    track.switch_to((yield from segments_of(track.ladder[0], self._parts)))
            video_segments = tracks[0].segments
            length_s = video_segments.duration_s if video_segments else 0
            from_s = max(playback.end_s - period_start_s, 0.0)
            if from_s < length_s - EPSILON_S:
                for track in tracks:
                    track.jump(from_s)
                    self._counts[track.kind] = counts_before[track.kind] + track.index
                yield from self._play_period(number, period_start_s, from_s)
                period_start_s = playback.end_s
                counts_before = self._counts.copy()
            else:
                period_start_s += length_s
                for track in tracks:
                    counts_before[track.kind] += len(track.segments or ())

    def _play_period(self, number: int, period_start_s: float, buffered_s: float) -> Steps[None]:
        """Fetches the rest of one period. `buffered_s` is counted from that period's start."""
        parts = self._parts
        playback = parts.playback
        video, audio = self._tracks[number]
        if video.bitrates_bps[0]:
            formats = formats_of(video.ladder), formats_of(audio.ladder)
            parts.log(events.LadderChosen(parts.clock.now(), video.bitrates_bps, *formats))
        segment_s, startup_s = self._usual_and_startup_s(video)
        while track := _track_behind(video, audio):
            situation = None
            rung = 0
            if track is video:
                situation = yield from self._await_room(number, segment_s)
                rung = parts.adaptation.choose(situation)
            try:
                fetched = yield from self._fetch(track, rung, situation)
            except Abandoned:
                continue
            now_s = fetched.playable_s if fetched else parts.clock.now()
            playable_s = video.end_s if audio.finished else min(video.end_s, audio.end_s)
            if not fetched and playable_s <= buffered_s:
                continue
            parts.requester.starved |= playback.extend(now_s, max(playable_s - buffered_s, 0.0))
            buffered_s = max(playable_s, buffered_s)
            level_s = playback.level_s(now_s)
            if fetched:
                self._counts[track.kind] += 1
                position_s = period_start_s + track.end_s - fetched.wanted.duration_s
                parts.log(fetched.event(self._counts[track.kind], level_s, position_s))
            # After a seek, as after a stall, one segment is enough.
            if level_s > 0 and (playback.has_sought or level_s >= startup_s - EPSILON_S):
                playback.start(now_s)

    def _usual_and_startup_s(self, video: Track) -> tuple[float, float]:
        """Returns the usual length of the period's segments, and how much must be buffered before playing starts."""
        assert video.segments
        timeline = video.segments.timeline
        count = len(video.segments)
        segment_s = max(timeline.duration_s(index) for index in range(min(count, _SEGMENTS_LOOKED_AT)))
        startup = parse_span(self._parts.settings.startup)
        if startup.in_segments:
            return segment_s, sum(timeline.duration_s(index) for index in range(min(int(startup.value), count)))
        return segment_s, startup.value

    def _await_room(self, number: int, segment_s: float) -> Steps[Situation]:
        """Waits until the buffer has room for the period's next picture, and returns what the ABR then knows."""
        parts = self._parts
        playback = parts.playback
        abr = parts.adaptation.abr
        capacity_s = buffer_capacity_s(parts.settings.buffer, segment_s)
        request_level_s = abr.request_level_s(capacity_s, segment_s, parts.random)
        while (excess_s := playback.level_s(parts.clock.now()) - request_level_s) > EPSILON_S:
            playback.start(parts.clock.now())
            skips = playback.skips
            yield abr.pause_s(excess_s, segment_s)
            # Only a seek within the buffer ends the wait early, and calls for another look.
            if skips == playback.skips:
                break
        video = self._tracks[number][0]
        told_sizes = parts.settings.sizes_bytes
        return Situation(
            bitrates_bps=video.bitrates_bps,
            history=parts.adaptation.history,
            buffer_s=playback.level_s(parts.clock.now()),
            capacity_s=capacity_s,
            segment_s=segment_s,
            remaining=max(len(video.segments or ()) - video.index, 1),
            now_s=parts.clock.now(),
            index=video.index,
            sizes=partial(_told_size, told_sizes[number]) if told_sizes else video.size_bytes,
        )

    def _fetch(self, track: Track, rung: int, situation: Situation | None) -> Steps[FetchedSegment | None]:
        """Returns None if the track ends with a segment that does not exist, as when its length was rounded up."""
        parts = self._parts
        wanted = _NextSegment(track, rung, parts)
        try:
            fetched = yield from parts.segments.fetch(wanted, parts.task, situation)
        except SegmentAbsent:
            if not track.at_last:
                raise
            track.end()
            parts.log(events.SegmentMissing(parts.clock.now(), track.kind, wanted.duration_s))
            return None
        track.advance()
        return fetched


def tracks_of(period: Period) -> tuple[Track, Track]:
    """Returns a period's picture and its sound, of which our player takes the lowest rung."""
    return Track("video", period.ladder("video")), Track("audio", period.ladder("audio")[:1])


def _track_behind(video: Track, audio: Track) -> Track | None:
    """Returns the track whose segment is to be fetched next, or None at the period's end."""
    if video.finished:
        # Sound that goes on after the picture is not waited for.
        is_done = audio.finished or audio.end_s >= video.end_s - EPSILON_S
        return None if is_done else audio
    if not audio.finished and audio.end_s < video.end_s:
        return audio
    return video
