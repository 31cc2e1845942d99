"""Results as a notebook shows them."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from dashcore.errors import InputError, unknown
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report import cautions, drawing, figures, lines, print_figures, tables, timelines
from testbed.analysis.report.lineup import as_list, late_note, line_up, rows_where, score_of, system_name
from testbed.analysis.report.looks import Palette, Pens

Width = str | float
Where = Mapping[str, Any] | None

_MAX_ROWS = 40


def _checked(frame: pd.DataFrame, metric: Any) -> str:
    """Returns the name of a metric that can be drawn from this frame. A user's own may be given as its function."""
    name = str(getattr(metric, "__name__", metric))
    numbers = frame.select_dtypes(["number", "bool"])
    if name not in numbers:
        raise InputError(unknown("column of numbers", name, numbers))
    return name


def _measured(frame: pd.DataFrame, metric: Any) -> str:
    """As `_checked`, and refuses a metric of which no valid run has a value."""
    name = _checked(frame, metric)
    if frame[name][frame["valid"]].isna().all():
        raise InputError(f"no valid run has a value of {name}, so there is nothing to draw")
    return name


def bars(results: ResultFrames, metrics: Sequence[str] | None, by: Sequence[str] | None, width: Width) -> Figure:
    """Draws what `Results.plot` returns."""
    metrics = [_checked(results.summary, each) for each in as_list(metrics)]
    metrics = metrics or [*figures.BAR_METRICS, *results.added_metrics]
    by = as_list(by) or tables.varying_conditions(results)
    table = results.means(by, metrics)
    with drawing.styled():
        figure = figures.bars(results, Palette(results), table, by, metrics, drawing.inches(width))
        drawing.add_note(figure, late_note(results.summary, by))
    return figure


def by_segment(results: ResultFrames, metric: str, width: Width) -> Figure:
    """Draws what `Results.plot_segments` returns."""
    metric = _checked(results.segments, metric)
    keys = tables.varying_conditions(results)
    width_in = drawing.inches(width)
    with drawing.styled():
        figure, panels = drawing.panelled(1, min(0.6 * width_in, 2.8), width_in)
        lines.draw_by_segment(panels[0], Pens(Palette(results)), results.segments, keys, metric)
        drawing.add_legend(figure, panels)
        drawing.add_note(figure, late_note(results.summary, keys))
    return figure


def cdf(results: ResultFrames, metric: Any, over: str, by: Any, systems: Any, where: Where, width: Width) -> Figure:
    """Draws what `Results.plot_cdf` returns."""
    frames = {"sessions": results.summary, "segments": results.segments}
    if over not in frames:
        raise InputError(unknown("value of over", str(over), frames))
    metric = metric or score_of(results)
    if isinstance(metric, str) and metric not in results.summary and metric in results.segments:
        # Only segments have it, so nothing else can be meant.
        over = "segments"
    metric = _measured(frames[over], metric)
    lineup = line_up(results, by, systems, where)
    with drawing.styled():
        return print_figures.cdf(lineup, Palette(results), drawing.inches(width), metric, over == "segments")


def grouped_bars(results: ResultFrames, metrics: Any, by: Any, systems: Any, where: Where, width: Width) -> Figure:
    """Draws what `Results.plot_bars` returns."""
    metrics = [_measured(results.summary, each) for each in as_list(metrics) or [score_of(results)]]
    if by is None:
        by = line_up(results, None, systems, where).choices
    lineup = line_up(results, by, systems, where)
    with drawing.styled():
        return print_figures.grouped_bars(lineup, Palette(results), drawing.inches(width), list(dict.fromkeys(metrics)))


def differences(
    results: ResultFrames, metric: Any, baseline: Any, by: Any, systems: Any, where: Where, width: Width
) -> Figure:
    """Draws what `Results.plot_differences` returns."""
    metric = _measured(results.summary, metric or score_of(results))
    lineup = line_up(results, by, None, where)
    baseline = lineup.names[0] if baseline is None else system_name(lineup.key, baseline, lineup.names)
    if systems is not None:
        lineup = line_up(results, by, [baseline, *as_list(systems)], where)
    if len(lineup.names) < 2:
        raise InputError(f"a difference needs two systems with valid runs, and there is only {baseline!r}")
    with drawing.styled():
        return print_figures.differences(lineup, Palette(results), drawing.inches(width), metric, baseline)


def trade_off(results: ResultFrames, x: Any, y: Any, by: Any, systems: Any, where: Where, width: Width) -> Figure:
    """Draws what `Results.plot_tradeoff` returns."""
    x = _measured(results.summary, x)
    y = _measured(results.summary, y)
    lineup = line_up(results, by, systems, where)
    with drawing.styled():
        return print_figures.trade_off(lineup, Palette(results), drawing.inches(width), x, y)


def timeline(results: ResultFrames, where: Mapping[str, Any], width: Width) -> Figure:
    """Draws the first run that has these values, and in which a segment arrived."""
    rows = rows_where(results.summary[results.summary["segments"] > 0], where)
    if rows.empty:
        raise InputError("no run has received a segment")
    with drawing.styled():
        return timelines.timeline(results, rows["run"].iloc[0], "", where.get("client"), drawing.inches(width)).figure


def _html_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def as_html(results: ResultFrames) -> str:
    """Returns the main tables, the cautions and one chart, as the output of a cell."""
    parts = []
    for table in tables.main_tables(results):
        rows = [_html_row("th", table.header), *(_html_row("td", row) for row in table.rows[:_MAX_ROWS])]
        caption = escape(table.title)
        if len(table.rows) > _MAX_ROWS:
            caption += f", the first {_MAX_ROWS}"
        parts.append(f"<table><caption>{caption}</caption>{''.join(rows)}</table>")
    parts += [f"<p>{escape(each)}</p>" for each in cautions.cautions(results)]
    if results.summary["valid"].any() and len(results.means()) <= _MAX_ROWS:
        image = base64.b64encode(drawing.Chart("", "", bars(results, None, None, "screen")).render("svg")).decode()
        parts.append(f'<img alt="Means by condition" src="data:image/svg+xml;base64,{image}">')
    return "\n".join(parts)
