"""How far behind the live edge viewers were, over time."""

from collections.abc import Iterator

import pandas as pd

from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.drawing import COLOURS, Chart, add_legend, panelled
from testbed.analysis.report.lines import marked_points
from testbed.analysis.report.looks import Palette, Pens
from testbed.analysis.report.tables import condition_label, heading, varying_conditions

_MAX_CHARTS = 8
_MAX_LINES = len(COLOURS)
_MAX_POINTS = 150
"""A line has at most about this many points, and at most one for each segment."""


def _chart(pens: Pens, name: str, rows: pd.DataFrame, keys: list[str], number: int) -> Chart:
    figure, (axes,) = panelled(1, 3)
    step_s = max(rows["received_s"].max() / _MAX_POINTS, rows["duration_s"].median())
    rows = rows.assign(time_s=(rows["received_s"] // step_s + 0.5) * step_s)
    keys = [key for key in keys if key != "scenario" and rows[key].nunique(dropna=False) > 1] or ["scenario"]
    groups = list(rows.groupby(keys, sort=False, dropna=False))
    for values, own in groups[:_MAX_LINES]:
        by_time = own.groupby("time_s")["live_latency_s"]
        label = condition_label(keys, values)
        look = pens.look(label, own)
        axes.plot(by_time.median(), gid=label, markevery=marked_points(axes, by_time.ngroups), **look.line)
        low = by_time.quantile(0.1)
        high = by_time.quantile(0.9)
        axes.fill_between(low.index, low, high, color=look.colour, alpha=0.15, linewidth=0)
    axes.set(
        xlabel="Scenario time (s)",
        ylabel=heading("live_latency_s"),
        xlim=(0, None),
        ylim=(0, 1.08 * axes.get_ylim()[1]),
    )
    add_legend(figure, [axes])
    title = f"{name}: the median live latency, in a band from 10 % to 90 %."
    if len(groups) > _MAX_LINES:
        title += f" {_MAX_LINES} of {len(groups)} conditions are drawn."
    return Chart(f"latency-{number}", title, figure)


def latency_charts(results: ResultFrames) -> Iterator[Chart]:
    """Yields a chart for each live scenario, with a line for each condition."""
    rows = results.segments[results.segments["valid"] & results.segments["live_latency_s"].notna()]
    for number, (name, own) in enumerate(list(rows.groupby("scenario", sort=False))[:_MAX_CHARTS], 1):
        yield _chart(Pens(Palette(results)), str(name), own, varying_conditions(results), number)
