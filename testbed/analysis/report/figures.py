"""The charts of a report."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from testbed.analysis.estimates import LATE
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.drawing import (
    COLOURS,
    Chart,
    add_legend,
    draw_by_segment,
    draw_mos_over_time,
    note_intervals,
    panelled,
)
from testbed.analysis.report.paper_figures import paper_chart
from testbed.analysis.report.tables import (
    LATE_MARK,
    cell,
    condition_label,
    definition,
    heading,
    select,
    varying_conditions,
)
from testbed.analysis.windows import mos_by_minute

BAR_METRICS = "hit_rate", "bitrate_mbps", "stall_s"
_MAX_BARS = 40
_MAX_GROUPS = 6
_MAX_CLIENT_PANELS = 4
_MAX_LABEL_LENGTH = 60
_BY_SEGMENT = {"throughput_mbps": "throughput", "latency_s": "latency", "bitrate_mbps": "bitrate"}


def _short_label(keys: Sequence[str], values: Sequence[Any]) -> str:
    return condition_label(keys, values)[-_MAX_LABEL_LENGTH:]


def bars(table: pd.DataFrame, keys: Sequence[str], metrics: Sequence[str]) -> Figure:
    """Draws a frame of means, with a panel for each metric and a bar for each row."""
    figure, panels = panelled(len(metrics), 0.6 + 0.24 * len(table))
    colours = [COLOURS[code % len(COLOURS)] for code in table[keys[-1]].factorize()[0]]
    labels = []
    for values, late_runs in zip(table[list(keys)].to_numpy(), table["late_runs"], strict=True):
        label = _short_label(keys, values)
        labels.append(label + LATE_MARK if late_runs else label)
    for axes, metric in zip(panels, metrics, strict=True):
        known = definition(metric)
        scale = known.scale if known else 1
        errors = np.nan_to_num(table[f"{metric}_ci"]) / scale
        axes.barh(range(len(table)), table[metric] / scale, xerr=errors, color=colours)
        note_intervals(axes, table[f"{metric}_ci"])
        axes.set(xlabel=heading(metric), yticks=[], ylim=(len(table) - 0.4, -0.6))
        if not (table[metric] < 0).any():
            axes.set_xlim(left=0)
        if (spec := axes.get_subplotspec()) and spec.is_first_col():
            axes.set_yticks(range(len(table)), labels)
    return figure


def _bars(results: ResultFrames, name: str, metrics: Sequence[str], min_bars: int) -> Iterator[Chart]:
    """Yields a bar chart by condition. If there are too many of those, it is by the last key alone."""
    keys = varying_conditions(results)
    table = results.means(keys, metrics)
    title = "Means by condition, with 95 % intervals"
    if len(table) > _MAX_BARS:
        keys = keys[-1:]
        table = results.means(keys, metrics)
        title = f"Means by {keys[0]} over all other conditions, with 95 % intervals"
    if min_bars <= len(table) <= _MAX_BARS:
        yield Chart(name, title, bars(table, keys, metrics))


def _sessions(results: ResultFrames) -> Iterator[Chart]:
    """Yields the charts against the segment's number, if each condition can have a colour of its own."""
    keys = varying_conditions(results)
    if len(results.summary.drop_duplicates(keys)) > len(COLOURS) or not results.summary["valid"].any():
        return
    clients = sorted(results.summary["client"].unique())
    for metric, word in _BY_SEGMENT.items():
        if len(clients) <= _MAX_CLIENT_PANELS:
            figure, panels = panelled(len(clients))
            for axes, client in zip(panels, clients, strict=True):
                draw_by_segment(axes, select(results.segments, {"client": client}), keys, metric)
                axes.set_title(f"Client {cell('client', client)}")
        else:
            figure, panels = panelled(1)
            draw_by_segment(panels[0], results.segments, keys, metric)
            panels[0].set_title("All clients")
        add_legend(figure, panels)
        yield Chart(word, f"{word.capitalize()} by segment: mean and 95 % interval over repeats", figure)


def _groups(results: ResultFrames) -> Iterator[Chart]:
    """Yields the chart of an edge group's viewers over time, with a panel for each group of clients."""
    keys = varying_conditions(results)
    groups = results.summary["group"].unique()
    if not results.has_edges or len(results.summary.drop_duplicates(keys)) > len(COLOURS) or len(groups) > _MAX_GROUPS:
        return
    windows = mos_by_minute(results.segments, keys)
    figure, panels = panelled(len(groups))
    for axes, group in zip(panels, groups, strict=True):
        draw_mos_over_time(axes, select(windows, {"group": group}), keys)
        axes.set_title(f"Group {group}")
    add_legend(figure, panels)
    yield Chart("mos-over-time", "MOS over time, with 95 % intervals", figure)


def _note_late_runs(results: ResultFrames, charts: list[Chart]) -> None:
    """Names the conditions that lost runs to the deadline in each figure itself, so that the words go where it goes."""
    keys = varying_conditions(results)
    conditions = results.summary[results.summary[LATE]][keys].drop_duplicates().to_numpy()
    if len(conditions) == 0:
        return
    names = "; ".join(_short_label(keys, values) for values in conditions[:2])
    if len(conditions) > 2:
        names += f"; and {len(conditions) - 2} more"
    note = f"{LATE_MARK} Runs that missed their deadline are left out, which flatters: {names}"
    for chart in charts:
        chart.figure.supxlabel(note, fontsize=8)


def all_charts(results: ResultFrames) -> list[Chart]:
    """Returns a report's charts. Those that a study describes take the place of the usual ones over time."""
    described = results.study["layout"].get("figures", [])
    charts = [paper_chart(results, spec) for spec in described]
    charts += _bars(results, "conditions", BAR_METRICS, min_bars=2)
    for metric in results.added_metrics:
        charts += _bars(results, f"metric-{metric}", [metric], min_bars=1)
    if not described:
        charts += _groups(results)
        charts += _sessions(results)
    _note_late_runs(results, charts)
    return charts
