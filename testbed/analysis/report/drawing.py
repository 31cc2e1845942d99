"""What all charts share: their style, their widths, and their legends and notes.

Text is never read as mathematics, so a user's name for a thing is drawn as it is. A figure has exactly the width that
was asked for, and grows downwards to make room for its words.
"""

import io
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import matplotlib
import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dashcore.errors import InputError
from testbed.analysis.report.lettering import FONT, FONT_PT, LINE_IN, POINTS_PER_INCH, line_count, width_in, wrapped

STYLE = {
    "text.parse_math": False,
    "font.size": FONT_PT,
    # Type 42 is TrueType. The default is Type 3, which publishers refuse.
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "testbed",
    "font.sans-serif": [FONT, "Helvetica", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": FONT_PT,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#DDDDDD",
    "grid.linewidth": 0.5,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.borderpad": 0.1,
    "legend.borderaxespad": 0.3,
    "legend.labelspacing": 0.3,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.0,
}
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ["#E69F00", "#0072B2", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
WIDTHS_IN = {"column": 3.3, "page": 7.0, "screen": 9.0}
"""A column of a two-column paper, both its columns, and the report's page."""
MARGIN_IN = 0.1
"""What text leaves free at a figure's edges, both sides together."""
_MIN_WIDTH_IN = 2
_MAX_WIDTH_IN = 30
_MIN_PANEL_IN = 2.2
_ON_INTERVALS = re.compile(r"(, with|: mean and) 95 % intervals?( over repeats)?")
_EM_IN = FONT_PT / POINTS_PER_INCH


class StyledFigure(Figure):
    """A figure that keeps our style wherever it is saved, and shows itself in a notebook without pyplot."""

    has_intervals = False

    def savefig(self, fname: Any, **options: Any) -> None:
        kept: Any = {}
        if hasattr(fname, "get_pagecount"):
            # A `PdfPages` embeds its fonts when it is closed, as the user's settings say, and its text must agree.
            # Matplotlib 3.11 reads `ps.fonttype` for a PDF too.
            kept = {key: matplotlib.rcParams[key] for key in ("pdf.fonttype", "ps.fonttype", "pdf.use14corefonts")}
        with styled(), matplotlib.rc_context(kept), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        data = io.BytesIO()
        # A narrow figure is shown larger than life, or it could not be read on a screen.
        dpi = 160 if self.get_figwidth() < WIDTHS_IN["page"] else 110
        self.savefig(data, format="png", dpi=dpi)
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
        # The layout is slow to compute. Without any engine, the next format takes this one and is drawn only once.
        with styled():
            self.figure.set_layout_engine(None)
        return data.getvalue()


def styled() -> Any:
    """Returns a context in which matplotlib draws in our style, whatever the user's own settings are."""
    return matplotlib.style.context(STYLE, after_reset=True)


def inches(width: str | float) -> float:
    """Returns the width that a user's `width=` stands for."""
    if isinstance(width, str) and width in WIDTHS_IN:
        return WIDTHS_IN[width]
    if isinstance(width, Real) and _MIN_WIDTH_IN <= float(width) <= _MAX_WIDTH_IN:
        return float(width)
    names = ", ".join(map(repr, WIDTHS_IN))
    raise InputError(f"width is {width!r}; give {names}, or a number of inches from {_MIN_WIDTH_IN} to {_MAX_WIDTH_IN}")


def panel_columns(count: int, width: float, min_panel_in: float = _MIN_PANEL_IN) -> int:
    """Returns how many panels stand in a row: up to three, or else pairs, and fewer where the figure is narrow."""
    wanted = count if count <= 3 else 2
    return max(min(wanted, int(width / min_panel_in)), 1)


def panelled(
    count: int, height: float = 2.5, width: float = WIDTHS_IN["screen"], columns: int | None = None
) -> tuple[Figure, list[Axes]]:
    """Returns a figure that is `width` inches wide, with `count` panels that are each `height` inches high."""
    columns = columns or panel_columns(count, width)
    rows = math.ceil(count / columns)
    figure = StyledFigure(figsize=(width, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, at + 1) for at in range(count)]


def grow(figure: Figure, more_in: float) -> None:
    """Makes a figure taller."""
    figure.set_figheight(figure.get_figheight() + more_in)


def add_key(figure: Figure, handles: Mapping[str, Any], handle_em: float = 3.0) -> float:
    """Puts a legend above the panels, in as many columns as fit. Returns the inches by which the figure has grown."""
    room_in = figure.get_figwidth() - MARGIN_IN
    # Beside its text, an entry has its handle, a gap after that, and the gap between columns.
    beside_in = (handle_em + 1.5) * _EM_IN
    labels = [wrapped(label, room_in - beside_in) for label in handles]

    def in_columns(count: int) -> list[Any]:
        return np.array_split(np.array(labels, object), count)

    columns = 1
    for rows in range(1, len(labels)):
        count = math.ceil(len(labels) / rows)
        if sum(beside_in + max(map(width_in, each)) for each in in_columns(count)) <= room_in + _EM_IN:
            columns = count
            break
    place: Any = "outside upper center" if figure.get_layout_engine() else "upper center"
    legend = figure.legend(handles.values(), [""] * len(labels), loc=place, ncols=columns, handlelength=handle_em)
    # The labels are set afterwards, because matplotlib may hide one that begins with an underscore.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)
    height_in = 0.08 + max(sum(line_count(label) * LINE_IN + 0.02 for label in each) for each in in_columns(columns))
    grow(figure, height_in)
    return float(height_in)


def add_legend(figure: Figure, panels: list[Axes]) -> None:
    """Gives a figure one legend for the lines and bars of all its panels. The label of each is its `gid`."""
    drawn = [each for axes in panels for each in (*axes.lines, *axes.patches)]
    handles = {str(each.get_gid()): each for each in drawn if each.get_gid()}
    if len(handles) > 1:
        add_key(figure, handles)


def add_note(figure: Figure, note: str) -> None:
    """Writes a note under the panels, so that the words go where the figure goes."""
    if note:
        text = wrapped(note, figure.get_figwidth() - MARGIN_IN)
        figure.supxlabel(text, fontsize=FONT_PT)
        grow(figure, line_count(text) * LINE_IN + 0.05)


def note_intervals(axes: Axes, half_widths: Any) -> None:
    """Tells a panel's figure of the intervals that are drawn in it."""
    if isinstance(axes.figure, StyledFigure) and np.isfinite(np.asarray(half_widths, float)).any():
        axes.figure.has_intervals = True
