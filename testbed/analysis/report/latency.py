"""How far behind the live edge viewers were, over time."""

from collections.abc import Iterator

import pandas as pd

from testbed.analysis.report.drawing import COLOURS, DASHES, Chart, StyledFigure
from testbed.analysis.report.tables import condition_label, telling_columns
from testbed.analysis.results import Results

_MAX_CHARTS, _MAX_LINES, _POINTS = 8, 8, 150


def _chart(name: str, rows: pd.DataFrame, keys: list[str], number: int) -> Chart:
    figure = StyledFigure(figsize=(9, 3), layout="constrained")
    axes = figure.subplots()
    step_s = max(rows["received_s"].max() / _POINTS, rows["duration_s"].median())
    rows = rows.assign(time_s=(rows["received_s"] // step_s + 0.5) * step_s)
    keys = [key for key in keys if key != "scenario" and rows[key].nunique(dropna=False) > 1]
    groups = list(rows.groupby(keys or ["scenario"], sort=False, dropna=False))
    for position, (values, own) in enumerate(groups[:_MAX_LINES]):
        by_time = own.groupby("time_s")["live_latency_s"]
        colour, label = COLOURS[position], condition_label(keys or ["scenario"], values)
        axes.plot(by_time.median(), DASHES[position % len(DASHES)], color=colour, linewidth=1.2, label=label)
        low, high = by_time.quantile(0.1), by_time.quantile(0.9)
        axes.fill_between(low.index, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.set(xlabel="Scenario time (s)", ylabel="Live latency (s)", xlim=(0, None), ylim=(0, 1.08 * axes.get_ylim()[1]))
    figure.legend(loc="outside right upper")
    some = f" {_MAX_LINES} of {len(groups)} conditions are drawn." * (len(groups) > _MAX_LINES)
    return Chart(f"latency-{number}", f"{name}: the median live latency, in a band from 10 % to 90 %.{some}", figure)


def latency_charts(results: Results) -> Iterator[Chart]:
    """One for each scenario, with a line for each condition."""
    rows = results.segments[results.segments["valid"] & results.segments["live_latency_s"].notna()]
    for number, (name, own) in enumerate(list(rows.groupby("scenario", sort=False))[:_MAX_CHARTS], 1):
        yield _chart(str(name), own, telling_columns(results), number)
