"""Checks the durations and rates that any reader of traces ends with, and makes them into a trace."""

import math
from array import array
from collections.abc import Iterable, Sequence
from itertools import pairwise
from statistics import median_low

from dashcore.errors import InputError
from dashcore.tables.times import MAX_SPAN_S
from topologies.rates import Reading, Trace

# Both are our choice.
_MAX_SHARE_OF_EQUAL_TIMES = 0.7
_MEDIAN_SAMPLE = 10_000


class TraceTooLong(InputError):
    """The trace lasts longer than `MAX_SPAN_S`."""

    def __init__(self, message: str = "the trace is longer than the limit of 7 days; are its times in the right unit?"):
        super().__init__(message)


def make_trace(format_name: str, durations_s: Iterable[float], rates_bps: Iterable[float], reading: Reading) -> Trace:
    """Returns the trace in which each rate holds for its duration. Steps that last no time are left out."""
    ends_s = array("d")
    kept_bps = array("d")
    time_s = 0.0
    for duration_s, rate_bps in zip(durations_s, rates_bps, strict=True):
        if duration_s > 0:
            time_s += duration_s
            if time_s > MAX_SPAN_S:
                raise TraceTooLong
            ends_s.append(time_s)
            kept_bps.append(rate_bps)
    if not ends_s:
        raise InputError("the trace covers no time; it needs two rows at least")
    peak_bps = max(kept_bps)
    if peak_bps == 0:
        raise InputError("the trace never carries anything")
    if not 0 < peak_bps < math.inf:
        raise InputError("a rate is too large")
    return Trace(format_name, ends_s, kept_bps, reading=reading)


def gaps_between(times: Sequence[float], lines: Sequence[int]) -> list[float]:
    """Returns the differences between successive times, and refuses times that fall or that mostly stand still."""
    gaps = [after - before for before, after in pairwise(times)]
    if gaps and min(gaps) < 0:
        row = next(row for row, gap in enumerate(gaps, 1) if gap < 0)
        raise InputError(f"line {lines[row]}: time goes backwards; a trace is one recording, with its oldest row first")
    if len(gaps) > 2 and gaps.count(0) > _MAX_SHARE_OF_EQUAL_TIMES * len(gaps):
        raise InputError(
            "most rows have the same time as the one before. Has a spreadsheet rounded the times? "
            "If they are durations, name their column like duration_s"
        )
    return gaps


def typical(values: Sequence[float]) -> float:
    """Returns the median of the values above zero, or 0 if there are none. A long column is sampled."""
    stride = len(values) // _MEDIAN_SAMPLE + 1
    positive = [value for value in values[::stride] if value > 0]
    return median_low(positive or [0])


def check_not_negative(values: Sequence[float], lines: Sequence[int], what: str) -> None:
    if values and min(values) < 0:
        raise InputError(f"line {lines[values.index(min(values))]}: the {what} is negative")
