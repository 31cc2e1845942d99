"""The charts of a report."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from testbed.analysis.estimates import LATE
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
from testbed.analysis.report.tables import LATE_MARK, cell, condition_label, heading, select, telling_columns
from testbed.analysis.results import Results
from testbed.analysis.windows import mos_by_minute

BAR_METRICS = "hit_rate", "bitrate_mbps", "stall_s"
_MAX_BARS, _MAX_GROUPS = 40, 6
_BY_SEGMENT = {"throughput_mbps": "throughput", "latency_s": "latency", "bitrate_mbps": "bitrate"}


def bars(table: pd.DataFrame, keys: Sequence[str], metrics: Sequence[str]) -> Figure:
    """Of a table of means."""
    figure, panels = panelled(len(metrics), 0.6 + 0.24 * len(table))
    colours = [COLOURS[code % len(COLOURS)] for code in table[keys[-1]].factorize()[0]]
    rows = zip(table[list(keys)].to_numpy(), table["late_runs"], strict=True)
    labels = [condition_label(keys, row)[-60:] + LATE_MARK * bool(late) for row, late in rows]
    for axes, metric in zip(panels, metrics, strict=True):
        unit = 1e6 if heading(metric).endswith("(MB)") else 1
        axes.barh(
            range(len(table)), table[metric] / unit, xerr=np.nan_to_num(table[f"{metric}_ci"]) / unit, color=colours
        )
        note_intervals(axes, table[f"{metric}_ci"])
        axes.set(xlabel=heading(metric), yticks=[], ylim=(len(table) - 0.4, -0.6))
        if not (table[metric] < 0).any():
            axes.set_xlim(left=0)
        if (spec := axes.get_subplotspec()) and spec.is_first_col():
            axes.set_yticks(range(len(table)), labels)
    return figure


def _bars(results: Results, name: str, metrics: Sequence[str]) -> Iterator[Chart]:
    keys = telling_columns(results)
    table, title = results.means(keys, metrics), "Means by condition, with 95 % intervals"
    if len(table) > _MAX_BARS:
        keys = keys[-1:]
        table = results.means(keys, metrics)
        title = f"Means by {keys[0]} over all other conditions, with 95 % intervals"
    if (metrics is not BAR_METRICS or len(table) > 1) and len(table) <= _MAX_BARS:
        yield Chart(name, title, bars(table, keys, metrics))


def _sessions(results: Results) -> Iterator[Chart]:
    keys = telling_columns(results)
    if len(results.summary.drop_duplicates(keys)) > len(COLOURS) or not results.summary["valid"].any():
        return
    clients = sorted(results.summary["client"].unique())
    for metric, word in _BY_SEGMENT.items():
        figure, panels = panelled(len(clients) if len(clients) <= 4 else 1)
        for axes, client in zip(panels, clients, strict=False):
            alone = len(clients) <= 4
            draw_by_segment(axes, select(results.segments, {"client": client} if alone else {}), keys, metric)
            axes.set_title(f"Client {cell('client', client)}" if alone else "All clients")
        add_legend(figure, panels)
        yield Chart(word, f"{word.capitalize()} by segment: mean and 95 % interval over repeats", figure)


def _groups(results: Results) -> Iterator[Chart]:
    keys, groups = telling_columns(results), results.summary["group"].unique()
    if not results.has_edges or len(results.summary.drop_duplicates(keys)) > len(COLOURS) or len(groups) > _MAX_GROUPS:
        return
    windows = mos_by_minute(results.segments, keys)
    figure, panels = panelled(len(groups))
    for axes, group in zip(panels, groups, strict=True):
        draw_mos_over_time(axes, select(windows, {"group": group}), keys)
        axes.set_title(f"Group {group}")
    add_legend(figure, panels)
    yield Chart("mos-over-time", "MOS over time, with 95 % intervals", figure)


def all_charts(results: Results) -> list[Chart]:
    of_paper = [paper_chart(results, spec) for spec in results.study["layout"].get("figures", [])]
    charts = [*of_paper, *_bars(results, "conditions", BAR_METRICS)]
    charts += [chart for name in results.own_metrics for chart in _bars(results, f"metric-{name}", [name])]
    charts += [*([] if of_paper else [*_groups(results), *_sessions(results)])]
    keys = telling_columns(results)
    late = [
        condition_label(keys, row)[-60:]
        for row in results.summary[results.summary[LATE]][keys].drop_duplicates().to_numpy()
    ]
    # In the figure itself, so that the words go wherever it goes.
    for chart in charts if late else ():
        names = "; ".join(late[:2]) + (f"; and {len(late) - 2} more" if len(late) > 2 else "")
        chart.figure.supxlabel(
            f"{LATE_MARK} Runs that missed their deadline are left out, which flatters: {names}", fontsize=8
        )
    return charts
