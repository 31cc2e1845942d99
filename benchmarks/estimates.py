"""Means with their intervals, and the test of whether two ways to keep time give the same results."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from benchmarks.report import Check
from testbed.analysis.estimates import half_width


class Estimate(NamedTuple):
    """A mean, and the half-width of its interval."""

    mean: float
    half_width: float
    samples: int

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def is_above_zero(self) -> bool:
        return self.low > 0

    @property
    def is_below_zero(self) -> bool:
        return self.mean + self.half_width < 0

    def __str__(self) -> str:
        return f"{self.mean:+.3f} ± {self.half_width:.3f}"


def estimate_of(samples: pd.Series, level: float = 0.95) -> Estimate:
    """Returns the mean of independent samples, with Student's interval."""
    return Estimate(samples.mean(), half_width(samples.std(), samples.count(), level), samples.count())


@dataclass(frozen=True)
class Equivalence(Check):
    """A check that one way to keep time gives the same metric as real time does, within a margin."""

    mode: str
    """The way to keep time."""
    case: tuple[str, ...]
    """Which runs were compared."""
    metric: str
    gap: Estimate
    margin: float


def equivalence(mode: str, case: tuple[str, ...], metric: str, gaps: pd.Series, margin: float) -> Equivalence:
    """Makes two one-sided tests at 5 %. The 90 % interval of the mean gap must lie in the margin, so noise fails."""
    gap = estimate_of(gaps, level=0.9)
    return Equivalence(
        target=" ".join([mode, *case, metric]),
        measured=f"off by {gap.mean:+z.1f} ± {gap.half_width:.1f}, margin {margin:g}",
        met=abs(gap.mean) + gap.half_width <= margin,
        mode=mode,
        case=case,
        metric=metric,
        gap=gap,
        margin=margin,
    )
