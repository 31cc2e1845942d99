"""What every reader of traces ends with: durations and rates, checked and made into a trace."""

import math
from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median_low

from dashcore.errors import InputError
from topologies.rates import Reading, Trace

MAX_DURATION_S = 7 * 86_400


class TooLong(InputError):
    """The trace is past a limit."""

    def __init__(self, message: str = "the trace is longer than the limit of 7 days; are its times in the right unit?"):
        super().__init__(message)


def trace_of(name: str, durations_s: Iterable[float], rates_bps: Iterable[float], reading: Reading) -> Trace:
    ends_s, rates, time_s = array("d"), array("d"), 0.0
    for duration_s, rate_bps in zip(durations_s, rates_bps, strict=True):
        if duration_s > 0:
            time_s += duration_s
            if time_s > MAX_DURATION_S:
                raise TooLong
            ends_s.append(time_s)
            rates.append(rate_bps)
    if not ends_s:
        raise InputError("the trace covers no time; it needs two rows at least")
    if not 0 < max(rates) < math.inf:
        raise InputError("the trace never carries anything" if not max(rates) else "a rate is too large")
    return Trace(name, ends_s, rates, reading=reading)


def gaps_between(times: Sequence[float], lines: Sequence[int]) -> list[float]:
    gaps = [after - before for before, after in pairwise(times)]
    if gaps and min(gaps) < 0:
        at = next(at for at, gap in enumerate(gaps, 1) if gap < 0)
        raise InputError(f"line {lines[at]}: time goes backwards; a trace is one recording, with its oldest row first")
    if len(gaps) > 2 and gaps.count(0) > 0.7 * len(gaps):
        raise InputError(
            "most rows have the same time as the one before. Has a spreadsheet rounded the times? "
            "If they are durations, name their column like duration_s"
        )
    return gaps


def usual(values: Sequence[float]) -> float:
    """The median of those above zero."""
    return median_low([each for each in values[:: len(values) // 10_000 + 1] if each > 0] or [0])


def check_not_negative(values: Sequence[float], lines: Sequence[int], what: str) -> None:
    if values and min(values) < 0:
        raise InputError(f"line {lines[values.index(min(values))]}: the {what} is negative")
