"""A live session's requests. Sound has a line of its own, since a growing segment takes its whole length."""

import contextlib
import math
from functools import partial

from dashcore import events
from dashcore.errors import RunError
from dashcore.http.dates import iso_date
from dashcore.manifest import Location, Representation
from dashcore.manifest.model import formats_of
from dashcore.units import parse_span
from players.abr import Situation, buffer_capacity_s
from players.session.adaptation import Abandoned
from players.session.live.playhead import Playhead
from players.session.live.segment import Line, Listed, LiveSegment
from players.session.live.source import Source, window_of
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S, Interruption
from players.session.requester import Absent
from players.session.segments import FetchedSegment
from players.session.task import Steps, Task
from players.session.track import Track

_MAX_DRIFT_S = 12.0
_MIN_PATIENCE_S, _PATIENCE_SEGMENTS = 15.0, 6
_MAX_WAIT_S = 600.0
_GAP_S = 0.5
_HISTORY, _UNKNOWN_REMAINING = 256, 1000
_TOO_YOUNG = "A viewer's target latency lay before the stream's first segment. The wait for it is in startup_s."
_TOO_NEAR = (
    "A viewer's target latency is no longer than what the stream sends at once, so it cannot be held without stalls. "
    "Raise latency, or send the stream in shorter chunks."
)


class _Jump(Exception):
    """The player cannot go on from where it is."""

    def __init__(self, cause: str, least_s: float = -math.inf) -> None:
        self.cause, self.least_s = cause, least_s


class LiveSession:
    """Joins a stream, and follows it to its end."""

    def __init__(self, parts: SessionParts, source: Source) -> None:
        self.parts = parts
        self.source = source
        self.head = Playhead(
            parts.playback, source, parts.adaptation.abr, parts.clock, parts.log, parts.settings.catch_up
        )
        self._settings = parts.settings
        self._clock = parts.clock
        self._log = parts.log
        self._new_errand = partial(Task, parts.clock, parts.fetcher)
        self._video = Line("video", parts.task)
        self._audio = Line("audio", self._new_errand())
        self._segment_s = 1.0
        self._capacity_s = 1.0

    def play(self) -> Steps[None]:
        yield from self.source.open()
        for note in self.source.notes:
            self._log(events.Notice(self._clock.now(), note))
        least_s, moved_s = -math.inf, 0.0
        try:
            while True:
                try:
                    yield from self._follow_from(least_s, moved_s)
                    break
                except _Jump as jump:
                    self._log(events.LiveSkipped(self._clock.now(), jump.cause))
                    least_s, edge_s, at_s = jump.least_s, self.source.edge_s, self._clock.now()
                if self.source.restarted:
                    self._video.inits, self._audio.inits = {}, {}
                    yield from self.source.open()
                moved_s = self.source.edge_s - edge_s - (self._clock.now() - at_s)
        finally:
            self.head.stop()
        if not self._video.count:
            raise RunError("the live stream has ended")
        self.head.finish()

    def _follow_from(self, least_s: float, moved_s: float) -> Steps[None]:
        video, audio, beside = self._video, self._audio, [self._new_errand().start(self.source.keep_fresh())]
        try:
            if not (yield from self._join(least_s, moved_s)):
                return
            audio.task = self._new_errand()
            beside.append(audio.task.start(self._follow_sound()))
            while (yield from self._next_picture()):
                pass
            while audio.playable_s < video.playable_s - EPSILON_S and not self.source.restarted:
                yield self._segment_s / 8
        finally:
            for each in beside:
                each.interrupt(Interruption())

    def _join(self, least_s: float, moved_s: float) -> Steps[bool]:
        """Joins the stream at the segment that holds the target latency. Returns False if the stream is over."""
        source, video, audio = self.source, self._video, self._audio
        while not (window := window_of(lowest := source.ladder("video", source.edge_s)[0])):
            if source.has_ended(lowest, source.edge_s):
                return False
            yield from self._look_again(video, lowest)
        latest = max(window.available(source.edge_s) - 1, window.first)
        self._segment_s = max(window.timeline.duration_s(max(latest - back, window.first)) for back in range(3))
        self._capacity_s = buffer_capacity_s(self._settings.buffer, self._segment_s)
        startup, in_segments = parse_span(self._settings.startup)
        target_s = self._settings.latency_s or min(source.target_s(self._segment_s), source.kept_s)
        self.head.is_in_chunks = 0 < window.early_s < math.inf
        self.head.aim(target_s, startup * (self._segment_s if in_segments else 1), self._capacity_s - self._segment_s)
        video.next_s = max(source.edge_s - min(target_s, source.kept_s), least_s)
        if not (first := (yield from self.await_listed(video, video.rung))):
            return False
        video.next_s = video.playable_s = audio.next_s = first.start_s
        audio.playable_s = first.start_s if source.ladder("audio", first.start_s) else math.inf
        self.head.continue_from(first.start_s, moved_s)
        self._note_target(first, target_s)
        return True

    def _note_target(self, first: Listed, target_s: float) -> None:
        if not self.parts.playback.started and first.start_s > self.source.edge_s - target_s + _GAP_S:
            self._log(events.Notice(self._clock.now(), _TOO_YOUNG))
        if target_s <= self._segment_s - first.window.early_s:
            self._log(events.Notice(self._clock.now(), _TOO_NEAR))

    def await_listed(self, line: Line, rung: int) -> Steps[Listed | None]:
        """Waits until the line's next segment exists at this rung. Returns None if the stream has ended."""
        source = self.source
        while ladder := source.ladder(line.track.kind, line.next_s):
            if source.restarted and line is self._video:
                raise _Jump("the live stream restarted")
            each = ladder[rung := min(rung, len(ladder) - 1)]
            number = None if each.segments is None else window_of(each).index_from(line.next_s)
            if number is None and source.has_ended(each, line.next_s):
                break
            if number is None:
                yield from self._look_again(line, each)
            elif (wait_s := window_of(each).available_s(number) - source.edge_s) > _MAX_WAIT_S:
                raise RunError(f"the live stream does not start until {iso_date(source.edge_s + wait_s)}")
            elif wait_s > 1e-4:
                yield min(wait_s, self._segment_s)
            else:
                return Listed(ladder, rung, window_of(each), number)
        return None

    def _look_again(self, line: Line, each: Representation) -> Steps[None]:
        now_s = self._clock.now()
        line.lacking_since_s = now_s if line.lacking_since_s is None else line.lacking_since_s
        if now_s - line.lacking_since_s > max(_MIN_PATIENCE_S, _PATIENCE_SEGMENTS * self._segment_s):
            raise RunError(f"the live stream has stopped: no new segment for {now_s - line.lacking_since_s:.0f} s")
        yield from self.source.reload(each, line.next_s)

    def _next_picture(self) -> Steps[bool]:
        video, head, adaptation = self._video, self.head, self.parts.adaptation
        level_s = adaptation.abr.request_level_s(self._capacity_s, self._segment_s, self.parts.random)
        while (excess_s := head.level_s() - level_s) > 1e-3:
            head.start()
            yield adaptation.abr.pause_s(excess_s, self._segment_s) / max(head.rate, 1)
        for each in self.source.ladder("video", video.next_s)[video.rung : video.rung + 1]:
            yield from self.source.freshen(each)
        if not (found := (yield from self.await_listed(video, video.rung))):
            return False
        self._check_place(found)
        self._note_ladder(video, found.ladder)
        left = min(len(found.window) - found.number, _UNKNOWN_REMAINING) if self._is_last(found) else _UNKNOWN_REMAINING
        levels, now_s = (head.level_s(), self._capacity_s, self._segment_s), self._clock.now()
        situation = Situation(
            video.track.bitrates_bps, adaptation.history, *levels, left, now_s, video.count, None, head.state
        )
        if (rung := adaptation.choose(situation)) != found.rung:
            found = (yield from self.await_listed(video, rung)) or found
            self._note_ladder(video, found.ladder)
        with contextlib.suppress(Abandoned):
            yield from self._fetch(video, found, situation)
        return True

    def _is_last(self, found: Listed) -> bool:
        return self.source.has_ended(found.ladder[found.rung], found.window.end_s)

    def _check_place(self, found: Listed) -> None:
        if (wanted_s := self._settings.latency_s or 0) > (kept_s := self.source.kept_s):
            raise RunError(f"the live stream keeps only {kept_s:g} s, so ask for less latency than {wanted_s:g} s")
        behind_s = self.source.edge_s - self._video.next_s
        if found.start_s > self._video.next_s + _GAP_S:
            raise _Jump("segments were missing", found.start_s)
        # Where nothing newer is listed, a jump would gain nothing.
        newer = found.window.available(self.source.edge_s) > found.number + 1
        aim_s = self.source.edge_s - self.head.target_s
        if behind_s > self.head.target_s + max(_MAX_DRIFT_S, self._segment_s) and newer and aim_s < found.window.end_s:
            raise _Jump("the player fell too far behind")

    def _follow_sound(self) -> Steps[None]:
        audio, video = self._audio, self._video
        while True:
            if audio.next_s > video.next_s + 2 * self._segment_s:
                yield self._segment_s / 2
            elif found := (yield from self.await_listed(audio, 0)):
                self._note_ladder(audio, found.ladder)
                audio.playable_s = min(audio.playable_s, found.start_s)
                yield from self._fetch(audio, found, None)
            else:
                # This period has no sound, or no more of it. A later one may.
                audio.playable_s = math.inf
                self.note_progress()
                yield self._segment_s / 2
                audio.next_s = max(audio.next_s, video.next_s)

    def _note_ladder(self, line: Line, ladder: list[Representation]) -> None:
        if [each.bandwidth for each in ladder] != [each.bandwidth for each in line.track.ladder]:
            line.track = Track(line.track.kind, ladder)
            if line is self._video and ladder[0].bandwidth:
                formats = formats_of(ladder), formats_of(self.source.ladder("audio", line.next_s))
                self._log(events.LadderChosen(self._clock.now(), line.track.bitrates_bps, *formats))

    def note_progress(self) -> None:
        """Tells the playhead how far both the picture and the sound can be played."""
        self.parts.requester.starved |= self.head.arrived(min(self._video.playable_s, self._audio.playable_s))

    def _fetch(self, line: Line, found: Listed, situation: Situation | None) -> Steps[None]:
        try:
            fetched = yield from self.parts.segments.fetch(LiveSegment(self, line, found), line.task, situation)
        except Absent:
            yield from self._do_without(line, found)
        else:
            self._received(line, found, fetched)

    def _do_without(self, line: Line, found: Listed) -> Steps[None]:
        """Deals with a listed segment that the server lacks: it ends the track, is passed over, or is waited for."""
        if found.number + 1 == len(found.window) and self._is_last(found):
            self._log(events.SegmentMissing(self._clock.now(), line.track.kind, found.duration_s))
            line.next_s = found.window.end_s
        elif (yield from self._is_lost(line, found)):
            line.next_s = found.start_s + found.duration_s
            if line is self._video:
                raise _Jump("segments were missing", line.next_s) from None
        else:
            yield from self._look_again(line, found.ladder[found.rung])

    def _is_lost(self, line: Line, found: Listed) -> Steps[bool]:
        """It has stayed away for its own length, and a later one is there. If none is, the encoder may be late."""
        latest, since_s = found.window.available(self.source.edge_s) - 1, line.lacking_since_s
        if latest <= found.number or since_s is None or self._clock.now() - since_s < found.duration_s:
            return False
        url, byte_range = found.window[latest]
        try:
            yield from self.parts.requester.get(Location(url, byte_range or (0, 0)), {"ot": "o"}, whole_will_do=True)
        except Absent:
            return False
        return True

    def _received(self, line: Line, found: Listed, fetched: FetchedSegment) -> None:
        line.next_s = found.start_s + found.duration_s
        line.playable_s = line.next_s
        line.rung = fetched.rung
        line.lacking_since_s = None
        line.count = max(found.window.number_of(found.number), line.count + 1)
        self.note_progress()
        self._log(fetched.event(line.count, self.head.level_s(), self.head.position_s(found.start_s)))
        if line is self._video:
            adaptation = self.parts.adaptation
            if len(adaptation.history) >= 2 * _HISTORY:
                adaptation.history = adaptation.history[-_HISTORY:]
            self._log(self.head.sample(fetched.playable_s, fetched.transfer_s))
