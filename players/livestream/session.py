"""A live session's requests. Sound has a line of its own, since a growing segment takes its whole length."""

import contextlib
import math
from functools import partial
from random import Random
from typing import NamedTuple

from dashcore import cmcd, events
from dashcore.announcing import announcement
from dashcore.boxes import TrackInfo, track_info
from dashcore.clock import Clock
from dashcore.dates import iso_date
from dashcore.errors import RunError
from dashcore.fetch import Chunk, Fetcher
from dashcore.manifest import Location, Representation
from dashcore.manifest.model import formats_of
from dashcore.manifest.window import Window
from dashcore.units import parse_span
from players import telling
from players.abr import Download, Situation, buffer_capacity_s
from players.adaptation import Abandoned, Adaptation
from players.download import TimedResponse
from players.errand import Errand, Steps
from players.livestream.chunks import ChunkReader
from players.livestream.playhead import Playhead
from players.livestream.source import Source, window_of
from players.playback import EPSILON_S, Interruption, Playback
from players.requester import Absent, Requester
from players.settings import PlayerSettings
from players.track import Track

_MOST_DRIFT_S = 12.0
_LEAST_PATIENCE_S, _PATIENCE_SEGMENTS = 15.0, 6
_MOST_WAIT_S = 600.0
_GAP_S = 0.5
_INIT_BYTES, _MOST_INITS = 100_000, 64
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


class _Next(NamedTuple):
    """A segment that may be asked for."""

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


class _Fetched(NamedTuple):
    """A segment that has arrived."""

    response: TimedResponse
    rung: int
    """The one that was served."""
    prepared_s: float
    """How long its init segment took, if it had to wait for one."""
    requested_s: float
    arrived_s: float


class _Line:
    """How far the video or the sound has come."""

    def __init__(self, kind: str, errand: Errand) -> None:
        self.track, self.errand = Track(kind, []), errand
        self.next_s = self.playable_s = 0.0
        self.rung = self.count = 0
        self.inits: dict[Location, TrackInfo | None] = {}
        self.lacking_since_s: float | None = None
        self.reader: tuple[TimedResponse, ChunkReader] | None = None


class LiveSession:
    """Joins a stream, and follows it to its end."""

    def __init__(
        self,
        settings: PlayerSettings,
        clock: Clock,
        fetcher: Fetcher,
        log: events.Log,
        source: Source,
        playback: Playback,
        requester: Requester,
        adaptation: Adaptation,
        errand: Errand,
    ) -> None:
        self._settings, self._clock, self._log, self._source = settings, clock, log, source
        self._playback, self._requester, self._adaptation = playback, requester, adaptation
        self._new_errand = partial(Errand, clock, fetcher)
        self._head = Playhead(playback, source, adaptation.abr, clock, log, settings.catch_up)
        self._video, self._audio = _Line("video", errand), _Line("audio", self._new_errand())
        self._random = Random(settings.seed)
        self._segment_s = self._capacity_s = 1.0

    def play(self) -> Steps[None]:
        yield from self._source.open()
        for note in self._source.notes:
            self._log(events.Notice(self._clock.now(), note))
        least_s, moved_s = -math.inf, 0.0
        try:
            while True:
                try:
                    yield from self._follow_from(least_s, moved_s)
                    break
                except _Jump as jump:
                    self._log(events.LiveSkipped(self._clock.now(), jump.cause))
                    least_s, edge_s, at_s = jump.least_s, self._source.edge_s, self._clock.now()
                if self._source.restarted:
                    self._video.inits, self._audio.inits = {}, {}
                    yield from self._source.open()
                moved_s = self._source.edge_s - edge_s - (self._clock.now() - at_s)
        finally:
            self._head.stop()
        if not self._video.count:
            raise RunError("the live stream has ended")
        self._head.finish()

    def _follow_from(self, least_s: float, moved_s: float) -> Steps[None]:
        video, audio, beside = self._video, self._audio, [self._new_errand().start(self._source.keep_fresh())]
        try:
            if not (yield from self._join(least_s, moved_s)):
                return
            audio.errand = self._new_errand()
            beside.append(audio.errand.start(self._follow_sound()))
            while (yield from self._next_picture()):
                pass
            while audio.playable_s < video.playable_s - EPSILON_S and not self._source.restarted:
                yield self._segment_s / 8
        finally:
            for each in beside:
                each.interrupt(Interruption())

    def _join(self, least_s: float, moved_s: float) -> Steps[bool]:
        """At the segment that holds the target. False if the stream is over."""
        source, video, audio = self._source, self._video, self._audio
        while not (window := window_of(lowest := source.ladder("video", source.edge_s)[0])):
            if source.has_ended(lowest, source.edge_s):
                return False
            yield from self._look_again(video, lowest)
        latest = max(window.available(source.edge_s) - 1, window.first)
        self._segment_s = max(window.timeline.duration_s(max(latest - back, window.first)) for back in range(3))
        self._capacity_s = buffer_capacity_s(self._settings.buffer, self._segment_s)
        startup, in_segments = parse_span(self._settings.startup)
        target_s = self._settings.latency_s or min(source.target_s(self._segment_s), source.kept_s)
        self._head.is_in_chunks = 0 < window.early_s < math.inf
        self._head.aim(target_s, startup * (self._segment_s if in_segments else 1), self._capacity_s - self._segment_s)
        video.next_s = max(source.edge_s - min(target_s, source.kept_s), least_s)
        if not (first := (yield from self._await(video, video.rung))):
            return False
        video.next_s = video.playable_s = audio.next_s = first.start_s
        audio.playable_s = first.start_s if source.ladder("audio", first.start_s) else math.inf
        self._head.continue_from(first.start_s, moved_s)
        self._note_target(first, target_s)
        return True

    def _note_target(self, first: _Next, target_s: float) -> None:
        if not self._playback.started and first.start_s > self._source.edge_s - target_s + _GAP_S:
            self._log(events.Notice(self._clock.now(), _TOO_YOUNG))
        if target_s <= self._segment_s - first.window.early_s:
            self._log(events.Notice(self._clock.now(), _TOO_NEAR))

    def _await(self, line: _Line, rung: int) -> Steps[_Next | None]:
        """Until the line's next segment exists at this rung. None if the stream has ended."""
        source = self._source
        while ladder := source.ladder(line.track.kind, line.next_s):
            if source.restarted and line is self._video:
                raise _Jump("the live stream restarted")
            each = ladder[rung := min(rung, len(ladder) - 1)]
            number = None if each.segments is None else window_of(each).index_from(line.next_s)
            if number is None and source.has_ended(each, line.next_s):
                break
            if number is None:
                yield from self._look_again(line, each)
            elif (wait_s := window_of(each).available_s(number) - source.edge_s) > _MOST_WAIT_S:
                raise RunError(f"the live stream does not start until {iso_date(source.edge_s + wait_s)}")
            elif wait_s > 1e-4:
                yield min(wait_s, self._segment_s)
            else:
                return _Next(ladder, rung, window_of(each), number)
        return None

    def _look_again(self, line: _Line, each: Representation) -> Steps[None]:
        now_s = self._clock.now()
        line.lacking_since_s = now_s if line.lacking_since_s is None else line.lacking_since_s
        if now_s - line.lacking_since_s > max(_LEAST_PATIENCE_S, _PATIENCE_SEGMENTS * self._segment_s):
            raise RunError(f"the live stream has stopped: no new segment for {now_s - line.lacking_since_s:.0f} s")
        yield from self._source.reload(each, line.next_s)

    def _next_picture(self) -> Steps[bool]:
        video, head, adaptation = self._video, self._head, self._adaptation
        level_s = adaptation.abr.request_level_s(self._capacity_s, self._segment_s, self._random)
        while (excess_s := head.level_s() - level_s) > 1e-3:
            head.start()
            yield adaptation.abr.pause_s(excess_s, self._segment_s) / max(head.rate, 1)
        for each in self._source.ladder("video", video.next_s)[video.rung : video.rung + 1]:
            yield from self._source.freshen(each)
        if not (found := (yield from self._await(video, video.rung))):
            return False
        self._check_place(found)
        self._note_ladder(video, found.ladder)
        left = min(len(found.window) - found.number, _UNKNOWN_REMAINING) if self._is_last(found) else _UNKNOWN_REMAINING
        levels, now_s = (head.level_s(), self._capacity_s, self._segment_s), self._clock.now()
        situation = Situation(
            video.track.bitrates_bps, adaptation.history, *levels, left, now_s, video.count, None, head.state
        )
        if (rung := adaptation.choose(situation)) != found.rung:
            found = (yield from self._await(video, rung)) or found
            self._note_ladder(video, found.ladder)
        with contextlib.suppress(Abandoned):
            yield from self._fetch(video, found, situation)
        return True

    def _is_last(self, found: _Next) -> bool:
        return self._source.has_ended(found.ladder[found.rung], found.window.end_s)

    def _check_place(self, found: _Next) -> None:
        if (wanted_s := self._settings.latency_s or 0) > (kept_s := self._source.kept_s):
            raise RunError(f"the live stream keeps only {kept_s:g} s, so ask for less latency than {wanted_s:g} s")
        behind_s = self._source.edge_s - self._video.next_s
        if found.start_s > self._video.next_s + _GAP_S:
            raise _Jump("segments were missing", found.start_s)
        # Where nothing newer is listed, a jump would gain nothing.
        newer = found.window.available(self._source.edge_s) > found.number + 1
        aim_s = self._source.edge_s - self._head.target_s
        if (
            behind_s > self._head.target_s + max(_MOST_DRIFT_S, self._segment_s)
            and newer
            and aim_s < found.window.end_s
        ):
            raise _Jump("the player fell too far behind")

    def _follow_sound(self) -> Steps[None]:
        audio, video = self._audio, self._video
        while True:
            if audio.next_s > video.next_s + 2 * self._segment_s:
                yield self._segment_s / 2
            elif found := (yield from self._await(audio, 0)):
                self._note_ladder(audio, found.ladder)
                audio.playable_s = min(audio.playable_s, found.start_s)
                yield from self._fetch(audio, found, None)
            else:
                # This period has no sound, or no more of it. A later one may.
                audio.playable_s = math.inf
                self._progress()
                yield self._segment_s / 2
                audio.next_s = max(audio.next_s, video.next_s)

    def _note_ladder(self, line: _Line, ladder: list[Representation]) -> None:
        if [each.bandwidth for each in ladder] != [each.bandwidth for each in line.track.ladder]:
            line.track = Track(line.track.kind, ladder)
            if line is self._video and ladder[0].bandwidth:
                formats = formats_of(ladder), formats_of(self._source.ladder("audio", line.next_s))
                self._log(events.LadderChosen(self._clock.now(), line.track.bitrates_bps, *formats))

    def _progress(self) -> None:
        self._requester.starved |= self._head.arrived(min(self._video.playable_s, self._audio.playable_s))

    def _initialise(self, line: _Line, found: _Next) -> Steps[TrackInfo | None]:
        init = found.window.init_of(found.number) or found.ladder[found.rung].init
        if not self._settings.init_segments:
            return None
        if init and init not in line.inits:
            response, _ = yield from self._requester.get(init, {"ot": "i"}, _INIT_BYTES)
            line.inits = dict([*list(line.inits.items())[-_MOST_INITS:], (init, track_info(response.body))])
        return line.inits[init] if init else None

    def _read(self, line: _Line, found: _Next, info: TrackInfo, response: TimedResponse, data: Chunk) -> None:
        # Another rung from a cache's store comes whole, and cannot be played without an init segment of its own.
        if cmcd.RUNG_HEADER in response.headers:
            return
        if not line.reader or line.reader[0] is not response:
            line.reader = response, ChunkReader(info)
        line.reader[1].feed(data, self._clock.now())
        line.playable_s = max(line.playable_s, found.start_s + min(line.reader[1].playable_s, found.duration_s))
        self._progress()

    def _look_at(self, situation: Situation, rung: int, requested_s: float, response: TimedResponse) -> None:
        situation = situation._replace(buffer_s=self._head.level_s(), now_s=self._clock.now(), live=self._head.state)
        if self._adaptation.gives_up(situation, rung, requested_s, response):
            self._video.errand.interrupt(Abandoned())

    def _fetch(self, line: _Line, found: _Next, situation: Situation | None) -> Steps[None]:
        errand, window, number, requested_s = line.errand, found.window, found.number, None
        try:
            began_s = self._clock.now()
            inits = line.inits
            info = yield from self._initialise(line, found)
            requested_s, line.reader = self._clock.now(), None
            prepared_s = 0.0 if line.inits is inits else requested_s - began_s
            told = telling.state(
                line.track, found.rung, found.duration_s, self._head.level_s(), self._adaptation.history
            )
            told[cmcd.SENT] = round(requested_s * 1e6)
            told[cmcd.ANY_RUNG] = self._adaptation.accepts_any_rung(line.track)
            if self._settings.announce and number + 1 < len(window):
                told |= announcement(window[number], window[number + 1])
            # What has come of a segment in chunks may have been played, so it is not given up.
            if info and 0 < window.early_s < math.inf:
                errand.read = partial(self._read, line, found, info)
            elif situation and self._adaptation.abandons:
                errand.look = partial(self._look_at, situation, found.rung, requested_s)
            yield from self._requester.get(window[number], told)
            errand.read = errand.look = None
            response = errand.response
            arrived_s = max(self._clock.now(), requested_s + EPSILON_S)
            rung = self._adaptation.served_rung(line.track, found.rung, response)
            if rung != found.rung and (served := (yield from self._await(line, rung))):
                yield from self._initialise(line, served)
        except Interruption as why:
            if requested_s is not None:
                self._log(
                    events.RequestCut(self._clock.now(), requested_s, errand.response.size, isinstance(why, Abandoned))
                )
            raise
        except Absent:
            errand.read = errand.look = None
            if number + 1 == len(window) and self._is_last(found):
                self._log(events.SegmentMissing(self._clock.now(), line.track.kind, found.duration_s))
                line.next_s = window.end_s
            elif (yield from self._is_lost(line, found)):
                line.next_s = found.start_s + found.duration_s
                if line is self._video:
                    raise _Jump("segments were missing", line.next_s) from None
            else:
                yield from self._look_again(line, found.ladder[found.rung])
        else:
            self._received(line, found, _Fetched(response, rung, prepared_s, requested_s, arrived_s))
        finally:
            errand.read = errand.look = None

    def _is_lost(self, line: _Line, found: _Next) -> Steps[bool]:
        """It has stayed away for its own length, and a later one is there. If none is, the encoder may be late."""
        latest, since_s = found.window.available(self._source.edge_s) - 1, line.lacking_since_s
        if latest <= found.number or since_s is None or self._clock.now() - since_s < found.duration_s:
            return False
        url, byte_range = found.window[latest]
        try:
            yield from self._requester.get(Location(url, byte_range or (0, 0)), {"ot": "o"}, whole_will_do=True)
        except Absent:
            return False
        return True

    def _transfer_s(self, response: TimedResponse, reader: ChunkReader, found: _Next, whole_s: float) -> float:
        """A segment that comes with its length was whole before its first byte left, so its chunks show only the last
        link. The wait for that byte is then a cache's fetch, but for as long as the segment was still growing."""
        transfer_s = reader.transfer_s(response.size, whole_s)
        if "content-length" in response.headers:
            since_end_s = self._source.edge_s - found.start_s - found.duration_s
            transfer_s = max(transfer_s, min(whole_s, since_end_s))
        return max(transfer_s, EPSILON_S)

    def _received(self, line: _Line, found: _Next, fetched: _Fetched) -> None:
        response, rung, prepared_s, requested_s, arrived_s = fetched
        track = line.track
        now_s = max(self._clock.now(), arrived_s)
        line.next_s = line.playable_s = found.start_s + found.duration_s
        line.rung, line.lacking_since_s = rung, None
        line.count = max(found.window.number_of(found.number), line.count + 1)
        self._progress()
        if track.learn_bitrate(response.size, found.duration_s):
            self._log(events.LadderChosen(requested_s, track.bitrates_bps))
        event = events.SegmentReceived(
            time_s=now_s,
            requested_s=requested_s,
            kind=track.kind,
            segment=line.count,
            rung=rung,
            bitrate_bps=track.bitrates_bps[rung],
            size_bytes=response.size,
            duration_s=found.duration_s,
            buffer_s=self._head.level_s(),
            cache_status=response.headers.get("cache-status", ""),
            asked_rung=found.rung,
            position_s=self._head.position_s(found.start_s),
            prepared_s=prepared_s,
        )
        self._log(event)
        if line is self._video:
            whole_s = arrived_s - requested_s
            transfer_s = line.reader and self._transfer_s(*line.reader, found, whole_s)
            first_byte_s = 0.0 if transfer_s else response.head_s - requested_s
            history = self._adaptation.history
            history.append(Download(rung, response.size, transfer_s or whole_s, arrived_s, first_byte_s))
            self._adaptation.history = history if len(history) < 2 * _HISTORY else history[-_HISTORY:]
            self._log(self._head.sample(now_s, transfer_s))
