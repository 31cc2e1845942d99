"""The figures that set systems side by side in a paper: a CDF, grouped bars, paired differences and a trade-off.

Each takes a lineup and a width in inches. Every mean and interval is that of `means` or `differences`, in the unit of
the metric's heading.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dashcore.errors import InputError
from testbed.analysis.report.drawing import add_key, add_note, grow, note_intervals, panel_columns, panelled
from testbed.analysis.report.lettering import LINE_IN, FittingTicks, line_count, width_in, wrapped
from testbed.analysis.report.lines import draw_cdf
from testbed.analysis.report.lineup import Lineup
from testbed.analysis.report.looks import Look, Palette, Pens
from testbed.analysis.report.tables import LATE_MARK, definition, heading

# The sizes are in inches, and were chosen by eye for a column.
_PANEL_HEIGHT = 1.9
_BARS_HEIGHT = 1.5
_AXIS_ROOM = 0.65
"""What an axis takes with its ticks and its label."""
_MIN_BAR = 0.09
_LYING_BAR = 0.12
_MIN_ROW = 0.19
_NAMES_SHARE = 0.42
"""The most that names beside an axis may take of a figure's width."""
_MAX_PANELS = 12
_WHISKERS = {"ecolor": "black", "elinewidth": 0.7, "capsize": 1.5, "capthick": 0.7}


def _looks(lineup: Lineup, palette: Palette) -> dict[str, Look]:
    summary = lineup.results.summary
    pens = Pens(palette)
    return {name: pens.look(name, summary[summary[lineup.key] == name]) for name in lineup.names}


def scale(metric: str) -> float:
    """Returns what a metric's values are divided by, to be in the unit of its heading."""
    known = definition(metric)
    return known.scale if known else 1


def _estimates(table: pd.DataFrame, metric: str) -> tuple[Any, Any]:
    """Returns a table's means of one metric and their half-widths, in the unit of its heading."""
    return table[metric].to_numpy(float) / scale(metric), table[f"{metric}_ci"].to_numpy(float) / scale(metric)


def _label_axes(axes: Axes, x_label: str, y_label: str, room: tuple[float, float]) -> None:
    """Labels a panel whose plot is about as wide and as high as `room`."""
    axes.set_xlabel(wrapped(x_label, room[0]))
    axes.set_ylabel(wrapped(y_label, room[1]))


def _panels(
    lineup: Lineup, table: pd.DataFrame, width: float, labels: tuple[str, str]
) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yields a panel of one new figure for each condition of `by`, with that condition's rows. All share their axes."""
    groups = lineup.groups(table)
    if len(groups) > _MAX_PANELS:
        raise InputError(f"by= gives {len(groups)} panels, and {_MAX_PANELS} fit; choose some with where=")
    room = width / panel_columns(len(groups), width) - _AXIS_ROOM
    titles = [wrapped(title, room) for title in groups]
    height = _PANEL_HEIGHT + LINE_IN * (line_count(wrapped(labels[0], room)) - 1)
    if lineup.by:
        height += LINE_IN * max(map(line_count, titles))
    _, panels = panelled(len(groups), height, width)
    for axes, title, rows in zip(panels, titles, groups.values(), strict=True):
        if axes is not panels[0]:
            axes.sharex(panels[0])
            axes.sharey(panels[0])
        axes.set_title(title)
        axes.grid()
        axes.xaxis.set_major_locator(FittingTicks(axes))
        _label_axes(axes, *labels, (room, _PANEL_HEIGHT - 0.45))
        yield axes, rows


def _finished(axes: Axes, lineup: Lineup, handles: dict[str, Any], handle_em: float) -> Figure:
    """Returns a panel's figure, with the legend of these systems and the lineup's note."""
    figure = axes.get_figure(root=True)
    assert figure
    if handles:
        add_key(figure, handles, handle_em)
    add_note(figure, lineup.note)
    return figure


def cdf(lineup: Lineup, palette: Palette, width: float, metric: str, segments: bool = False) -> Figure:
    """Draws a metric's distribution over the valid runs' sessions, or over their video `segments`."""
    rows = lineup.results.summary[lineup.results.summary["valid"]]
    if segments:
        video = lineup.results.segments[lineup.results.segments["kind"] == "video"]
        labels = rows[list(dict.fromkeys(["run", "client", lineup.key, *lineup.by]))]
        rows = labels.merge(video[["run", "client", metric]], on=["run", "client"])
    looks = _looks(lineup, palette)
    y_label = "CDF over segments" if segments else "CDF over sessions"
    for axes, group in _panels(lineup, rows, width, (heading(metric), y_label)):
        for name, look in looks.items():
            draw_cdf(axes, look, name, group[metric][group[lineup.key] == name].astype(float) / scale(metric))
    return _finished(axes, lineup, {name: Line2D([], [], **look.line) for name, look in looks.items()}, 3.0)


def _with_direction(metric: str) -> str:
    known = definition(metric)
    if known and known.better:
        return f"{known.heading},\n{known.better} is better"
    return heading(metric)


def trade_off(lineup: Lineup, palette: Palette, width: float, x: str, y: str) -> Figure:
    """Draws each system as a point at its means of two metrics, with a whisker for the interval of each."""
    looks = _looks(lineup, palette)
    table = lineup.means(list(dict.fromkeys([x, y])))
    for axes, group in _panels(lineup, table, width, (_with_direction(x), _with_direction(y))):
        for name, look in looks.items():
            x_mean, x_half = _estimates(group[group[lineup.key] == name], x)
            y_mean, y_half = _estimates(group[group[lineup.key] == name], y)
            drawn = axes.errorbar(x_mean, y_mean, y_half, x_half, linestyle="", elinewidth=0.8, **look.point)
            drawn.lines[0].set_gid(name)
            note_intervals(axes, [x_half, y_half])
        axes.margins(0.08)
    handles = {name: Line2D([], [], linestyle="", **look.point) for name, look in looks.items()}
    return _finished(axes, lineup, handles, 1.0)


def _draw_groups(
    axes: Axes, lineup: Lineup, looks: dict[str, Look], groups: Sequence[pd.DataFrame], metric: str, upright: bool
) -> None:
    """Draws a group of bars around each whole number of one axis, with a bar for each system."""
    thickness = 0.84 / len(looks)
    for position, (name, look) in enumerate(looks.items()):
        for place, group in enumerate(groups):
            mean, half_width = _estimates(group[group[lineup.key] == name], metric)
            if not np.isfinite(mean).any():
                continue
            middle = place + thickness * (position - (len(looks) - 1) / 2)
            if upright:
                axes.bar(middle, mean, thickness, yerr=half_width, error_kw=_WHISKERS, gid=name, **look.bar)
            else:
                axes.barh(middle, mean, thickness, xerr=half_width, error_kw=_WHISKERS, gid=name, **look.bar)
            note_intervals(axes, half_width)


def grouped_bars(lineup: Lineup, palette: Palette, width: float, metrics: Sequence[str]) -> Figure:
    """Draws a panel for each metric, with a group of bars for each condition of `by` and a bar for each system.

    The bars lie on their side where upright ones would be too thin, or their groups' names would have to be cut.
    """
    looks = _looks(lineup, palette)
    groups = lineup.groups(lineup.means(metrics))
    needed = _AXIS_ROOM * 0.7 + _MIN_BAR * len(looks) * len(groups)
    columns = panel_columns(len(metrics), width) if lineup.by else panel_columns(len(metrics), width, needed)
    room = width / columns - _AXIS_ROOM
    group_room = room / len(groups) - 0.05
    longest_word = max(width_in(word) for name in groups for word in name.split(" "))
    upright = not lineup.by or (longest_word <= group_room and needed <= width / columns)
    if upright:
        names = [wrapped(name, group_room) if name else "" for name in groups]
        height = _BARS_HEIGHT + LINE_IN * max(map(line_count, names))
    else:
        names = [wrapped(name, _NAMES_SHARE * width / columns) for name in groups]
        room = width / columns - max(map(width_in, names)) - 0.3
        group_height = max(_LYING_BAR * len(looks), LINE_IN * max(map(line_count, names))) + 0.08
        height = _AXIS_ROOM + group_height * len(groups)

    _, panels = panelled(len(metrics), height, width, columns)
    for axes, metric in zip(panels, metrics, strict=True):
        _draw_groups(axes, lineup, looks, list(groups.values()), metric, upright)
        if upright:
            axes.set_xticks(range(len(groups)), names)
            axes.set(xlim=(-0.55, len(groups) - 0.45), ylabel=wrapped(heading(metric), _BARS_HEIGHT - 0.1))
            axes.tick_params(bottom=False)
            axes.grid(axis="y")
            axes.axhline(0, color="black", linewidth=0.5)
        else:
            axes.set_yticks(range(len(groups)), names)
            axes.set(ylim=(len(groups) - 0.5, -0.5), xlabel=wrapped(heading(metric), room))
            axes.xaxis.set_major_locator(FittingTicks(axes))
            axes.grid(axis="x")
    return _finished(axes, lineup, {name: Patch(**look.bar) for name, look in looks.items()}, 1.8)


def _difference_heading(metric: str) -> str:
    """Returns what the difference of a metric is called. That of two percentages is in points."""
    return heading(metric).replace("(%)", "(% points)")


def differences(lineup: Lineup, palette: Palette, width: float, metric: str, baseline: str) -> Figure:
    """Draws each other system's paired difference from the baseline as a point in its interval, beside a zero line.

    Without `by`, each system has a row under its name. With it, the rows are named by condition, and a legend says
    whose each point is.
    """
    looks = _looks(lineup, palette)
    del looks[baseline]
    table = lineup.differences(baseline, [metric]).dropna(subset=metric)
    if table.empty:
        raise InputError(f"no run of another system has a partner in {baseline!r}, so there is no difference to draw")
    looks = {name: look for name, look in looks.items() if (table[lineup.key] == name).any()}
    if lineup.by:
        rows = lineup.groups(table)
        lanes = len(looks)
    else:
        rows = {}
        for name in looks:
            own = table[table[lineup.key] == name]
            rows[name + LATE_MARK if own["late_runs"].any() else name] = own
        lanes = 1
    names = [wrapped(name, _NAMES_SHARE * width) for name in rows]
    # Each row is as high as its name and its points need, and the vertical axis counts inches.
    heights = [max(_MIN_ROW, LINE_IN * line_count(name) + 0.06, 0.1 * lanes + 0.08) for name in names]
    middles = np.cumsum(heights) - np.array(heights) / 2
    room = width - max(map(width_in, names)) - 0.3

    figure, (axes,) = panelled(1, sum(heights) + 0.4, width)
    for middle, row in zip(middles, rows.values(), strict=True):
        for position, (name, look) in enumerate(looks.items()):
            mean, half_width = _estimates(row[row[lineup.key] == name], metric)
            if len(mean):
                y = middle + 0.1 * (position % lanes - (lanes - 1) / 2)
                drawn = axes.errorbar(mean, [y], xerr=half_width, linestyle="", capsize=2, elinewidth=1.2, **look.point)
                drawn.lines[0].set_gid(name)
                for cap in drawn.lines[1]:
                    cap.set(markeredgewidth=1, markeredgecolor=look.colour)
                note_intervals(axes, half_width)
    axes.axvline(0, color="black", linewidth=0.7, zorder=1)
    if lineup.by:
        for border in np.cumsum(heights)[:-1]:
            axes.axhline(border, color="#999999", linewidth=0.5)
    label = wrapped(f"{_difference_heading(metric)},\ndifference from {baseline}", room)
    grow(figure, LINE_IN * line_count(label))
    axes.set_yticks(middles, names)
    axes.set(xlabel=label, ylim=(math.fsum(heights) + 0.03, -0.03))
    # The zero line is always in view, with a margin beside it.
    axes.update_datalim([(0, 0)])
    axes.margins(x=0.07)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    axes.grid(axis="x")
    axes.xaxis.set_major_locator(FittingTicks(axes))
    handles = {name: Line2D([], [], linestyle="", **look.point) for name, look in looks.items() if lineup.by}
    return _finished(axes, lineup, handles, 1.0)
