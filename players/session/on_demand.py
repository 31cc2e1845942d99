"""A title on demand: all its segments exist from the start, and the viewer may seek among them.

It is played period by period. Video and audio share one line of requests, in which the track that is behind goes first.

Tracks may differ in length. A rung that ends gives way to the nearest that goes on, and sound past the end of the
picture is not fetched. A track whose last segment is missing ends there, as when its length was rounded up.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import partial

from dashcore.errors import InputError
from dashcore.manifest import Location, Manifest
from players.session import gaps
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S, Jumped
from players.session.requester import Absent
from players.session.segments import FetchedSegment, SegmentAbsent, WantedSegment
from players.session.session import SEGMENTS_SAMPLED, NextVideo, PlayerSession
from players.session.task import Steps
from players.session.track import Track, Tracks, tracks_of, video_periods


class WantedOnDemandSegment(WantedSegment):
    """The segment at which a track stands."""

    def __init__(self, track: Track, rung: int, parts: SessionParts) -> None:
        self.track = track
        self.rung = rung
        self.task = parts.task
        self._parts = parts

    def prepare(self) -> Steps[None]:
        track = self.track
        requester = self._parts.requester
        # Only its list of segments shows whether a rung ends before the others do.
        segments = yield from requester.segments_of(track.ladder[self.rung])
        rung = track.nearest_with_more(self.rung)
        if rung != self.rung:
            self.rung = rung
            segments = yield from requester.segments_of(track.ladder[rung])
        if segments.gaps:
            self.rung, segments = yield from gaps.rung_without_gap(track, self.rung, requester)
        track.switch_to(segments)
        yield from self._initialise(self.rung)
        self.duration_s = segments.timeline.duration_s(track.index)
        self.location = segments[track.index]

    def next_location(self) -> Location | None:
        segments = self.track.segments
        if segments and (following := segments.past_gaps(self.track.index + 1)) < len(segments):
            return segments[following]
        return None

    def prepare_served(self, rung: int) -> Steps[None]:
        if self.track.ladder[rung].has_playlist:
            yield from self._parts.requester.segments_of(self.track.ladder[rung])
        yield from self._initialise(rung)

    def _initialise(self, rung: int) -> Steps[None]:
        """Fetches the rung's init segment, unless the player has it."""
        init = self.track.ladder[rung].init_of(self.track.index)
        if init and (rung, init) not in self.track.initialised:
            yield from self._parts.segments.fetch_init(init)
            self.track.initialised.add((rung, init))

    def buffer_s(self) -> float:
        return self._parts.playback.level_s(self._parts.clock.now())


class OnDemandSession(PlayerSession[WantedOnDemandSegment]):
    """Plays a title from its start to its end, and follows the viewer's seeks."""

    def __init__(self, parts: SessionParts, manifest: Manifest, url: str, first_tracks: Tracks) -> None:
        """`first_tracks` are those of the first period, and may already know the lowest rung's segments."""
        super().__init__(parts)
        self._url = url
        self._periods = video_periods(manifest)
        self._tracks_by_period = {0: first_tracks}
        # By kind: the number of the latest segment, counted across periods.
        self._counts = {"video": 0, "audio": 0}

        # The period that is being fetched.
        self._period_number = 0
        self._period_start_s = 0.0
        self._tracks = first_tracks
        self._buffered_s = 0.0  # How much of it has gone into the buffer.
        self._startup_s = 0.0  # How much must be buffered before playback starts.

    def play(self) -> Steps[None]:
        playback = self._playback
        while True:
            # A seek to what is not buffered raises this wherever the session stands. It then goes on from there.
            with contextlib.suppress(Jumped):
                yield from self._fetch_to_end()
                if not self.parts.adaptation.history:
                    raise InputError(f"{self._url}: the manifest has no video segment")
                self._start_playback()
                while playback.will_seek:
                    yield math.inf  # Sleeps until the next seek interrupts it.
                playback.finish()
                return

    def _fetch_to_end(self) -> Steps[None]:
        """Fetches from the end of what is buffered to the end of the title."""
        self._period_start_s = 0.0
        counts_before = {"video": 0, "audio": 0}
        for number in range(len(self._periods)):
            tracks = yield from self._open_period(number)
            length_s = tracks.video.segments.duration_s if tracks.video.segments else 0
            from_s = max(self._playback.end_s - self._period_start_s, 0.0)
            if from_s < length_s - EPSILON_S:
                for track in tracks:
                    track.jump(from_s)
                    self._counts[track.kind] = counts_before[track.kind] + track.index
                self._enter_period(number, from_s)
                yield from self._follow_video()
                self._period_start_s = self._playback.end_s
                counts_before = self._counts.copy()
            else:
                # The viewer has sought past this period.
                self._period_start_s += length_s
                for track in tracks:
                    counts_before[track.kind] += len(track.segments or ())

    def _open_period(self, number: int) -> Steps[Tracks]:
        """Returns a period's tracks, once each knows the segments of one rung."""
        if number not in self._tracks_by_period:
            self._tracks_by_period[number] = tracks_of(self._periods[number])
        tracks = self._tracks_by_period[number]
        for track in tracks:
            if track.ladder and track.segments is None:
                segments = yield from self.parts.requester.segments_of(track.ladder[0])
                track.switch_to(segments)
        return tracks

    def _enter_period(self, number: int, from_s: float) -> None:
        """Makes a period the one that is being fetched. `from_s` is counted from its start."""
        self._period_number = number
        self._tracks = self._tracks_by_period[number]
        self._buffered_s = from_s
        self._log_ladder(self._tracks.video, self._tracks.audio.ladder)

        segments = self._tracks.video.segments
        assert segments
        duration_s = segments.nominal_s
        self._size_buffer(duration_s(index) for index in range(min(len(segments), SEGMENTS_SAMPLED)))
        if self._startup.in_segments:
            startup_count = min(int(self._startup.value), len(segments))
            self._startup_s = sum(duration_s(index) for index in range(startup_count))
        else:
            self._startup_s = self._startup.value

    def buffer_s(self) -> float:
        return self._playback.level_s(self._clock.now())

    def _start_playback(self) -> None:
        self._playback.start(self._clock.now())

    def _await_video_turn(self) -> Steps[bool]:
        video, audio = self._tracks
        while track := _track_behind(video, audio):
            if track is audio:
                rung = yield from gaps.next_sound(self._tracks, self.parts)
                if rung is not None:
                    yield from self._fetch(WantedOnDemandSegment(audio, rung, self.parts))
                    continue
            elif not video.at_gap or not (yield from gaps.cut_common_gap(self._tracks, self.parts)):
                return True
            # A segment has been passed over. Only HLS has such, and it has one period.
            self._counts["video"] = video.index
            self._counts["audio"] = audio.index
            self._play_what_has_arrived()
        return False

    def _await_next_video(self) -> Steps[NextVideo | None]:
        yield from ()  # It exists already.
        video = self._tracks.video
        known_sizes = self.parts.settings.sizes_bytes
        return NextVideo(
            bitrates_bps=video.bitrates_bps,
            segment_index=video.index,
            remaining=max(len(video.segments or ()) - video.index, 1),
            sizes=partial(_size_in, known_sizes[self._period_number]) if known_sizes else video.size_bytes,
        )

    def _video_at(self, rung: int) -> Steps[WantedOnDemandSegment]:
        yield from ()  # The rung's index is fetched as the segment is prepared.
        return WantedOnDemandSegment(self._tracks.video, rung, self.parts)

    def _on_fetched(self, wanted: WantedOnDemandSegment, fetched: FetchedSegment) -> None:
        track = wanted.track
        track.advance()
        track.rung = fetched.rung
        level_s = self._extend_buffer(fetched.playable_s, self._playable_s())
        self._counts[track.kind] += 1
        position_s = self._period_start_s + track.end_s - wanted.duration_s
        self._log(fetched.event(self._counts[track.kind], level_s, position_s))
        self._start_if_ready(fetched.playable_s, level_s)

    def _on_absent(self, wanted: WantedOnDemandSegment, error: Absent) -> Steps[None]:
        yield from ()  # What is missing will not appear later.
        if not isinstance(error, SegmentAbsent) or not wanted.track.at_last:
            raise error
        wanted.track.end()
        self._log_missing_end(wanted)
        self._play_what_has_arrived()

    def _play_what_has_arrived(self) -> None:
        """Adds to the buffer the video that was waiting for audio which will not come."""
        playable_s = self._playable_s()
        if playable_s > self._buffered_s:
            now_s = self._clock.now()
            level_s = self._extend_buffer(now_s, playable_s)
            self._start_if_ready(now_s, level_s)

    def _playable_s(self) -> float:
        """Returns how far into the period both tracks have arrived."""
        video, audio = self._tracks
        if audio.finished:
            return video.end_s
        return min(video.end_s, audio.end_s)

    def _extend_buffer(self, now_s: float, playable_s: float) -> float:
        """Fills the buffer up to this point of the period, and returns its level."""
        added_s = 0.0
        if playable_s > self._buffered_s:
            added_s = playable_s - self._buffered_s
            self._buffered_s = playable_s
        if self._playback.extend(now_s, added_s):
            self.parts.requester.starved = True
        return self._playback.level_s(now_s)

    def _start_if_ready(self, now_s: float, level_s: float) -> None:
        # After a seek, as after a stall, one segment is enough.
        if level_s > 0 and (self._playback.has_sought or level_s >= self._startup_s - EPSILON_S):
            self._playback.start(now_s)


def _size_in(sizes_bytes: Sequence[Sequence[int]], index: int, rung: int) -> int | None:
    """Looks a segment up in a table of sizes, which is by rung and then by segment."""
    return sizes_bytes[rung][index] if 0 <= index < len(sizes_bytes[rung]) else None


def _track_behind(video: Track, audio: Track) -> Track | None:
    """Returns the track whose segment is to be fetched next, or None at the period's end."""
    if video.finished:
        # Audio that goes on after the video is not waited for.
        is_done = audio.finished or audio.end_s >= video.end_s - EPSILON_S
        return None if is_done else audio
    if not audio.finished and audio.end_s < video.end_s:
        return audio
    return video
