"""What all charts share. Text is never read as mathematics, so a user's name for a thing is drawn as it is."""

import io
import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from testbed.analysis.estimates import means
from testbed.analysis.report.tables import condition_label, heading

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
_ON_INTERVALS = re.compile(r"(, with|: mean and) 95 % intervals?( over repeats)?")
DASHES = ["--", "-", "-.", ":"]


class StyledFigure(Figure):
    """A figure that keeps our style wherever it is saved, and shows itself in a notebook without pyplot."""

    has_intervals = False

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        data = io.BytesIO()
        self.savefig(data, format="png", dpi=100)
        return data.getvalue()


@dataclass(frozen=True)
class Chart:
    """A figure, with its file's name and its title."""

    name: str
    title: str
    figure: Figure

    @property
    def caption(self) -> str:
        """Its title, which speaks of intervals only if the figure has any. One sample gives none."""
        if isinstance(self.figure, StyledFigure) and self.figure.has_intervals:
            return self.title
        return _ON_INTERVALS.sub("", self.title)

    def render(self, kind: str) -> bytes:
        """Returns the chart as a file of this kind, `svg` or `pdf`."""
        data = io.BytesIO()
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")
            # Without a date, the same results give the same file.
            date_key = "CreationDate" if kind == "pdf" else "Date"
            self.figure.savefig(data, format=kind, metadata={date_key: None})
        # The layout is slow to compute, and the next format can use this one.
        self.figure.set_layout_engine("none")
        return data.getvalue()


def styled() -> Any:
    """Returns a context in which matplotlib draws in our style."""
    return matplotlib.rc_context(STYLE)  # type: ignore[arg-type]


def panelled(count: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """Returns a figure with `count` panels, each `height` inches high: up to three in a row, or else in pairs."""
    columns = count if count <= 3 else 2
    rows = math.ceil(count / columns)
    figure = StyledFigure(figsize=(9, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def add_legend(figure: Figure, panels: list[Axes]) -> None:
    """Gives a figure one legend for the lines of all its panels. A line's label is its `gid`."""
    lines = {str(line.get_gid()): line for axes in panels for line in axes.lines if line.get_gid()}
    if len(lines) > 1:
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=min(len(lines), 4))


def note_intervals(axes: Axes, half_widths: Any) -> None:
    """Tells a panel's figure of the intervals that are drawn in it."""
    if isinstance(axes.figure, StyledFigure) and np.isfinite(np.asarray(half_widths, float)).any():
        axes.figure.has_intervals = True


def draw_line(axes: Axes, position: int, label: str, x: Any, mean: Any, half_width: Any) -> None:
    """Draws a mean in the band of its interval. The line's `position` among the others chooses its look."""
    colour = COLOURS[position % len(COLOURS)]
    axes.plot(x, mean, DASHES[position % len(DASHES)], color=colour, linewidth=1.4, gid=label)
    note_intervals(axes, half_width)
    axes.fill_between(x, mean - half_width, mean + half_width, color=colour, alpha=0.15, linewidth=0)


def draw_by_segment(axes: Axes, segments: Any, series: list[str], metric: str) -> None:
    """Draws a metric against the segment's number, with a line for each value of the `series` columns."""
    segments = segments[segments["valid"] & (segments["kind"] == "video")]
    for position, (values, rows) in enumerate(segments.groupby(series, sort=False, dropna=False)):
        line = means(rows, ["segment"], [metric])
        draw_line(axes, position, condition_label(series, values), line["segment"], line[metric], line[f"{metric}_ci"])
    axes.set(xlabel="Segment", ylabel=heading(metric))
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def draw_mos_over_time(axes: Axes, windows: Any, series: list[str]) -> None:
    """Draws rows of `mos_by_minute`, with a line for each value of the `series` columns."""
    for position, (values, rows) in enumerate(windows.groupby(series, sort=False, dropna=False)):
        line = means(rows, ["minute"], ["mos"]).sort_values("minute")
        draw_line(axes, position, condition_label(series, values), line["minute"], line["mos"], line["mos_ci"])
    axes.set(xlabel="Minute of the run", ylabel=heading("mos"))
