"""Says when each segment plays, as DASH's SegmentTimeline does. Every other way of listing segments is turned into one.

Times are in ticks, of which `timescale` make a second, unless a name ends in _s. Segments are kept as runs of equal
length, so memory does not follow their number, and a look-up is a binary search for the run.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction

from dashcore.errors import InputError

MAX_SEGMENTS = 1_000_000
"""This limit is our choice."""
ENDLESS = 2**40
"""The number of segments that stands for "without end" in a live stream."""

Entry = tuple[int | None, int, int]
"""The start, the duration and the number of repeats of a run: t, d and r of an S element.

With no start it follows the run before. A negative number of repeats lasts until the next run, or the period's end.
"""


def since_last_step_back(entries: Sequence[Entry]) -> tuple[Sequence[Entry], int]:
    """Returns the runs after the last place at which time goes back, and how many segments come before them."""
    kept_from = 0
    dropped_count = 0
    time = 0
    count = 0
    last_start = -math.inf
    for position, (start, duration, repeat) in enumerate(entries):
        if start is not None:
            if start <= last_start:
                kept_from = position
                dropped_count = count
            time = start
        if repeat < 0:
            # The segments of an open run cannot be counted, so no later step is looked for.
            break
        count += repeat + 1
        time += duration * (repeat + 1)
        last_start = time - duration
    return entries[kept_from:], dropped_count


class Timeline:
    """When each segment starts, and how long it lasts."""

    def __init__(
        self, entries: Sequence[Entry], timescale: int = 1, end: Fraction | None = None, live: bool = False
    ) -> None:
        """`end` is where the period ends, in ticks: no segment starts there or later. A live one may be endless."""
        self._timescale = timescale
        self._count = 0
        # These four lists have an item for each run.
        self._starts: list[int] = []
        self._durations: list[int] = []
        self._run_lengths: list[float] = []
        """In ticks. The end of the period may cut a run's last segment short."""
        self._first_indexes: list[int] = []

        max_count = 4 * ENDLESS if live else MAX_SEGMENTS
        time = 0
        for position, (start, duration, repeat) in enumerate(entries):
            if start is not None:
                if self._starts and start <= time - self._durations[-1]:
                    raise InputError(f"the timeline goes back in time at t={start}")
                time = start

            stop: Fraction | int | None
            if repeat >= 0:
                stop = time + duration * (repeat + 1)
            elif position + 1 < len(entries):
                stop = entries[position + 1][0]
            else:
                stop = end
            if live:
                endless_stop = time + duration * ENDLESS
                stop = endless_stop if stop is None else min(stop, endless_stop)
            if stop is None:
                raise InputError("segments repeat without end; give the period or the presentation a duration")
            if end is not None:
                stop = min(stop, end)

            # This divides and rounds up, in whole numbers, as ticks can be too large for a float.
            count = (math.ceil(stop) - time + duration - 1) // duration
            if count > 0:
                self._starts.append(time)
                self._durations.append(duration)
                self._run_lengths.append(float(stop - time))
                self._first_indexes.append(self._count)
                self._count += count
                time += count * duration
            if self._count > max_count:
                raise InputError(f"a representation has more than the limit of {MAX_SEGMENTS:,} segments")

    def __len__(self) -> int:
        return self._count

    def start(self, index: int) -> int:
        """Returns a segment's start in ticks, as $Time$ has it."""
        run = bisect_right(self._first_indexes, index) - 1
        return self._starts[run] + (index - self._first_indexes[run]) * self._durations[run]

    @property
    def timescale(self) -> int:
        return self._timescale

    @property
    def longest_s(self) -> float:
        return max(self._durations) / self._timescale

    @property
    def is_even(self) -> bool:
        """Whether one duration describes it, with no gap and perhaps a shorter last segment."""
        usual = self._durations[0]
        for start, duration, first_index in zip(self._starts, self._durations, self._first_indexes, strict=True):
            if start != self._starts[0] + first_index * usual:
                return False
            is_short_last = first_index == self._count - 1 and duration < usual
            if duration != usual and not is_short_last:
                return False
        return True

    def ticks(self, index: int) -> int:
        """Returns how long a segment lasts, before the end of its period cuts it."""
        return self._durations[bisect_right(self._first_indexes, index) - 1]

    def duration_s(self, index: int) -> float:
        """Returns how long a segment plays, which the end of its period may cut short."""
        run = bisect_right(self._first_indexes, index) - 1
        duration = self._durations[run]
        left_in_run = self._run_lengths[run] - (index - self._first_indexes[run]) * duration
        return min(duration, left_in_run) / self._timescale

    def start_s(self, index: int) -> float:
        """Returns a segment's start, counted from that of the first segment."""
        return (self.start(index) - self._starts[0]) / self._timescale

    def index_at(self, ticks: float) -> int:
        """Returns the last segment that starts at `ticks` or before, or else the first."""
        run = bisect_right(self._starts, ticks) - 1
        if run < 0:
            return 0
        index = self._first_indexes[run] + int((ticks - self._starts[run]) // self._durations[run])
        # The time may lie in a gap after the run, or past the end.
        after_run = self._first_indexes[run + 1] if run + 1 < len(self._first_indexes) else self._count
        return min(index, after_run - 1)

    def index_at_s(self, time_s: float) -> int:
        """Does as `index_at`, for a time that is counted from the start of the first segment."""
        return self.index_at(self._starts[0] + time_s * self._timescale)
