"""Results as a notebook shows them."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from dashcore.errors import InputError, unknown
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report import cautions, drawing, figures, tables, timelines

_MAX_ROWS = 40


def bars(results: ResultFrames, metrics: Sequence[str] | None, by: Sequence[str] | None) -> Figure:
    """Draws what `Results.plot` returns."""
    metrics = metrics or [*figures.BAR_METRICS, *results.added_metrics]
    by = by or tables.varying_conditions(results)
    if isinstance(metrics, str):
        metrics = [metrics]
    if isinstance(by, str):
        by = [by]
    with drawing.styled():
        return figures.bars(results.means(by, metrics), by, metrics)


def by_segment(results: ResultFrames, metric: str) -> Figure:
    """Draws what `Results.plot_segments` returns."""
    numbers = results.segments.select_dtypes(["number", "bool"])
    if metric not in numbers:
        raise InputError(unknown("column of numbers", metric, numbers))
    with drawing.styled():
        figure, panels = drawing.panelled(1)
        drawing.draw_by_segment(panels[0], results.segments, tables.varying_conditions(results), metric)
        drawing.add_legend(figure, panels)
    return figure


def timeline(results: ResultFrames, where: Mapping[str, Any]) -> Figure:
    """Draws the first run that has these values, and in which a segment arrived."""
    rows = results.summary[results.summary["segments"] > 0]
    for key, value in where.items():
        if key not in rows:
            raise InputError(unknown("column", key, rows))
        if not (rows[key] == value).any():
            raise InputError(unknown(key, str(value), rows[key].astype(str).unique()))
        rows = rows[rows[key] == value]
    if rows.empty:
        raise InputError("no run has received a segment")
    with drawing.styled():
        return timelines.timeline(results, rows["run"].iloc[0], "", where.get("client")).figure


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
        image = base64.b64encode(drawing.Chart("", "", bars(results, None, None)).render("svg")).decode()
        parts.append(f'<img alt="Means by condition" src="data:image/svg+xml;base64,{image}">')
    return "\n".join(parts)
