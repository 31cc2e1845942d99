"""The window of a live rung: those of its segments that one manifest lists.

Its times are the origin's time of day, in seconds since 1970, and a segment keeps its index from one manifest to the
next. Nothing of earlier manifests is kept, so memory does not grow with the stream.

A window that has just been read knows only its own segments. `after` places it against the same rung's last window,
and `beside` against another rung's. An MPD gives each segment a time, which settles its place. An HLS playlist gives
sequence numbers, which need not agree between rungs, and only sometimes dates.

Rungs of HLS are matched by date, or else by number, or else by their playlists' ends. Without dates, rungs whose
numbering differs by one or two are therefore matched wrongly by that much.
"""

from dataclasses import dataclass, field, replace

from dashcore.errors import InputError
from dashcore.fetch import ByteRange
from dashcore.http.urls import Meaning
from dashcore.manifest.segments import Location, Segments
from dashcore.manifest.timeline import Timeline

SAME_TIME_S = 0.25
"""Segments that start or end this close together are taken to be in step. This and the next are our choice."""
_MAX_LAG = 2
"""A playlist that is up to this many segments behind the last is an older copy of it, as another server may send."""


class Restarted(InputError):
    """The manifest is that of a new stream under the same name."""


class _WindowTimeline(Timeline):
    """The timeline of the listed segments, moved to a window's indexes and to the time of day.

    Indexes outside the window are given the length of the nearest segment inside.
    """

    def __init__(self, window: "Window") -> None:
        self._listed = window.listed.timeline
        self._nominal_s = window.listed.nominal_s
        self._last_listed = len(window.listed) - 1
        self._first = window.first
        self._first_s = window.first_s

    def duration_s(self, index: int) -> float:
        return self._listed.duration_s(min(max(index - self._first, 0), self._last_listed))

    def start_s(self, index: int) -> float:
        nearest = min(max(index - self._first, 0), self._last_listed)
        steps_outside = index - self._first - nearest
        if not steps_outside:
            return self._first_s + self._listed.start_s(nearest)
        step_s = self._nominal_s(nearest)
        start_s = self._first_s + self._listed.start_s(nearest) + steps_outside * step_s
        if steps_outside > 0:
            # The last segment may last no time.
            start_s -= step_s - self._listed.duration_s(nearest)
        return start_s

    def index_at_s(self, time_s: float) -> int:
        return self._first + min(self._listed.index_at_s(time_s - self._first_s), self._last_listed)


@dataclass(eq=False)
class Window(Segments):
    """Some of a live rung's segments. Its `len` is one more than its last index, and it is false if it lists none."""

    listed: Segments
    """The segments as the manifest lists them, indexed from 0."""
    first_s: float
    """When the first of them starts."""
    first: int = 0
    """The index of the first of them in the whole stream."""
    early_s: float = 0.0
    """How long before its end a segment may be asked for."""
    sequence: int | None = None
    """In a playlist: the number of its first segment."""
    dates_s: dict[int, float] = field(default_factory=dict)
    """In a playlist: when its first segment was recorded, counted back from the dates after each discontinuity."""
    ended: bool = False
    is_computed: bool = False
    """In an MPD: its segments follow from a duration, so that being listed is no sign of a segment's existence."""
    period_id: str = ""
    """In an MPD: the id of its period, if that has one."""

    def __post_init__(self) -> None:
        super().__init__(_WindowTimeline(self), self.first + len(self.listed))
        self.end_s = self.first_s + self.listed.duration_s

    def __bool__(self) -> bool:
        return len(self.listed) > 0

    def _location(self, index: int) -> Location:
        return self.listed[index - self.first]

    def number_of(self, index: int) -> int:
        return self.listed.number_of(index - self.first) + (self.sequence or 0)

    def is_gap(self, index: int) -> bool:
        return self.listed.is_gap(index - self.first)

    def nominal_s(self, index: int) -> float:
        return self.listed.nominal_s(min(max(index - self.first, 0), len(self.listed) - 1))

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

    @property
    def tick_zero_s(self) -> float:
        """The time at which the ticks of its timeline were zero. It must list a segment."""
        return self.first_s - self.listed.timeline.start(0) / self.listed.timeline.timescale

    def available_s(self, index: int) -> float:
        """Returns the time from which a segment may be asked for."""
        return self.timeline.start_s(index) + self.timeline.duration_s(index) - self.early_s

    def available(self, now_s: float) -> int:
        """Returns one more than the index of the latest segment that may be asked for."""
        if not self or self.available_s(len(self) - 1) <= now_s:
            return len(self)
        index = self.timeline.index_at_s(now_s + self.early_s)
        return index + 1 if self.available_s(index) <= now_s else index

    def index_from(self, time_s: float) -> int | None:
        """Returns the segment that goes on from this time, or else the first after it. None if none is listed yet."""
        if not self:
            return None
        # A segment that ends just after this time would bring next to nothing.
        time_s += min(SAME_TIME_S, self.nominal_s(self.first) / 2)
        index = self.timeline.index_at_s(time_s)
        if self.timeline.start_s(index) + self.timeline.duration_s(index) <= time_s:
            index += 1
        return index if index < len(self) else None

    def _index_near(self, time_s: float) -> int:
        """Returns the index of the segment whose start is nearest to this time, even outside the window."""
        index = self.timeline.index_at_s(time_s)
        segments_away = round((time_s - self.timeline.start_s(index)) / self.nominal_s(index))
        return max(index + segments_away, 0)

    def _placed_at(self, first: int, other: "Window") -> "Window":
        """Returns this window with its first segment at this index, and at the time that `other` has for it."""
        return replace(self, first=max(first, 0), first_s=other.timeline.start_s(first))

    def after(self, earlier: "Window", other_rung: "Window | None" = None) -> "Window":
        """Returns this window numbered to go on from an earlier one, or from `other_rung` if that one is too old.

        If this turns out to be the older of the two, or is empty, the result is `earlier`.
        """
        if not earlier:
            return self.beside(other_rung)
        if not self:
            return earlier
        if self.sequence is None or earlier.sequence is None:
            return self._after_by_time(earlier)

        ahead = self.sequence - earlier.sequence
        # By how many segments it is behind the earlier playlist, at its start or at its end.
        lag = max(-ahead, len(earlier.listed) - ahead - len(self.listed))
        following = self._placed_at(earlier.first + ahead, earlier)
        leaves_no_gap = ahead <= len(earlier.listed)
        # A new stream counts from 0 or 1, so a playlist that starts later and only lacks its end was cut off.
        is_cut_off = ahead >= 0 and self.sequence > 1
        if (lag > _MAX_LAG and not is_cut_off) or (leaves_no_gap and following._is_misdated(earlier)):
            raise Restarted("the live stream has restarted: its playlist went back")
        if lag > 0:
            return earlier
        if leaves_no_gap:
            return following
        return self.beside(other_rung or earlier, by_number=other_rung is None)

    def _after_by_time(self, earlier: "Window") -> "Window":
        if self.end_s < earlier.first_s:
            raise Restarted("the live stream has restarted: its timeline went back")
        if self.first_s < earlier.first_s:
            return earlier
        return replace(self, first=earlier._index_near(self.first_s))

    def _is_misdated(self, earlier: "Window") -> bool:
        """Tells whether the same first segment has another date than it had.

        A segment's date never changes. Dates do jump at a discontinuity, but not back to the same number.
        """
        if not (self.dates_s and earlier.dates_s) or self.sequence != earlier.sequence:
            return False
        date_s = self.dates_s[min(self.dates_s)]
        earlier_date_s = earlier.dates_s[min(earlier.dates_s)]
        return abs(date_s - earlier_date_s) > self.nominal_s(self.first)

    def beside(self, other: "Window | None", by_number: bool = False) -> "Window":
        """Returns this playlist matched to another: by date, or else by number if theirs are alike, or else by ends.

        With `by_number`, the sequence numbers are known to agree, however far apart they are.
        """
        if not (self and other) or self.sequence is None or other.sequence is None:
            return self
        if self.dates_s and other.dates_s:
            return self._beside_by_date(other)

        ends_ahead = self.sequence + len(self.listed) - other.sequence - len(other.listed)
        first = len(other) - len(self.listed)  # With this, both end at the same index.
        if by_number or abs(ends_ahead) <= _MAX_LAG:
            first += ends_ahead
        placed = self._placed_at(first, other)
        common_end = min(len(placed), len(other))
        in_step = abs(placed.timeline.start_s(common_end) - other.timeline.start_s(common_end)) <= SAME_TIME_S
        if by_number or in_step:
            return placed
        # Their segments differ in length, so let both end at the same time.
        return replace(placed, first_s=other.end_s - self.listed.duration_s)

    def _beside_by_date(self, other: "Window") -> "Window":
        """Compares the dates after the latest discontinuity that both have, or else after each one's own latest."""
        shared = self.dates_s.keys() & other.dates_s.keys()
        own_date_s = self.dates_s[max(shared or self.dates_s)]
        other_date_s = other.dates_s[max(shared or other.dates_s)]
        first_s = other.first_s + own_date_s - other_date_s
        return replace(self, first=other._index_near(first_s), first_s=first_s)
