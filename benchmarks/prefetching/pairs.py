"""Means over settings, with intervals whose unit is the draw."""

import math
from typing import NamedTuple

import pandas as pd

from testbed.analysis.estimates import half_width


class Estimate(NamedTuple):
    """A mean, and the half-width of its 95 % interval."""

    mean: float
    doubt: float

    def __str__(self) -> str:
        return f"{self.mean:+.3f} ± {self.doubt:.3f}"


def by_draw(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """A row for each setting and draw, and a column for each policy. Viewers of one draw are not independent."""
    return rows.pivot_table(metric, ["setting", "draw"], "policy", sort=False)


def overall(values: pd.Series) -> Estimate:
    """Settings count equally. Draws of one number share a seed or a trace, so together they are one unit."""
    settings = values.groupby("setting")
    count = settings.transform("size")
    pulls = ((values - settings.transform("mean")) / (count * (count - 1)) ** 0.5).groupby("draw").sum()
    error = math.sqrt((pulls**2).sum()) / settings.ngroups
    return Estimate(settings.mean().mean(), half_width(error * math.sqrt(len(pulls)), len(pulls)))
