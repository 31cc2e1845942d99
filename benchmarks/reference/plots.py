"""The plots of the reference results, in the style of the product's own figures."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from testbed.analysis.report.drawing import WIDTHS_IN, Chart, add_key, panelled, styled
from testbed.analysis.report.looks import look_at

_AXIS_IN = 0.7
"""The height that a panel needs for its axis and that axis's label."""
_DOT_IN = 0.11
_BETWEEN_ROWS_IN = 0.12


def save_plot(figure: Figure, path: Path) -> None:
    """Writes a figure as SVG. The same figure always gives the same file."""
    path.write_bytes(Chart(path.stem, title="", figure=figure).render("svg"))


def dot_plot(
    frame: pd.DataFrame, rows: str, panels: Mapping[str, str], series: str | None = None, zero: bool = False
) -> Figure:
    """Draws each row of a frame as a dot, with its interval if the frame has the metric's `_ci` column.

    The column `rows` names the dot's line, and `series` its look. `panels` gives each metric's axis its label. With
    `zero`, each panel has a line at zero.
    """
    labels = list(frame[rows].unique())
    groups = list(frame.groupby(series, sort=False)) if series else [("", frame)]
    offsets = (np.arange(len(groups)) - (len(groups) - 1) / 2) / (len(groups) + 1)
    height_in = _AXIS_IN + len(labels) * (_BETWEEN_ROWS_IN + len(groups) * _DOT_IN)
    with styled():
        figure, all_axes = panelled(len(panels), height_in, WIDTHS_IN["page"], columns=len(panels))
        handles = {}
        for axes, (metric, axis_label) in zip(all_axes, panels.items(), strict=True):
            for position, (name, dots) in enumerate(groups):
                heights = dots[rows].map(labels.index) + offsets[position]
                look = look_at(position).point
                bars = axes.errorbar(dots[metric], heights, xerr=dots.get(f"{metric}_ci"), linestyle="none", **look)
                handles[str(name)] = bars
            if zero:
                axes.axvline(0, color="black", linewidth=0.6, zorder=1)
            axes.set_yticks(range(len(labels)), labels)
            axes.set_yticks(np.arange(len(labels)) + 0.5, minor=True)
            axes.set(xlabel=axis_label, ylim=(len(labels) - 0.5, -0.5))
            axes.tick_params(axis="y", which="both", length=0, labelleft=axes is all_axes[0])
            axes.grid(axis="x")
            axes.grid(axis="y", which="minor")
        if series:
            add_key(figure, handles)
    return figure
