"""The figures that a study file describes. Each is a row of panels, all of one kind."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from testbed.analysis.estimates import differences, means
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.drawing import Chart, add_legend, note_intervals, panelled
from testbed.analysis.report.lines import draw_by_segment, draw_cdf, draw_line, draw_mos_over_time
from testbed.analysis.report.looks import Palette, Pens
from testbed.analysis.report.tables import estimate, heading, measured, select
from testbed.analysis.windows import mos_by_minute

_Spec = Mapping[str, Any]


def _by_segment(axes: Axes, pens: Pens, results: ResultFrames, spec: _Spec) -> None:
    """Draws a metric against the segment's number."""
    draw_by_segment(axes, pens, select(results.segments, spec["where"]), spec.get("by", ["prefetch"]), spec["metric"])


def _by_value(axes: Axes, pens: Pens, results: ResultFrames, spec: _Spec) -> None:
    """Draws a metric against the number in a swept key's values, with a line for each series."""
    metric = spec["metric"]
    x = spec["x"]
    for series in spec["series"]:
        rows = select(results.study_rows, spec["where"] | series["where"])
        line = means(rows, [x], [metric])
        ticks = line[x].astype(str).str.extract(r"([\d.]+)")[0].astype(float)
        line = line.assign(tick=ticks).sort_values("tick")
        look = pens.look(series["label"], rows)
        draw_line(axes, look, series["label"], line["tick"], line[metric], line[f"{metric}_ci"])
    axes.set(xlabel=spec["x_label"], ylabel=heading(metric))


def _bars(axes: Axes, pens: Pens, results: ResultFrames, spec: _Spec) -> None:
    """Draws groups of bars, with a bar for each series in each group. Bytes are drawn as gigabytes."""
    width = 0.8 / len(spec["series"])
    metrics = [bar.get("metric") or spec["metric"] for bar in spec["bars"]]
    scale = 1e-9 if metrics[0].endswith("_bytes") else 1
    for position, series in enumerate(spec["series"]):
        estimates = []
        for bar, metric in zip(spec["bars"], metrics, strict=True):
            estimates.append(
                measured(results.study_rows, spec["where"] | series["where"] | bar.get("where", {}), metric)
            )
        heights = np.array([each.mean for each in estimates])
        half_widths = np.array([each.half_width for each in estimates])
        x = np.arange(len(metrics)) - 0.4 + width * (position + 0.5)
        look = pens.look(series["label"], select(results.study_rows, spec["where"] | series["where"]))
        axes.bar(x, scale * heights, width, yerr=scale * np.nan_to_num(half_widths), gid=series["label"], **look.bar)
        note_intervals(axes, half_widths)
    axes.set_xticks(range(len(metrics)), [bar["label"] for bar in spec["bars"]])
    axes.set_ylabel("GB in a run" if scale != 1 else spec.get("y_label") or heading(metrics[0]))


def _over_time(axes: Axes, pens: Pens, results: ResultFrames, spec: _Spec) -> None:
    """Draws the mean opinion score minute by minute."""
    by = [key for key in spec["by"] if key in results.segments]
    draw_mos_over_time(axes, pens, mos_by_minute(select(results.segments, spec["where"]), by), by or ["group"])


def _distribution(axes: Axes, pens: Pens, results: ResultFrames, spec: _Spec) -> None:
    """Draws a metric's cumulative distribution over sessions, with a line for each series."""
    for series in spec["series"]:
        rows = select(results.study_rows, spec["where"] | series["where"] | {"valid": True})
        draw_cdf(axes, pens.look(series["label"], rows), series["label"], rows[spec["metric"]])
    axes.set(xlabel=heading(spec["metric"]), ylabel="Share of sessions", xlim=spec.get("x_range"))


def _map(axes: Axes, pens: Pens, results: ResultFrames, spec: _Spec) -> None:
    """Draws a grid of paired differences from the baseline, each under its row's and its column's conditions."""
    [(key, baseline)] = spec["baseline"].items()
    metric = spec["metric"]
    gaps = np.full((len(spec["rows"]), len(spec["columns"])), np.nan)
    for (y, row), (x, column) in product(enumerate(spec["rows"]), enumerate(spec["columns"])):
        where = spec["where"] | row["where"] | column["where"]
        runs = select(results.study_rows, where | {key: [baseline, where[key]]})
        if key in runs and runs[key].nunique() == 2:
            (found,) = differences(runs, key, baseline, [], [metric]).to_dict("records")
            gaps[y, x] = found[metric]
            words = estimate(metric, found[metric], found[f"{metric}_ci"], found["late_runs"], "+")
            note_intervals(axes, found[f"{metric}_ci"])
            axes.text(x, y, words, ha="center", va="center", fontsize=8)
    # The scale ends short of its darkest colours, on which the figures could not be read.
    axes.imshow(gaps, "RdBu", vmin=-spec.get("range", 1), vmax=spec.get("range", 1), aspect="auto", alpha=0.7)
    axes.set_xticks(range(gaps.shape[1]), [each["label"] for each in spec["columns"]])
    place = axes.get_subplotspec()
    is_leftmost = place is not None and place.is_first_col()
    axes.set_yticks(range(gaps.shape[0]), [each["label"] if is_leftmost else "" for each in spec["rows"]])
    axes.set(xlabel=spec["x_label"])


_KINDS: dict[str, Callable[[Axes, Pens, ResultFrames, _Spec], None]] = {
    "segments": _by_segment,
    "values": _by_value,
    "bars": _bars,
    "map": _map,
    "time": _over_time,
    "distribution": _distribution,
}


def _level_scales(panels: list[Axes]) -> None:
    """Gives panels of one quantity one scale, so that heights can be compared across them."""
    for axes in panels:
        limits = [other.get_ylim() for other in panels if other.get_ylabel() == axes.get_ylabel()]
        axes.set_ylim(np.min(limits), np.max(limits))


def paper_chart(results: ResultFrames, spec: _Spec) -> Chart:
    """Draws one figure of a study's file. A panel's keys overrule the figure's."""
    described = spec.get("panels", [{"title": ""}])
    draw = _KINDS[spec.get("kind", "values" if "x" in spec else "segments")]
    figure, panels = panelled(len(described), 2.5 if len(described) > 1 else 3.2)
    pens = Pens(Palette(results))
    for axes, panel in zip(panels, described, strict=True):
        where = results.study["layout"].get("where", {}) | spec.get("where", {}) | panel.get("where", {})
        draw(axes, pens, results, {**spec, **panel, "where": where})
        axes.set_title(panel.get("title", ""))
    if draw is not _map:
        _level_scales(panels)
    add_legend(figure, panels)
    return Chart(spec["name"], spec["title"], figure)
