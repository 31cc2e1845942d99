"""When each segment plays. Kept as runs of equal segments, so memory does not follow their number."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction

from dashcore.errors import InputError

MAX_SEGMENTS = 1_000_000
ENDLESS = 2**40

Entry = tuple[int | None, int, int]
"""t, d and r of an S element."""


class Timeline:
    """When each segment starts, and how long it lasts."""

    def __init__(
        self, entries: Sequence[Entry], timescale: int = 1, end: Fraction | None = None, live: bool = False
    ) -> None:
        """`end` is where the period ends, in ticks: no segment starts there or later. A live one may be endless."""
        self._timescale = timescale
        self._starts: list[int] = []
        self._durations: list[int] = []
        self._stops: list[float] = []
        self._firsts: list[int] = []
        self._count = 0
        time = 0
        for position, (start, duration, repeat) in enumerate(entries):
            if start is not None:
                if self._starts and start <= time - self._durations[-1]:
                    raise InputError(f"the timeline goes back in time at t={start}")
                time = start
            stop: Fraction | int | None = time + duration * (repeat + 1)
            if repeat < 0:
                stop = entries[position + 1][0] if position + 1 < len(entries) else end
            if live:
                stop = time + duration * ENDLESS if stop is None else min(stop, time + duration * ENDLESS)
            if stop is None:
                raise InputError("segments repeat without end; give the period or the presentation a duration")
            if end is not None:
                stop = min(stop, end)
            count = -((time - math.ceil(stop)) // duration)
            if count > 0:
                self._starts.append(time)
                self._durations.append(duration)
                self._stops.append(float(stop - time))
                self._firsts.append(self._count)
                self._count += count
                time += count * duration
            if self._count > (4 * ENDLESS if live else MAX_SEGMENTS):
                raise InputError(f"a representation has more than the limit of {MAX_SEGMENTS:,} segments")

    def __len__(self) -> int:
        return self._count

    def start(self, index: int) -> int:
        """In ticks, as $Time$ has it."""
        run = bisect_right(self._firsts, index) - 1
        return self._starts[run] + (index - self._firsts[run]) * self._durations[run]

    @property
    def timescale(self) -> int:
        return self._timescale

    @property
    def longest_s(self) -> float:
        return max(self._durations) / self._timescale

    @property
    def is_even(self) -> bool:
        """Whether one duration describes it, with no gap and perhaps a shorter last segment."""
        runs = zip(self._starts, self._durations, self._firsts, strict=True)
        ticks, last = self._durations[0], self._count - 1
        return all(
            start == self._starts[0] + first * ticks and (duration == ticks or (first == last and duration < ticks))
            for start, duration, first in runs
        )

    def ticks(self, index: int) -> int:
        """How long a segment lasts, before the end of its period cuts it."""
        return self._durations[bisect_right(self._firsts, index) - 1]

    def duration_s(self, index: int) -> float:
        run = bisect_right(self._firsts, index) - 1
        duration = self._durations[run]
        return min(duration, self._stops[run] - (index - self._firsts[run]) * duration) / self._timescale

    def start_s(self, index: int) -> float:
        """Counted from the first segment."""
        return (self.start(index) - self._starts[0]) / self._timescale

    def index_at(self, ticks: float) -> int:
        """The last segment that starts at `ticks` or before, or else the first."""
        run = bisect_right(self._starts, ticks) - 1
        if run < 0:
            return 0
        following = self._firsts[run + 1] if run + 1 < len(self._firsts) else self._count
        return min(self._firsts[run] + int((ticks - self._starts[run]) // self._durations[run]), following - 1)

    def index_at_s(self, time_s: float) -> int:
        return self.index_at(self._starts[0] + time_s * self._timescale)
