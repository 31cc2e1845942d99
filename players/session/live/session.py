"""A live stream: its segments appear one by one at the edge, and leave the server again after a while.

The session joins at its target latency and follows the stream. Where it cannot go on, because segments are lost, the
encoder has restarted or it has fallen far behind, it jumps: it joins again, and keeps what is buffered.

Three tasks run side by side. The session's own fetches video. Audio has another, since a segment that is still growing
takes its whole length to arrive. The third reloads the manifest.
"""

import math

from dashcore import events
from dashcore.errors import InputError, RunError
from dashcore.http.dates import iso_date
from dashcore.manifest import Location, Manifest, Representation
from players.session.live.dash import DashReader
from players.session.live.gaps import LiveGaps
from players.session.live.hls import HlsReader
from players.session.live.playhead import Playhead
from players.session.live.reader import LiveReader, window_of
from players.session.live.segment import ListedSegment, LiveTrack, WantedLiveSegment
from players.session.live.sound import SoundPlan
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S, Interruption
from players.session.requester import Absent
from players.session.segments import FetchedSegment
from players.session.session import SEGMENTS_SAMPLED, NextVideo, PlayerSession
from players.session.task import Steps, Task
from players.session.track import Track, Tracks

# These limits are our own choices.
_MAX_DRIFT_S = 12.0
"""A player that is this much further behind than its target jumps."""
_MIN_PATIENCE_S = 15.0
_PATIENCE_SEGMENTS = 6
"""A stream has stopped if nothing new appears for this many segments, and for `_MIN_PATIENCE_S` at least."""
_MAX_WAIT_S = 600.0
"""A stream whose next segment is due later than this is not waited for."""
_GAP_S = 0.5
"""A segment that starts this much later than was expected leaves a gap."""
_DUE_TOLERANCE_S = 1e-4
"""A segment that is due this soon is asked for at once."""
_KEPT_DOWNLOADS = 256
"""The ABR's history is cut back to this many, so that memory does not grow with the stream."""
_UNKNOWN_REMAINING = 1000
"""The number of segments that the ABR is told are left, until the stream's end is known."""

_TOO_YOUNG = "A viewer's target latency lay before the stream's first segment. The wait for it is in startup_s."
_TOO_NEAR = (
    "A viewer's target latency is no longer than what the stream sends at once, so it cannot be held without stalls. "
    "Raise latency, or send the stream in shorter chunks."
)


class _MustRejoin(Exception):
    """The player cannot go on from where it is. It is to join again, at the stream time `earliest_s` or later."""

    def __init__(self, cause: str, earliest_s: float = -math.inf) -> None:
        self.cause = cause
        self.earliest_s = earliest_s


def _reader_for(parts: SessionParts, manifest: Manifest, url: str, tracks: Tracks) -> LiveReader:
    # Only an MPD says that it is live. A multivariant playlist leaves that to the rungs' playlists.
    if manifest.live:
        return DashReader(parts, manifest, url)
    return HlsReader(parts, tracks)


class LiveSession(PlayerSession[WantedLiveSegment]):
    """Joins a stream, and follows it to its end."""

    _excess_tolerance_s = 1e-3
    _speed_varies = True

    def __init__(self, parts: SessionParts, manifest: Manifest, url: str, first_tracks: Tracks) -> None:
        """In `first_tracks`, the lowest rung's playlist has been read if it has one."""
        if parts.settings.sped_up:
            raise InputError("a live stream is made in real time; leave --speed out")
        super().__init__(parts)
        self.reader = _reader_for(parts, manifest, url, first_tracks)
        self.playhead = Playhead(parts, self.reader)
        self._video = LiveTrack("video", parts.task)
        self._audio = LiveTrack("audio", self._new_task())
        self._sound = SoundPlan(self, self._audio)
        self._gaps = LiveGaps(self, self._video, self._audio, self._sound)
        # The video segment about which the ABR is being asked.
        self._upcoming: ListedSegment | None = None

    def _new_task(self) -> Task:
        return Task(self._clock, self.parts.fetcher)

    # Joining, and joining again.

    def play(self) -> Steps[None]:
        yield from self.reader.open()
        for note in self.reader.notes:
            self._log(events.Notice(self._clock.now(), note))
        earliest_s = -math.inf
        edge_moved_s = 0.0
        try:
            while True:
                try:
                    yield from self._join_and_follow(earliest_s, edge_moved_s)
                    break
                except _MustRejoin as jump:
                    self._log(events.LiveSkipped(self._clock.now(), jump.cause))
                    earliest_s = jump.earliest_s
                edge_moved_s = yield from self._reopen_if_restarted()
        finally:
            self.playhead.cancel_timer()
        if not self._video.count:
            raise RunError("the live stream has ended")
        self.playhead.finish()

    def _reopen_if_restarted(self) -> Steps[float]:
        """Returns by how much a restart has moved the edge, beyond the time that has passed."""
        edge_before_s = self.reader.edge_s
        began_s = self._clock.now()
        if self.reader.restarted:
            self._video.inits = {}
            self._audio.inits = {}
            yield from self.reader.open()
        return self.reader.edge_s - edge_before_s - (self._clock.now() - began_s)

    def _join_and_follow(self, earliest_s: float, edge_moved_s: float) -> Steps[None]:
        """Returns when the stream has ended, unless it raises `_MustRejoin` first."""
        side_tasks = [self._new_task().start(self.reader.keep_fresh())]
        try:
            has_joined = yield from self._join(earliest_s, edge_moved_s)
            if not has_joined:
                return
            self._audio.task = self._new_task()
            side_tasks.append(self._audio.task.start(self._follow_audio()))
            yield from self._follow_video()
            # The last of the audio may still be on its way.
            while self._audio.playable_s < self._video.playable_s - EPSILON_S and not self.reader.restarted:
                yield self._segment_s / 8
        finally:
            for task in side_tasks:
                task.interrupt(Interruption())

    def _join(self, earliest_s: float, edge_moved_s: float) -> Steps[bool]:
        """Joins the stream at the segment that holds the target latency. Returns False if the stream is over."""
        reader = self.reader
        video = self._video
        audio = self._audio
        while True:
            lowest = reader.ladder("video", reader.edge_s)[0]
            window = window_of(lowest)
            if window:
                break
            if reader.has_ended(lowest, reader.edge_s):
                return False
            yield from self._reload(video, lowest)

        latest = max(window.available(reader.edge_s) - 1, window.first)
        recent = [max(latest - back, window.first) for back in range(SEGMENTS_SAMPLED)]
        self._size_buffer(window.nominal_s(index) for index in recent)
        startup_s = self._startup.value
        if self._startup.in_segments:
            startup_s *= self._segment_s
        target_s = self.parts.settings.latency_s or min(reader.target_s(self._segment_s), reader.kept_s)
        self.playhead.aim(
            target_s=target_s,
            startup_s=startup_s,
            full_s=self._capacity_s - self._segment_s,
            is_in_chunks=0 < window.early_s < math.inf,
        )

        video.next_s = max(reader.edge_s - min(target_s, reader.kept_s), earliest_s)
        first = yield from self.await_listed(video, video.rung)
        if first is None:
            return False
        video.next_s = first.start_s
        video.playable_s = first.start_s
        self._sound.clear()
        audio.next_s = first.start_s
        audio.playable_s = first.start_s if reader.ladder("audio", first.start_s) else math.inf
        self.playhead.continue_from(first.start_s, edge_moved_s)
        self._warn_of_target(first, target_s)
        return True

    def _warn_of_target(self, first: ListedSegment, target_s: float) -> None:
        """Logs a notice if this stream cannot be watched at the target latency."""
        if not self._playback.started and first.start_s > self.reader.edge_s - target_s + _GAP_S:
            self._log(events.Notice(self._clock.now(), _TOO_YOUNG))
        if target_s <= self._segment_s - first.window.early_s:
            self._log(events.Notice(self._clock.now(), _TOO_NEAR))

    # Waiting for segments.

    def await_listed(self, live_track: LiveTrack, rung: int) -> Steps[ListedSegment | None]:
        """Waits until the track's next segment exists at this rung. Returns None if the stream has ended."""
        reader = self.reader
        while ladder := reader.ladder(live_track.track.kind, live_track.next_s):
            if reader.restarted and live_track is self._video:
                raise _MustRejoin("the live stream restarted")
            # A new period may have fewer rungs.
            rung = min(rung, len(ladder) - 1)
            representation = ladder[rung]
            number = None
            if representation.segments is not None:
                number = window_of(representation).index_from(live_track.next_s)
            if number is None:
                if reader.has_ended(representation, live_track.next_s):
                    return None
                yield from self._reload(live_track, representation)
                continue
            window = window_of(representation)
            wait_s = window.available_s(number) - reader.edge_s
            if wait_s > _MAX_WAIT_S:
                raise RunError(f"the live stream does not start until {iso_date(reader.edge_s + wait_s)}")
            if wait_s <= _DUE_TOLERANCE_S:
                return ListedSegment(ladder=ladder, rung=rung, window=window, number=number)
            yield min(wait_s, self._segment_s)
        return None

    def _reload(self, live_track: LiveTrack, representation: Representation) -> Steps[None]:
        """Looks for news of a segment that is lacking. It raises if there has been none for too long."""
        now_s = self._clock.now()
        if live_track.lacking_since_s is None:
            live_track.lacking_since_s = now_s
        # An answer says nothing of the time after it was asked for, as it may have been held up on its way.
        waited_s = live_track.last_look_s - live_track.lacking_since_s
        if waited_s > max(_MIN_PATIENCE_S, _PATIENCE_SEGMENTS * self._segment_s):
            raise RunError(f"the live stream has stopped: no new segment for {waited_s:.0f} s")
        live_track.last_look_s = now_s
        yield from self.reader.reload(representation, live_track.next_s)

    def _await_next_video(self) -> Steps[NextVideo | None]:
        video = self._video
        ladder = self.reader.ladder("video", video.next_s)
        if video.rung < len(ladder):
            yield from self.reader.reload_if_due(ladder[video.rung])
        listed = yield from self.await_listed(video, video.rung)
        while listed and listed.is_gap:
            self._check_can_go_on(listed)
            listed = yield from self._gaps.fill_or_jump(listed)
        if listed is None:
            return None
        self._check_can_go_on(listed)
        self._use_ladder(video, listed.ladder)
        self._upcoming = listed
        remaining = _UNKNOWN_REMAINING
        if self._is_end_listed(listed):
            remaining = min(len(listed.window) - listed.number, _UNKNOWN_REMAINING)
        return NextVideo(
            bitrates_bps=video.track.bitrates_bps,
            segment_index=video.count,
            remaining=remaining,
            live=self.playhead.state,
        )

    def _video_at(self, rung: int) -> Steps[WantedLiveSegment]:
        listed = self._upcoming
        assert listed
        if rung != listed.rung:
            # If the chosen rung has ended, the last one is kept.
            listed = (yield from self._gaps.nearest_with_media(rung)) or listed
            self._use_ladder(self._video, listed.ladder)
        self._sound.note(listed.end_s, listed.ladder[listed.rung])
        return WantedLiveSegment(self, self._video, listed)

    def _is_end_listed(self, listed: ListedSegment) -> bool:
        """Tells whether the stream ends with the last segment of this one's window."""
        return self.reader.has_ended(listed.ladder[listed.rung], listed.window.end_s)

    def _check_can_go_on(self, listed: ListedSegment) -> None:
        """Raises `_MustRejoin` if this video segment comes after a gap, or lies too far behind the edge."""
        reader = self.reader
        asked_s = self.parts.settings.latency_s or 0
        if asked_s > reader.kept_s:
            raise RunError(
                f"the live stream keeps only {reader.kept_s:g} s, so ask for less latency than {asked_s:g} s"
            )
        if listed.start_s > self._video.next_s + _GAP_S:
            raise _MustRejoin("segments were missing", listed.start_s)
        target_s = self.playhead.target_s
        is_far_behind = reader.edge_s - self._video.next_s > target_s + max(_MAX_DRIFT_S, self._segment_s)
        # Where nothing newer is listed, a jump would gain nothing.
        has_newer = listed.window.available(reader.edge_s) > listed.number + 1
        is_target_listed = reader.edge_s - target_s < listed.window.end_s
        if is_far_behind and has_newer and is_target_listed:
            raise _MustRejoin("the player fell too far behind")

    def _follow_audio(self) -> Steps[None]:
        """Fetches audio, at most two segments ahead of the video, until it is interrupted."""
        audio = self._audio
        while True:
            if audio.next_s > self._video.next_s + 2 * self._segment_s:
                yield self._segment_s / 2
                continue
            listed = yield from self.await_listed(audio, (yield from self._sound.await_rung()))
            if listed and listed.is_gap:
                self._gaps.pass_in_silence(listed)
            elif listed:
                self._use_ladder(audio, listed.ladder)
                audio.playable_s = min(audio.playable_s, listed.start_s)
                yield from self._fetch(WantedLiveSegment(self, audio, listed))
            else:
                # This period has no audio, or no more of it. A later one may.
                audio.playable_s = math.inf
                self.extend_buffer()
                yield self._segment_s / 2
                audio.next_s = max(audio.next_s, self._video.next_s)

    def _use_ladder(self, live_track: LiveTrack, ladder: list[Representation]) -> None:
        """Gives a track the ladder of its next segment, if that has other bitrates than the one it has."""
        if [rung.bandwidth for rung in ladder] == [rung.bandwidth for rung in live_track.track.ladder]:
            return
        live_track.track = Track(live_track.track.kind, ladder)
        if live_track is self._video:
            self._log_ladder(live_track.track, self.reader.ladder("audio", live_track.next_s))

    # The buffer.

    def buffer_s(self) -> float:
        return self.playhead.level_s()

    def _start_playback(self) -> None:
        self.playhead.start()

    def extend_buffer(self) -> None:
        """Tells the playhead how far both the video and the audio can be played."""
        if self.playhead.extend_to(min(self._video.playable_s, self._audio.playable_s)):
            self.parts.requester.starved = True

    def _on_fetched(self, wanted: WantedLiveSegment, fetched: FetchedSegment) -> None:
        live_track = wanted.live_track
        listed = wanted.listed
        live_track.next_s = listed.start_s + listed.duration_s
        live_track.playable_s = live_track.next_s
        live_track.rung = fetched.rung
        live_track.lacking_since_s = None
        live_track.count = max(listed.window.number_of(listed.number), live_track.count + 1)
        self.extend_buffer()
        self._log(fetched.event(live_track.count, self.buffer_s(), self.playhead.position_s(listed.start_s)))
        if live_track is self._video:
            adaptation = self.parts.adaptation
            if len(adaptation.history) >= 2 * _KEPT_DOWNLOADS:
                adaptation.history = adaptation.history[-_KEPT_DOWNLOADS:]
            self._log(self.playhead.sample(fetched.playable_s, fetched.transfer_s))

    # Segments that the server lacks.

    def _on_absent(self, wanted: WantedLiveSegment, error: Absent) -> Steps[None]:
        """Ends the track with the segment, passes over it, or waits for it."""
        live_track = wanted.live_track
        listed = wanted.listed
        if listed.number + 1 == len(listed.window) and self._is_end_listed(listed):
            self._log_missing_end(wanted)
            live_track.next_s = listed.window.end_s
        elif (yield from self._is_lost(live_track, listed)):
            live_track.next_s = listed.start_s + listed.duration_s
            if live_track is self._video:
                raise _MustRejoin("segments were missing", live_track.next_s) from None
        else:
            yield from self._reload(live_track, listed.ladder[listed.rung])

    def _is_lost(self, live_track: LiveTrack, listed: ListedSegment) -> Steps[bool]:
        """Tells whether a segment has stayed away for its own length, while the server has a later one.

        If no later one is there either, the encoder may only be late.
        """
        latest = listed.window.available(self.reader.edge_s) - 1
        while listed.window.is_gap(latest):
            latest -= 1
        since_s = live_track.lacking_since_s
        if latest <= listed.number or since_s is None or self._clock.now() - since_s < listed.duration_s:
            return False
        url, byte_range = listed.window[latest]
        probe = Location(url, byte_range or (0, 0))
        try:
            yield from self.parts.requester.get(probe, {"ot": "o"}, whole_will_do=True)
        except Absent:
            return False
        return True
