"""The kinds of line that several charts have: means in their intervals, and distributions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from testbed.analysis.estimates import means
from testbed.analysis.report.drawing import note_intervals
from testbed.analysis.report.looks import Look, Pens
from testbed.analysis.report.tables import condition_label, heading

_MARKERS_PER_LINE = 5
_GOLDEN_SHARE = 0.382
"""Multiples of it spread evenly between 0 and 1, however many there are."""


def marked_points(axes: Axes, count: int) -> list[int]:
    """Returns which of the next line's points get a marker. Each line has others, so that equal lines both show."""
    if count <= _MARKERS_PER_LINE:
        return list(range(count))
    shift = (0.5 + _GOLDEN_SHARE * len(axes.lines)) % 1
    return [int((step + shift) * count / _MARKERS_PER_LINE) for step in range(_MARKERS_PER_LINE)]


def draw_line(axes: Axes, look: Look, label: str, x: Any, mean: Any, half_width: Any) -> None:
    """Draws a mean in the band of its interval."""
    axes.plot(x, mean, gid=label, markevery=marked_points(axes, len(x)), **look.line)
    note_intervals(axes, half_width)
    axes.fill_between(x, mean - half_width, mean + half_width, color=look.colour, alpha=0.15, linewidth=0)


def draw_cdf(axes: Axes, look: Look, label: str, values: pd.Series) -> None:
    """Draws for each value the share of all that are no larger. Empty cells count for nothing."""
    in_order = np.sort(values.dropna().to_numpy(float))
    # The line rises from zero at the smallest value.
    x = np.concatenate([in_order[:1], in_order])
    shares = np.arange(len(x)) / max(len(in_order), 1)
    marked = [point + 1 for point in marked_points(axes, len(in_order))]
    axes.step(x, shares, where="post", gid=label, markevery=marked, **look.line)
    axes.set_ylim(0, 1.04)


def draw_by_segment(axes: Axes, pens: Pens, segments: pd.DataFrame, series: list[str], metric: str) -> None:
    """Draws a metric against the segment's number, with a line for each value of the `series` columns."""
    segments = segments[segments["valid"] & (segments["kind"] == "video")]
    for values, rows in segments.groupby(series, sort=False, dropna=False):
        line = means(rows, ["segment"], [metric])
        label = condition_label(series, values)
        draw_line(axes, pens.look(label, rows), label, line["segment"], line[metric], line[f"{metric}_ci"])
    axes.set(xlabel="Segment", ylabel=heading(metric))
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def draw_mos_over_time(axes: Axes, pens: Pens, windows: pd.DataFrame, series: list[str]) -> None:
    """Draws rows of `mos_by_minute`, with a line for each value of the `series` columns."""
    for values, rows in windows.groupby(series, sort=False, dropna=False):
        line = means(rows, ["minute"], ["mos"]).sort_values("minute")
        label = condition_label(series, values)
        draw_line(axes, pens.look(label, rows), label, line["minute"], line["mos"], line["mos_ci"])
    axes.set(xlabel="Minute of the run", ylabel=heading("mos"))
