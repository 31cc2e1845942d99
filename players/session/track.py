"""How far one ladder of a period has been fetched. Its rungs may differ in their segments, and in their length."""

from copy import copy
from typing import NamedTuple

from dashcore.manifest import Location, Manifest, Period, Representation, Segments
from dashcore.manifest.window import SAME_TIME_S


def _end_s(segments: Segments, index: int) -> float:
    return segments.timeline.start_s(index) + segments.timeline.duration_s(index)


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
        self.index = 0
        """That of the next segment to fetch, in `segments`."""
        self.end_s = 0.0
        """The length of what has been fetched."""
        self._position_s = 0.0  # Where the next segment starts, on the period's own timeline.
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
        if self.segments is not None and (len(segments) != len(self.segments) or self.index == len(segments)):
            slack_s = min(SAME_TIME_S, segments.timeline.duration_s(0) / 2)
            self.index = segments.timeline.index_at_s(self._position_s + slack_s)
        self.segments = segments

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


def tracks_of(period: Period) -> Tracks:
    """Returns a period's video and its audio, of which our player takes the lowest rung."""
    return Tracks(Track("video", period.ladder("video")), Track("audio", period.ladder("audio")[:1]))


def video_periods(manifest: Manifest) -> list[Period]:
    """Returns the periods that have video. The others are passed over."""
    return [period for period in manifest.periods if period.ladder("video")]
