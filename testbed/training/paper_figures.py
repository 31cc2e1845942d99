"""The LFBM paper's Figures 2, 3, 5 and 7, made from the `survey`. Each is written as SVG, with its numbers as CSV."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from cache_node.lfbm.state import FEATURES
from testbed.analysis.report import drawing, exports
from testbed.analysis.report.lines import draw_cdf
from testbed.analysis.report.looks import look_at
from testbed.folder.result_folder import write_whole
from testbed.training.survey import Pair

_PERCENTILES = np.arange(0.5, 100)
"""A distribution is kept as the middles of a hundred equal shares."""


def save_figure(figure: Figure, path: Path) -> None:
    """Writes a figure as SVG. The same figure gives the same file."""
    write_whole(path, drawing.Chart(path.stem, "", figure).render("svg"))


def _write_distributions(throughputs: Mapping[str, Sequence[float]], path: Path) -> None:
    """Draws the cumulative distribution of each series of throughputs, which are in Mbit/s."""
    percentiles = pd.DataFrame({name: np.percentile(values, _PERCENTILES) for name, values in throughputs.items()})
    exports.write_csv(pd.concat([pd.Series(_PERCENTILES, name="percentile"), percentiles], axis=1), path)
    with drawing.styled():
        figure, panels = drawing.panelled(1, height=2.6, width=drawing.WIDTHS_IN["page"])
        for position, name in enumerate(percentiles):
            draw_cdf(panels[0], look_at(position), str(name), percentiles[name])
        panels[0].set(xlabel="Throughput (Mbit/s)", ylabel="Share of downloads")
        panels[0].set_xlim(left=0)
        drawing.add_legend(figure, panels)
        save_figure(figure, path.with_suffix(".svg"))


def write_predicted_throughput(held_out: pd.DataFrame, out: Path) -> None:
    """Writes Figure 2: the throughput of hits and of misses, as measured and as predicted."""
    _write_distributions(held_out.to_dict("series"), out / "throughput.csv")


def write_throughput_by_folder(pairs: Sequence[Pair], folders: Mapping[str, str], out: Path) -> None:
    """Writes Figure 7: the throughput of hits and of misses in each data set.

    `folders` has the name of each trace's folder, by the trace's digest.
    """
    throughputs: dict[str, list[float]] = {}
    for pair in pairs:
        folder = folders.get(pair.source, "no trace")
        throughputs.setdefault(f"{folder}, hit", []).append(pair.hit[0])
        throughputs.setdefault(f"{folder}, miss", []).append(pair.miss[0])
    _write_distributions(dict(sorted(throughputs.items())), out / "throughput-by-folder.csv")


def _terms(pair: Pair) -> dict[str, float]:
    """Returns a pair in the terms of the paper's Table 1. A pair has two segments, and SIZ is that of the miss."""
    hit = dict(zip(FEATURES, pair.hit, strict=True))
    miss = dict(zip(FEATURES, pair.miss, strict=True))
    recent_mbps = pair.recent_misses_mbps
    return {
        "MTP": miss["throughput_mbps"],
        "HTP": hit["throughput_mbps"],
        "SIZ": miss["size_mb"],
        "totalMTP": sum(recent_mbps),
        "maxMTP": max(recent_mbps, default=math.nan),
        "avgMTP": fmean(recent_mbps) if recent_mbps else math.nan,
        "reqCT": miss["misses"],
        "mTime": miss["time_s"],
        "hTime": hit["time_s"],
        "RTT": miss["round_trip_s"],
    }


def write_correlations(pairs: Sequence[Pair], out: Path) -> None:
    """Writes Figure 5: Pearson's coefficient for each two features. One that never varies has empty cells."""
    # Without the rounding, errors of arithmetic would make a constant seem to vary.
    matrix = pd.DataFrame(map(_terms, pairs)).round(9).corr()
    exports.write_csv(matrix.reset_index(names="feature"), out / "correlations.csv")
    with drawing.styled():
        figure, (axes,) = drawing.panelled(1, height=3.6, width=drawing.WIDTHS_IN["page"])
        # The scale is pale, so that the figures can be read on its darkest colours.
        axes.pcolormesh(matrix.to_numpy(), cmap="RdBu", vmin=-1, vmax=1, alpha=0.7)
        middles = np.arange(len(matrix)) + 0.5
        for (row, column), coefficient in np.ndenumerate(matrix.to_numpy()):
            if not math.isnan(coefficient):
                axes.text(column + 0.5, row + 0.5, f"{coefficient:z.2f}", ha="center", va="center")
        axes.set_xticks(middles, matrix.columns)
        axes.set_yticks(middles, matrix.index)
        axes.invert_yaxis()
        save_figure(figure, out / "correlations.svg")


def write_virtual_hits(shares: pd.DataFrame, out: Path) -> None:
    """Writes Figure 3 from the table of `virtual_hits.shares`, with a stacked bar for each limit."""
    exports.write_csv(shares.reset_index(), out / "virtual-hits.csv")
    with drawing.styled():
        figure, (axes,) = drawing.panelled(1, height=2.2, width=drawing.WIDTHS_IN["page"])
        starts = shares.cumsum(axis="columns") - shares
        for position, outcome in enumerate(shares):
            axes.barh(shares.index, shares[outcome], left=starts[outcome], gid=outcome, **look_at(position).bar)
        axes.set(xlabel="Share of requests (%)", xlim=(0, 100))
        axes.set(ylabel="Most rungs stored of a title", yticks=shares.index)
        drawing.add_legend(figure, [axes])
        save_figure(figure, out / "virtual-hits.svg")
