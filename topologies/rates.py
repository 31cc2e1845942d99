"""The rates that a link can have: a timetable, a recorded trace, or a Markov chain.

Each gives steps of (time in seconds, rate in bit/s), the first at time 0. A rate holds until the next step, or for ever
if there is none. Each also tells its peak, and its mean in the long run.
"""

import hashlib
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import count
from random import Random
from typing import NamedTuple

Step = tuple[float, float]
Matrix = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Timetable:
    """A fixed rate, or one that changes at set times."""

    changes: Sequence[Step]

    def steps(self) -> Iterator[Step]:
        return iter(self.changes)

    @property
    def peak_bps(self) -> float:
        return max(rate for _, rate in self.changes)

    @property
    def lasting_bps(self) -> float:
        """The mean rate in the long run."""
        return self.changes[-1][1]


class Reading(NamedTuple):
    """How a trace's file was understood. A column with no name goes by its number."""

    time_column: str = ""
    time_unit: str = ""
    rate_column: str = ""
    rate_unit: str = ""
    note: str = ""
    """What the file does not say and was taken for granted, and what it says but was left out."""


class RecordedDelay(NamedTuple):
    """The delay that a trace's file gives its link."""

    column: str
    each_way_s: float


@dataclass(frozen=True, eq=False)
class Trace:
    """Measured rates, played in a loop."""

    format: str
    ends_s: Sequence[float]
    """When each rate ends, counted from the start of the recording."""
    rates_bps: Sequence[float]
    offset_s: float = 0.0
    """Where in the recording a run starts."""
    reading: Reading = Reading()  # noqa: RUF009 - it is immutable
    recorded_digest: str = ""
    """Of a trace that was altered: that of the recording."""
    delay: RecordedDelay | None = None
    name: str = ""
    """What results call its file, once a link has been given it."""

    @lru_cache(maxsize=256)  # noqa: B019 - traces are kept anyway
    def floored(self, floor_bps: float | None) -> "Trace":
        """Returns the trace with no rate below `floor_bps`."""
        if not floor_bps:
            return self
        return replace(self, rates_bps=[max(rate, floor_bps) for rate in self.rates_bps], recorded_digest=self.digest)

    @property
    def duration_s(self) -> float:
        return self.ends_s[-1]

    @cached_property
    def digest(self) -> str:
        """A short hash of the recording, which is the same whatever its file is called."""
        if self.recorded_digest:
            return self.recorded_digest
        steps = [(round(end_s, 3), round(rate)) for end_s, rate in zip(self.ends_s, self.rates_bps, strict=True)]
        return hashlib.sha256(repr(steps).encode()).hexdigest()[:16]

    @cached_property
    def peak_bps(self) -> float:
        return max(self.rates_bps)

    @cached_property
    def lasting_bps(self) -> float:
        """The mean rate, weighted by time."""
        bits = 0.0
        start_s = 0.0
        for end_s, rate_bps in zip(self.ends_s, self.rates_bps, strict=True):
            bits += rate_bps * (end_s - start_s)
            start_s = end_s
        return bits / self.duration_s

    def steps(self) -> Iterator[Step]:
        if min(self.rates_bps) == self.peak_bps:
            yield 0.0, self.peak_bps
            return
        offset_s = self.offset_s % self.duration_s
        first = bisect_right(self.ends_s, offset_s)
        time_s = 0.0
        for lap in count():
            for index in range(first, len(self.ends_s)):
                yield time_s, self.rates_bps[index]
                time_s = lap * self.duration_s + self.ends_s[index] - offset_s
            first = 0


def neighbour_matrix(states: int, stay: float) -> Matrix:
    """Returns the transitions of a chain that stays with the chance `stay`, or else moves one state up or down."""
    rows = []
    for state in range(states):
        neighbours = [each for each in (state - 1, state + 1) if 0 <= each < states]
        row = [0.0] * states
        row[state] = stay if neighbours else 1.0
        for neighbour in neighbours:
            row[neighbour] = (1 - stay) / len(neighbours)
        rows.append(tuple(row))
    return tuple(rows)


@lru_cache(maxsize=64)
def stationary(matrix: Matrix) -> list[float]:
    """Returns the share of time that a chain spends in each state: the p for which p P = p, and whose sum is 1."""
    import numpy as np  # Here, to spare the start-up time of processes that have no chain.

    size = len(matrix)
    system = np.vstack([np.array(matrix).T - np.eye(size), np.ones(size)])
    solution = np.linalg.lstsq(system, np.append(np.zeros(size), 1), rcond=None)[0]
    # Rounded, so that a seed draws the same first state with any linear algebra library.
    return [max(round(float(share), 9), 0.0) for share in solution]


@dataclass(frozen=True)
class Markov:
    """A chain over rates that takes a step every `step_s`. It starts in its stationary distribution."""

    rates_bps: Sequence[float]
    matrix: Matrix
    """For each state, the chance of going to each state in one step."""
    step_s: float
    start: Sequence[float]
    """The chance of starting in each state."""
    seed: int

    @property
    def peak_bps(self) -> float:
        return max(self.rates_bps)

    @property
    def lasting_bps(self) -> float:
        return sum(share * rate for share, rate in zip(self.start, self.rates_bps, strict=True))

    def steps(self) -> Iterator[Step]:
        random = Random(self.seed)
        states = range(len(self.rates_bps))
        # For each state, its row of the matrix without the chance of staying.
        moves = [list(row) for row in self.matrix]
        for state in states:
            moves[state][state] = 0.0
        (state,) = random.choices(states, self.start)
        ticks = 0
        while True:
            yield ticks * self.step_s, self.rates_bps[state]
            if not any(moves[state]):
                return
            ticks += 1
            stay = self.matrix[state][state]
            if 0 < stay < 1:
                # The number of steps that change nothing is geometric, so one draw stands for them all.
                ticks += int(math.log(1 - random.random()) / math.log(stay))
            (state,) = random.choices(states, moves[state])


Rate = Timetable | Trace | Markov


def _merged(outages: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Returns the outages in order, with those that overlap or touch made into one."""
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted(outages):
        if merged and start_s <= merged[-1][1]:
            earlier_start_s, earlier_end_s = merged[-1]
            merged[-1] = (earlier_start_s, max(end_s, earlier_end_s))
        else:
            merged.append((start_s, end_s))
    return merged


def with_outages(steps: Iterator[Step], outages: Iterable[tuple[float, float]]) -> Iterator[Step]:
    """Yields the same steps, with a rate of 0 from each outage's start to its end."""
    pending = next(steps, None)
    rate_bps = 0.0
    for start_s, end_s in _merged(outages):
        while pending and pending[0] < start_s:
            rate_bps = pending[1]
            yield pending
            pending = next(steps, None)
        # Steps within the outage only set the rate that follows it.
        while pending and pending[0] <= end_s:
            rate_bps = pending[1]
            pending = next(steps, None)
        yield start_s, 0.0
        yield end_s, rate_bps
    if pending:
        yield pending
    yield from steps
