"""Tells whether a metric has clearly become worse, from its samples before and after.

A loss is clear if its whole interval lies on the worse side of zero. Where several are judged together, each interval
is widened by Bonferroni's rule, so that all of them hold at once 95 times in 100. The figures here are our own choices.

A sample is one repeat, averaged over the traces. Where runs repeat exactly, a loss also counts if it is large in every
pair or, if there is no spread, if it is more than rounding. A single repeat that is no exact replay counts only with
a large loss, which chance alone can cause in a very random scenario.

`share_failed` in tests/harness/test_check.py measures the errors on synthetic samples. With 1 to 15 intervals and 3 to
30 repeats, unchanged code failed at most 3.6 % of 500 checks. With 15 intervals and other noise in each folder, a loss
of three standard deviations was found in 98 of 100 checks with 10 pairs, and in 36 with 5.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from testbed.accounting.metrics import Metric
from testbed.analysis.stopping import LEVEL, SAME, Values
from testbed.analysis.student import critical_value

_DRIFT_SHARE = 0.01
"""Runs that are no exact replay may differ by this share of a mean, as two machines do, and it is no loss."""
_LARGE_SHARE = 0.25
_LARGE_LAST_DIGITS = 20
_LARGE_POINTS = 10
"""A large loss is 10 points of a percentage. Else it is a quarter of the mean, and 20 of the last digit shown."""


@dataclass(frozen=True)
class Samples:
    """One metric of one condition in both folders, with a value for each repeat."""

    metric: Metric
    old: Values
    new: Values
    is_paired: bool
    """Whether the values at each position had the same seed."""
    is_exact: bool
    """Whether unchanged code would have given the very same values."""


class Change(NamedTuple):
    """How a metric's mean has moved, as the new less the old."""

    gap: float
    half_width: float
    """It is NaN if there is no interval."""
    is_worse: bool
    is_in_doubt: bool
    """Whether it is a large loss that the samples are too few to make clear."""


class _Error(NamedTuple):
    """The standard error of a difference, which is zero if the samples show no spread."""

    size: float
    degrees: int


def _paired_error(gaps: Values) -> _Error:
    if len(gaps) < 2:
        return _Error(0.0, 0)
    return _Error(float(gaps.std(ddof=1)) / math.sqrt(len(gaps)), len(gaps) - 1)


def _unpaired_error(old: Values, new: Values) -> _Error:
    """Returns the larger of the pooled error and Welch's. Either alone is too small if the smaller side is skewed."""
    sides = [side for side in (old, new) if len(side) > 1]
    degrees = sum(len(side) - 1 for side in sides)
    if not degrees:
        return _Error(0.0, 0)
    pooled_variance = sum(float(side.var()) * len(side) for side in sides) / degrees
    pooled = math.sqrt(pooled_variance * (1 / len(old) + 1 / len(new)))
    if len(sides) < 2 or pooled < SAME:
        return _Error(pooled, degrees)
    of_old = float(old.var(ddof=1)) / len(old)
    of_new = float(new.var(ddof=1)) / len(new)
    welch_degrees = (of_old + of_new) ** 2 / (of_old**2 / (len(old) - 1) + of_new**2 / (len(new) - 1))
    return _Error(max(pooled, math.sqrt(of_old + of_new)), max(round(welch_degrees), 1))


def _error(samples: Samples) -> _Error:
    if samples.is_paired:
        return _paired_error(samples.new - samples.old)
    return _unpaired_error(samples.old, samples.new)


def _rounding(samples: Samples) -> float:
    """Returns the largest loss that is none: half of the last digit that tables show, or the drift between machines."""
    half_digit: float = samples.metric.scale * 10.0**-samples.metric.decimals / 2
    if samples.is_exact:
        return half_digit
    return max(half_digit, _DRIFT_SHARE * abs(float(samples.old.mean())))


def _large_loss(samples: Samples) -> float:
    """Returns the loss that counts even with no interval to back it."""
    metric = samples.metric
    if metric.unit == "%":
        return _LARGE_POINTS
    least: float = _LARGE_LAST_DIGITS * metric.scale * 10.0**-metric.decimals
    return max(least, _LARGE_SHARE * abs(float(samples.old.mean())))


def _change(samples: Samples, risk: float) -> Change:
    """Judges one metric of one condition, with this chance that its interval misses."""
    gap = float(samples.new.mean() - samples.old.mean())
    worse_way = -1 if samples.metric.better == "higher" else 1
    loss = worse_way * gap
    is_large = loss > _large_loss(samples)
    error = _error(samples)
    fewest = min(len(samples.old), len(samples.new))

    if error.size < SAME:
        half_width = math.nan
        # A count can move by the same step in a few noisy runs by chance, as a coin can fall the same way.
        is_clear = samples.is_exact or is_large or 0.5**fewest < risk / 2
    else:
        half_width = critical_value(error.degrees, 1 - risk) * error.size
        # One run against many may just be one of the rare bad ones.
        is_clear = loss > half_width and (fewest > 1 or is_large)
        if samples.is_exact and samples.is_paired:
            # Two repeats give a very wide interval. They must not excuse what either of them alone would fail for.
            losses = worse_way * (samples.new - samples.old)
            is_clear = is_clear or bool(np.all(losses > _large_loss(samples)))
    is_worse = is_clear and loss > _rounding(samples)
    return Change(gap=gap, half_width=half_width, is_worse=is_worse, is_in_doubt=is_large and not is_worse)


def changes(family: Sequence[Samples]) -> list[Change]:
    """Judges all of these together, so that unchanged code shows no loss in any of them at least 95 times in 100."""
    # What has no spread has no interval that could miss, and so need not widen the others.
    intervals = sum(_error(samples).size >= SAME for samples in family)
    risk = (1 - LEVEL) / max(intervals, 1)
    return [_change(samples, risk) for samples in family]
