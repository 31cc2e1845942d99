"""How far one ladder of a period has been fetched. Its rungs may differ in their segments, and in their length.

The ladder of the audio has one rung for each sound that the video's rungs are played with.
"""

from copy import copy
from typing import NamedTuple

from dashcore.manifest import Location, Manifest, Period, Representation, Segments
from dashcore.manifest.playlist import playlist_of
from dashcore.manifest.window import SAME_TIME_S


def _end_s(segments: Segments, index: int) -> float:
    return segments.timeline.start_s(index) + segments.timeline.duration_s(index)


def _slack_s(segments: Segments) -> float:
    """Returns how soon after a position a segment may end, and still count as lying before it."""
    return min(SAME_TIME_S, segments.nominal_s(0) / 2)


def sound_rung(video: Representation, audio_ladder: list[Representation]) -> int | None:
    """Returns the rung of the audio that is played with this video, or None if its sound is inside its own segments."""
    if not video.has_playlist:
        return 0
    if video.sound is None:
        return None
    return [each.base_url for each in audio_ladder].index(video.sound.base_url)


class Track:
    """How far a player has come in the video or the audio of a period."""

    def __init__(self, kind: str, ladder: list[Representation]) -> None:
        self.kind = kind
        # Players share a parsed manifest, but each has to fetch a rung's index for itself.
        self.ladder = [copy(each) if each.segments is None or each.has_playlist else each for each in ladder]
        self.bitrates_bps = [each.bandwidth for each in ladder]
        self.initialised: set[tuple[int, Location]] = set()
        """The init segments that have been fetched, each with its rung."""
        self.segments: Segments | None = None
        """Those of the rung that was asked for last."""
        self.rung = 0
        """The rung of the segment that came last."""
        self.index = 0
        """That of the next segment to fetch, in `segments`."""
        self.end_s = 0.0
        """The length of what has been fetched."""
        self._position_s = 0.0  # Where the next segment starts, on the period's own timeline.
        self._landed_s = 0.0  # The position of the latest jump.
        self._ended = not ladder

    @property
    def finished(self) -> bool:
        """Whether no rung has anything left to fetch."""
        if self._ended or self.segments is None or self.index < len(self.segments):
            return self._ended
        return not any(self._goes_on(each.segments) for each in self.ladder)

    @property
    def at_last(self) -> bool:
        """Whether the next segment is the last of several."""
        return 0 < self.index == len(self.segments or ()) - 1

    def _goes_on(self, segments: Segments | None) -> bool:
        """Tells whether a rung's segments reach past what has been fetched."""
        if not segments:
            return False
        if self.segments and self.index < len(self.segments) == len(segments):
            return True
        return _end_s(segments, len(segments) - 1) > self._position_s + SAME_TIME_S

    def nearest_with_more(self, rung: int) -> int:
        """Returns this rung, or the nearest that goes on if this one is known to have ended."""
        if self.ladder[rung].segments is None or self._goes_on(self.ladder[rung].segments):
            return rung
        others = [other for other, each in enumerate(self.ladder) if self._goes_on(each.segments)]
        return min(others, key=lambda other: abs(other - rung))

    def switch_to(self, segments: Segments) -> None:
        """Goes on in another rung's segments. If that rung is cut differently, the place is found by its time."""
        self.index = self._index_in(segments)
        self.segments = segments

    def _index_in(self, segments: Segments) -> int:
        """Returns the index that the next segment has among these."""
        current = self.segments
        if current is None:
            return self.index
        is_cut_alike = segments is current or (len(segments) == len(current) and not (segments.gaps or current.gaps))
        if is_cut_alike and self.index < len(segments):
            return self.index
        return segments.timeline.index_at_s(self._position_s + _slack_s(segments))

    @property
    def at_gap(self) -> bool:
        """Whether the next segment is a gap, in the rung that goes on."""
        segments = self.going_on
        return bool(segments.gaps) and segments.is_gap(self._index_in(segments))

    @property
    def going_on(self) -> Segments:
        """The segments of the rung that was asked for last or, if that has ended, of one that has not."""
        assert self.segments is not None
        if self.index < len(self.segments):
            return self.segments
        longer = (each.segments for each in self.ladder if each.segments and self._goes_on(each.segments))
        return next(longer, self.segments)

    def has_media(self, segments: Segments) -> bool:
        """Tells whether these segments have something to play where the track stands."""
        if not segments:
            return False
        index = self._index_in(segments)
        if segments is self.segments and index == self.index:
            return not segments.is_gap(index)
        return not segments.is_gap(index) and _end_s(segments, index) > self._position_s + _slack_s(segments)

    def cut_gap(self) -> tuple[float, float]:
        """Moves past the current segment as if the title did not have it. Returns where it ends, and the time lost."""
        before_s = max(self.end_s, self._landed_s)
        self.advance()
        lost_s = max(self.end_s - before_s, 0.0)
        self.end_s -= lost_s
        return self._position_s, lost_s

    def follow_cut(self, gap_end_s: float, lost_s: float) -> None:
        """Leaves out of the audio what has been cut from the video."""
        segments = self.segments
        while segments and self.index < len(segments) and _end_s(segments, self.index) <= gap_end_s + SAME_TIME_S:
            self.advance()
        self.end_s -= lost_s

    def advance(self) -> None:
        """Moves past the current segment. What it repeats of another rung's longer or shorter one counts once."""
        assert self.segments
        timeline = self.segments.timeline
        repeated_s = self._position_s - timeline.start_s(self.index)
        if repeated_s <= SAME_TIME_S:
            repeated_s = 0.0
        self.end_s += timeline.duration_s(self.index) - repeated_s
        self.index += 1
        if self.index < len(self.segments):
            self._position_s = timeline.start_s(self.index)
        else:
            self._position_s = _end_s(self.segments, self.index - 1)

    def jump(self, position_s: float) -> None:
        """Moves to the segment that holds this position. What lies before it counts as fetched."""
        if self.segments:
            timeline = self.segments.timeline
            self.index = timeline.index_at_s(position_s + 1e-6)
            self._position_s = timeline.start_s(self.index)
            self.end_s = self._position_s
            self._landed_s = position_s
            self._ended = position_s > 0 and position_s >= _end_s(self.segments, len(self.segments) - 1)

    def size_bytes(self, index: int, rung: int) -> int | None:
        """Returns a segment's size, if the manifest or an index that has been read gives its byte range."""
        segments = self.ladder[rung].segments
        if not segments or not 0 <= index < len(segments):
            return None
        byte_range = segments[index].byte_range
        return byte_range[1] - byte_range[0] + 1 if byte_range else None

    def learn_bitrate(self, size_bytes: int, duration_s: float) -> bool:
        """Gives a lone media playlist, which states no bitrate, that of its first segment. Returns whether it did."""
        unknown = self.kind == "video" and not self.bitrates_bps[0]
        if unknown:
            self.bitrates_bps = [max(round(8 * size_bytes / duration_s), 1)]
        return unknown

    def end(self) -> None:
        """Ends the track where it stands."""
        self._ended = True


class Tracks(NamedTuple):
    """What our player plays of one period."""

    video: Track
    audio: Track

    def settle(self, is_live: bool) -> None:
        """Has every playlist read as live, or as on demand, as the first was. They need not all end at one time."""
        for rung in self.video.ladder + self.audio.ladder:
            if rung.has_playlist:
                rung.followed_live = is_live
        playlist = playlist_of(self.video.ladder[0].segments)
        if playlist and not is_live:
            playlist.require_all_named()


def tracks_of(period: Period) -> Tracks:
    """Returns a period's video and the audio that is played with it."""
    video = period.ladder("video")
    return Tracks(Track("video", video), Track("audio", period.sounds_of(video)))


def video_periods(manifest: Manifest) -> list[Period]:
    """Returns the periods that have video. The others are passed over."""
    return [period for period in manifest.periods if period.ladder("video")]
