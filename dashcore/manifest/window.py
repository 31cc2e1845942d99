"""The part of a live rung that one manifest lists.

Its times are the origin's time of day, in seconds since 1970, and a segment keeps its index from one manifest to the
next. Nothing of earlier manifests is kept, so memory does not grow with the stream.
"""

from dataclasses import dataclass, field, replace

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.http.urls import Meaning
from dashcore.manifest.segments import Location, Segments
from dashcore.manifest.timeline import Timeline

SAME_TIME_S = 0.25
"""Segments that start or end this close together are taken to be in step."""
_LAG = 2
"""A playlist that is up to this many segments behind the last is an older copy of it, as another server may send."""


class Restarted(InputError):
    """The manifest is that of a new stream under the same name."""


class _Shifted(Timeline):
    """Indexes outside the window are given the length of the nearest segment inside."""

    def __init__(self, window: "Window") -> None:
        self._inner, self._last = window.listed.timeline, len(window.listed) - 1
        self._first, self._first_s = window.first, window.first_s

    def duration_s(self, index: int) -> float:
        return self._inner.duration_s(min(max(index - self._first, 0), self._last))

    def start_s(self, index: int) -> float:
        nearest = min(max(index - self._first, 0), self._last)
        return self._first_s + self._inner.start_s(nearest) + (index - self._first - nearest) * self.duration_s(index)

    def index_at_s(self, time_s: float) -> int:
        return self._first + min(self._inner.index_at_s(time_s - self._first_s), self._last)


@dataclass(eq=False)
class Window(Segments):
    """Some of a live rung's segments."""

    listed: Segments
    first_s: float
    first: int = 0
    early_s: float = 0.0
    """How long before its end a segment may be asked for."""
    sequence: int | None = None
    """In a playlist: the number of its first segment."""
    dates_s: dict[int, float] = field(default_factory=dict)
    """In a playlist: when its first segment was recorded, counted back from the dates after each discontinuity."""
    ended: bool = False

    def __post_init__(self) -> None:
        super().__init__(_Shifted(self), self.first + len(self.listed))
        self.end_s = self.first_s + self.listed.duration_s

    def __bool__(self) -> bool:
        return len(self.listed) > 0

    def _location(self, index: int) -> Location:
        return self.listed[index - self.first]

    def number_of(self, index: int) -> int:
        return self.listed.number_of(index - self.first) + (self.sequence or 0)

    def init_of(self, index: int) -> Location | None:
        return self.listed.init_of(index - self.first)

    @property
    def inits(self) -> list[Location]:
        return self.listed.inits

    def find(self, location: Location) -> int | None:
        index = self.listed.find(location)
        return None if index is None else self.first + index

    def near(self, meaning: Meaning, byte_range: ByteRange | None) -> list[int]:
        return [self.first + index for index in self.listed.near(meaning, byte_range)]

    @property
    def prefix(self) -> str:
        return self.listed.prefix

    def available_s(self, index: int) -> float:
        return self.timeline.start_s(index) + self.timeline.duration_s(index) - self.early_s

    def available(self, now_s: float) -> int:
        """One more than the index of the latest segment that may be asked for."""
        if not self or self.available_s(len(self) - 1) <= now_s:
            return len(self)
        index = self.timeline.index_at_s(now_s + self.early_s)
        return index + (self.available_s(index) <= now_s)

    def index_from(self, time_s: float) -> int | None:
        """The segment that goes on from this time, or else the first after it. None if none is listed yet."""
        if not self:
            return None
        time_s += min(SAME_TIME_S, self.timeline.duration_s(self.first) / 2)
        index = self.timeline.index_at_s(time_s)
        index += self.timeline.start_s(index) + self.timeline.duration_s(index) <= time_s
        return index if index < len(self) else None

    def _index_near(self, time_s: float) -> int:
        index = self.timeline.index_at_s(time_s)
        return max(index + round((time_s - self.timeline.start_s(index)) / self.timeline.duration_s(index)), 0)

    def _at(self, first: int, other: "Window") -> "Window":
        return replace(self, first=max(first, 0), first_s=other.timeline.start_s(first))

    def after(self, earlier: "Window", other_rung: "Window | None" = None) -> "Window":
        """Numbered to go on from an earlier manifest, or from `other_rung` if that one is too old."""
        if not (self and earlier):
            return self.beside(other_rung) if self or not earlier else earlier
        if self.sequence is None or earlier.sequence is None:
            if self.end_s < earlier.first_s:
                raise Restarted("the live stream has restarted: its timeline went back")
            return earlier if self.first_s < earlier.first_s else replace(self, first=earlier._index_near(self.first_s))
        ahead = self.sequence - earlier.sequence
        lag = max(-ahead, len(earlier.listed) - ahead - len(self.listed))
        following = self._at(earlier.first + ahead, earlier)
        overlaps = ahead <= len(earlier.listed)
        if lag > _LAG or (overlaps and following._misdated(earlier)):
            raise Restarted("the live stream has restarted: its playlist went back")
        if lag > 0:
            return earlier
        return following if overlaps else self.beside(other_rung or earlier, by_number=other_rung is None)

    def _misdated(self, earlier: "Window") -> bool:
        """A segment's date never changes. Dates do jump at a discontinuity, but not back to the same number."""
        if not (self.dates_s and earlier.dates_s) or self.sequence != earlier.sequence:
            return False
        first_s, before_s = (each.dates_s[min(each.dates_s)] for each in (self, earlier))
        return abs(first_s - before_s) > self.timeline.duration_s(self.first)

    def beside(self, other: "Window | None", by_number: bool = False) -> "Window":
        """Matched to another playlist: by date, or else by number if theirs are alike, or else by their ends."""
        if not (self and other) or self.sequence is None or other.sequence is None:
            return self
        if self.dates_s and other.dates_s:
            shared = self.dates_s.keys() & other.dates_s.keys()
            own_s, other_s = (each.dates_s[max(shared or each.dates_s)] for each in (self, other))
            first_s = other.first_s + own_s - other_s
            return replace(self, first=other._index_near(first_s), first_s=first_s)
        further = self.sequence + len(self.listed) - other.sequence - len(other.listed)
        placed = self._at(len(other) - len(self.listed) + (further if by_number or abs(further) <= _LAG else 0), other)
        last = min(len(placed), len(other))
        cut_alike = abs(placed.timeline.start_s(last) - other.timeline.start_s(last)) <= SAME_TIME_S
        return placed if by_number or cut_alike else replace(placed, first_s=other.end_s - self.listed.duration_s)
