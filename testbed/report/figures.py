"""A report's charts. Text is never read as mathematics, so a user's name for a thing is drawn as it is."""

import io
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from testbed.analysis.results import Results, means
from testbed.report.tables import cell, condition_label, heading, select, telling_columns

STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "testbed",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "legend.frameon": False,
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
_DASHES = ["--", "-", "-.", ":"]
_MOST_BARS = 40
_BY_SEGMENT = {"throughput_mbps": "throughput", "latency_s": "latency", "bitrate_mbps": "bitrate"}


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    figure: Figure

    def render(self, kind: str) -> bytes:
        data = io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")
            self.figure.savefig(data, format=kind, metadata={"CreationDate" if kind == "pdf" else "Date": None})
        self.figure.set_layout_engine("none")
        return data.getvalue()


def styled() -> Any:
    return matplotlib.rc_context(STYLE)  # type: ignore[arg-type]


def _panels(count: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    columns = count if count <= 3 else 2
    rows = -(-count // columns)
    figure = Figure(figsize=(9, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def _legend(figure: Figure, panels: list[Axes]) -> None:
    lines = {str(line.get_gid()): line for axes in panels for line in axes.lines if line.get_gid()}
    if len(lines) > 1:
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=min(len(lines), 4))


def _line(axes: Axes, position: int, label: str, x: Any, mean: Any, half_width: Any) -> None:
    colour = COLOURS[position % len(COLOURS)]
    axes.plot(x, mean, _DASHES[position % len(_DASHES)], color=colour, linewidth=1.4, gid=label)
    axes.fill_between(x, mean - half_width, mean + half_width, color=colour, alpha=0.15, linewidth=0)


def _by_segment(axes: Axes, segments: Any, series: list[str], metric: str) -> None:
    segments = segments[segments["valid"] & (segments["kind"] == "video")]
    for position, (values, rows) in enumerate(segments.groupby(series, sort=False, dropna=False)):
        line = means(rows, ["segment"], [metric])
        _line(axes, position, condition_label(series, values), line["segment"], line[metric], line[f"{metric}_ci"])
    axes.set(xlabel="Segment", ylabel=heading(metric))
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _by_value(axes: Axes, summary: Any, spec: Mapping[str, Any]) -> None:
    metric, x = spec["metric"], spec["x"]
    for position, series in enumerate(spec["series"]):
        line = means(select(summary, series["where"]), [x], [metric])
        ticks = line[x].astype(str).str.extract(r"([\d.]+)")[0].astype(float)
        line = line.assign(tick=ticks).sort_values("tick")
        _line(axes, position, series["label"], line["tick"], line[metric], line[f"{metric}_ci"])
    axes.set(xlabel=spec["x_label"], ylabel=heading(metric))


def _of_paper(results: Results, spec: Mapping[str, Any]) -> Chart:
    described = spec.get("panels", [{"title": "", "where": {}}])
    figure, panels = _panels(len(described), 2.5 if len(described) > 1 else 3.2)
    for axes, panel in zip(panels, described, strict=True):
        where = results.study["layout"].get("where", {}) | panel["where"]
        if "x" in spec:
            _by_value(axes, select(results.summary, where), spec)
        else:
            _by_segment(axes, select(results.segments, where), ["prefetch"], spec["metric"])
        axes.set_title(panel["title"])
    _legend(figure, panels)
    return Chart(spec["name"], spec["title"], figure)


def _bars(results: Results) -> Iterator[Chart]:
    metrics = ["hit_rate", "bitrate_mbps", "stall_s"]
    keys = telling_columns(results)
    table, title = results.means(keys, metrics), "Means by condition, with 95 % intervals"
    if len(table) > _MOST_BARS:
        keys = keys[-1:]
        table, title = (
            results.means(keys, metrics),
            f"Means by {keys[0]} over all other conditions, with 95 % intervals",
        )
    if not 1 < len(table) <= _MOST_BARS:
        return
    figure, panels = _panels(len(metrics), 0.6 + 0.24 * len(table))
    colours = [COLOURS[code % len(COLOURS)] for code in table[keys[-1]].factorize()[0]]
    for axes, metric in zip(panels, metrics, strict=True):
        axes.barh(range(len(table)), table[metric], xerr=np.nan_to_num(table[f"{metric}_ci"]), color=colours)
        axes.set(xlabel=heading(metric), yticks=[], ylim=(len(table) - 0.4, -0.6))
        axes.set_xlim(left=0)
    panels[0].set_yticks(range(len(table)), [condition_label(keys, row)[-60:] for row in table[keys].to_numpy()])
    yield Chart("conditions", title, figure)


def _sessions(results: Results) -> Iterator[Chart]:
    keys = telling_columns(results)
    if len(results.summary.drop_duplicates(keys)) > len(COLOURS) or not results.summary["valid"].any():
        return
    clients = sorted(results.summary["client"].unique())
    for metric, word in _BY_SEGMENT.items():
        figure, panels = _panels(len(clients) if len(clients) <= 4 else 1)
        for axes, client in zip(panels, clients, strict=False):
            alone = len(clients) <= 4
            _by_segment(axes, select(results.segments, {"client": client} if alone else {}), keys, metric)
            axes.set_title(f"Client {cell('client', client)}" if alone else "All clients")
        _legend(figure, panels)
        yield Chart(word, f"{word.capitalize()} by segment: mean and 95 % interval over repeats", figure)


def all_charts(results: Results) -> list[Chart]:
    of_paper = [_of_paper(results, spec) for spec in results.study["layout"].get("figures", [])]
    return [*of_paper, *_bars(results), *([] if of_paper else _sessions(results))]
