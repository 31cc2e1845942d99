"""Means over the settings, with intervals whose unit is the draw.

`Results.means` has the same unit, and gives the same figures where all settings have the same draws. But it counts each
run equally. Here a flood has eight draws and a crowd two or four, and each setting is to count equally all the same.
"""

import math

import pandas as pd

from benchmarks.estimates import Estimate
from testbed.analysis.estimates import half_width


def by_draw(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Returns a row for each setting and draw, and a column for each policy. A draw's viewers are not independent."""
    return rows.pivot_table(metric, ["setting", "draw"], "policy", sort=False)


def overall(values: pd.Series) -> Estimate:
    """Returns the mean of the settings' means, with its 95 % interval.

    A value's residual is scaled so that the squares of a setting's residuals add up to the variance of that setting's
    mean. Draws of one number share a seed or a trace, so their residuals are added before they are squared.
    """
    settings = values.groupby("setting")
    count = settings.transform("size")
    residuals = (values - settings.transform("mean")) / (count * (count - 1)) ** 0.5
    of_draws = residuals.groupby("draw").sum()
    standard_error = math.sqrt((of_draws**2).sum()) / settings.ngroups
    draws = len(of_draws)
    return Estimate(settings.mean().mean(), half_width(standard_error * math.sqrt(draws), draws))


def by_setting(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Returns each policy's mean in each setting, and in a last row the mean of those."""
    table = by_draw(rows, metric).groupby("setting", sort=False).mean()
    table.loc["all"] = table.mean()
    return table
