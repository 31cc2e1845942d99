"""What a section's function returns, and what such functions share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.reference.markdown import number
from benchmarks.reference.records import KEPT
from testbed.analysis.estimates import estimate_of


@dataclass(frozen=True)
class Content:
    """All that a section takes from the kept data."""

    fields: Mapping[str, object]
    """The figures and tables, by the names that the text has in braces."""
    findings: Mapping[str, bool] = field(default_factory=dict)
    """Each thing that the text says in words, and whether the data bears it out."""
    plots: Mapping[str, Callable[[], Figure]] = field(default_factory=dict)
    """How to draw each plot, by its file's name below results/reference/."""


def kept(name: str) -> pd.DataFrame:
    """Reads a kept CSV file, which is named as PART/NAME."""
    return pd.read_csv(KEPT / f"{name}.csv")


def means_with_intervals(samples: Mapping[str, pd.Series]) -> dict[str, float]:
    """Returns a row with the mean of each metric's samples, and its 95 % half-width in a `_ci` column."""
    row: dict[str, float] = {}
    for metric, values in samples.items():
        found = estimate_of(values.dropna())
        row |= {metric: found.mean, f"{metric}_ci": found.half_width}
    return row


def scaled(frame: pd.DataFrame, metric: str, factor: float) -> pd.DataFrame:
    """Returns the frame with a metric and its interval in another unit."""
    return frame.assign(**{column: frame[column] * factor for column in (metric, f"{metric}_ci")})


def clear_sign(frame: pd.DataFrame, metric: str) -> pd.Series:
    """Returns 1 for each row whose whole interval is above zero, -1 for each below, and otherwise 0."""
    above = frame[metric] > frame[f"{metric}_ci"]
    below = frame[metric] < -frame[f"{metric}_ci"]
    return above.astype(int) - below.astype(int)


def span(values: pd.Series, digits: int, sign: str = "") -> str:
    """Shows the least and the greatest value, or only one if they look the same."""
    ends = [number(values.min(), digits, sign), number(values.max(), digits, sign)]
    return " to ".join(dict.fromkeys(ends))


def listed(words: Iterable[str]) -> str:
    """Joins words as a sentence does."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def names(identifiers: Iterable[str], otherwise: str) -> str:
    """Lists policies or other names as code, or says `otherwise` if there are none."""
    return listed([f"`{each}`" for each in identifiers] or [otherwise])
