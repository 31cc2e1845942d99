"""Rates that change with time. Each gives steps of (time, rate), the first at time 0."""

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
    """What the file does not say, and was taken for granted."""


@dataclass(frozen=True, eq=False)
class Trace:
    """Measured rates, played in a loop."""

    format: str
    ends_s: Sequence[float]
    rates_bps: Sequence[float]
    offset_s: float = 0.0
    reading: Reading = Reading()  # noqa: RUF009 - it is immutable
    recorded_digest: str = ""
    """Of a trace that was altered: that of the recording."""

    @lru_cache(maxsize=256)  # noqa: B019 - traces are kept anyway
    def floored(self, floor_bps: float | None) -> "Trace":
        if not floor_bps:
            return self
        return replace(self, rates_bps=[max(rate, floor_bps) for rate in self.rates_bps], recorded_digest=self.digest)

    @property
    def duration_s(self) -> float:
        return self.ends_s[-1]

    @cached_property
    def digest(self) -> str:
        """The same whatever the file is called."""
        if self.recorded_digest:
            return self.recorded_digest
        steps = [(round(end_s, 3), round(rate)) for end_s, rate in zip(self.ends_s, self.rates_bps, strict=True)]
        return hashlib.sha256(repr(steps).encode()).hexdigest()[:16]

    @cached_property
    def peak_bps(self) -> float:
        return max(self.rates_bps)

    @cached_property
    def lasting_bps(self) -> float:
        bits, start_s = 0.0, 0.0
        for end_s, rate_bps in zip(self.ends_s, self.rates_bps, strict=True):
            bits, start_s = bits + rate_bps * (end_s - start_s), end_s
        return bits / self.duration_s

    def steps(self) -> Iterator[Step]:
        offset_s = self.offset_s % self.duration_s
        first, time_s = bisect_right(self.ends_s, offset_s), 0.0
        if min(self.rates_bps) == self.peak_bps:
            yield 0.0, self.peak_bps
            return
        for lap in count():
            for at in range(first, len(self.ends_s)):
                yield time_s, self.rates_bps[at]
                time_s = lap * self.duration_s + self.ends_s[at] - offset_s
            first = 0


def neighbour_matrix(states: int, stay: float) -> Matrix:
    """A chain that moves only to the next state up or down, with equal chances."""
    rows = []
    for state in range(states):
        neighbours = [each for each in (state - 1, state + 1) if 0 <= each < states]
        row = [(1 - stay) / len(neighbours) if each in neighbours else 0.0 for each in range(states)]
        row[state] = stay if neighbours else 1.0
        rows.append(tuple(row))
    return tuple(rows)


@lru_cache(maxsize=64)
def stationary(matrix: Matrix) -> list[float]:
    import numpy as np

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
    step_s: float
    start: Sequence[float]
    seed: int

    @property
    def peak_bps(self) -> float:
        return max(self.rates_bps)

    @property
    def lasting_bps(self) -> float:
        return sum(share * rate for share, rate in zip(self.start, self.rates_bps, strict=True))

    def steps(self) -> Iterator[Step]:
        random, states = Random(self.seed), range(len(self.rates_bps))
        moves = [[0.0 if to == state else row[to] for to in states] for state, row in enumerate(self.matrix)]
        (state,), ticks = random.choices(states, self.start), 0
        while True:
            yield ticks * self.step_s, self.rates_bps[state]
            stay = self.matrix[state][state]
            if not any(moves[state]):
                return
            # The stay is geometric, so the steps that change nothing cost nothing.
            ticks += 1 + (int(math.log(1 - random.random()) / math.log(stay)) if 0 < stay < 1 else 0)
            (state,) = random.choices(states, moves[state])


Rate = Timetable | Trace | Markov


def with_outages(steps: Iterator[Step], outages: Iterable[tuple[float, float]]) -> Iterator[Step]:
    """The same steps, with a rate of 0 from each outage's start to its end."""
    merged: list[tuple[float, float]] = []
    for start_s, end_s in sorted(outages):
        if merged and start_s <= merged[-1][1]:
            start_s, end_s = merged[-1][0], max(end_s, merged.pop()[1])
        merged.append((start_s, end_s))
    pending, rate_bps = next(steps, None), 0.0
    for start_s, end_s in merged:
        while pending and pending[0] < start_s:
            rate_bps = pending[1]
            yield pending
            pending = next(steps, None)
        while pending and pending[0] <= end_s:
            rate_bps = pending[1]
            pending = next(steps, None)
        yield start_s, 0.0
        yield end_s, rate_bps
    if pending:
        yield pending
    yield from steps
