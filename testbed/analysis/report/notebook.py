"""Results as a notebook shows them."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from dashcore.errors import InputError, unknown
from testbed.analysis.report import drawing, figures, tables, timelines
from testbed.analysis.results import Results

_MAX_ROWS = 40


def bars(results: Results, metrics: Sequence[str] | None, by: Sequence[str] | None) -> Figure:
    metrics = [metrics] if isinstance(metrics, str) else metrics or [*figures.BAR_METRICS, *results.own_metrics]
    by = [by] if isinstance(by, str) else by or tables.telling_columns(results)
    with drawing.styled():
        return figures.bars(results.means(by, metrics), by, metrics)


def by_segment(results: Results, metric: str) -> Figure:
    if metric not in (numbers := results.segments.select_dtypes(["number", "bool"])):
        raise InputError(unknown("column of numbers", metric, numbers))
    with drawing.styled():
        figure, panels = drawing.panelled(1)
        drawing.draw_by_segment(panels[0], results.segments, tables.telling_columns(results), metric)
        drawing.add_legend(figure, panels)
    return figure


def timeline(results: Results, where: Mapping[str, Any]) -> Figure:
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


def as_html(results: Results) -> str:
    parts = []
    for table in tables.main_tables(results):
        rows = [("th", table.header), *(("td", row) for row in table.rows[:_MAX_ROWS])]
        lines = ("<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>" for tag, row in rows)
        more = f", the first {_MAX_ROWS}" * (len(table.rows) > _MAX_ROWS)
        parts.append(f"<table><caption>{escape(table.title)}{more}</caption>{''.join(lines)}</table>")
    parts += [f"<p>{escape(each)}</p>" for each in results.cautions]
    if results.summary["valid"].any() and len(results.means()) <= _MAX_ROWS:
        image = base64.b64encode(drawing.Chart("", "", results.plot()).render("svg")).decode()
        parts.append(f'<img alt="Means by condition" src="data:image/svg+xml;base64,{image}">')
    return "\n".join(parts)
