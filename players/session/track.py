"""How far one ladder of a period has been fetched. Its rungs may differ in their segments, and in their length."""

from copy import copy

from dashcore.manifest import Location, Representation, Segments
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
        self.segments: Segments | None = None
        self.index = 0
        self.end_s = 0.0
        """The length of what has been fetched."""
        self._position_s = 0.0
        self._ended = not ladder

    @property
    def finished(self) -> bool:
        if self._ended or self.segments is None or self.index < len(self.segments):
            return self._ended
        return not any(self._goes_on(each.segments) for each in self.ladder)

    @property
    def at_last(self) -> bool:
        return 0 < self.index == len(self.segments or ()) - 1

    def _goes_on(self, segments: Segments | None) -> bool:
        if not segments:
            return False
        if self.segments and self.index < len(self.segments) == len(segments):
            return True
        return _end_s(segments, len(segments) - 1) > self._position_s + SAME_TIME_S

    def nearest_with_more(self, rung: int) -> int:
        """This rung, unless it is known to end before here."""
        if self.ladder[rung].segments is None or self._goes_on(self.ladder[rung].segments):
            return rung
        others = [at for at, each in enumerate(self.ladder) if self._goes_on(each.segments)]
        return min(others, key=lambda at: abs(at - rung))

    def switch_to(self, segments: Segments) -> None:
        if self.segments is not None and (len(segments) != len(self.segments) or self.index == len(segments)):
            slack_s = min(SAME_TIME_S, segments.timeline.duration_s(0) / 2)
            self.index = segments.timeline.index_at_s(self._position_s + slack_s)
        self.segments = segments

    def advance(self) -> None:
        """Past the current segment. What it repeats of another rung's longer or shorter one counts once."""
        assert self.segments
        timeline = self.segments.timeline
        repeated_s = self._position_s - timeline.start_s(self.index)
        self.end_s += timeline.duration_s(self.index) - (repeated_s if repeated_s > SAME_TIME_S else 0.0)
        self.index += 1
        more = self.index < len(self.segments)
        self._position_s = timeline.start_s(self.index) if more else _end_s(self.segments, self.index - 1)

    def jump(self, position_s: float) -> None:
        """To the segment that holds this position. What lies before it counts as fetched."""
        if self.segments:
            timeline = self.segments.timeline
            self.index = timeline.index_at_s(position_s + 1e-6)
            self.end_s = self._position_s = timeline.start_s(self.index)
            self._ended = position_s > 0 and position_s >= _end_s(self.segments, len(self.segments) - 1)

    def size_bytes(self, index: int, rung: int) -> int | None:
        """Where the manifest or an index that has been read gives it."""
        segments = self.ladder[rung].segments
        part = segments[index].byte_range if segments and 0 <= index < len(segments) else None
        return part[1] - part[0] + 1 if part else None

    def learn_bitrate(self, size_bytes: int, duration_s: float) -> bool:
        """A lone media playlist states none, and is given that of its first segment. Returns whether it was."""
        unknown = self.kind == "video" and not self.bitrates_bps[0]
        if unknown:
            self.bitrates_bps = [max(round(8 * size_bytes / duration_s), 1)]
        return unknown

    def end(self) -> None:
        self._ended = True
