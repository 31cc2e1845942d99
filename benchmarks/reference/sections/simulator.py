"""The sections that set the simulator beside real TCP, and its ABRs beside Sabre's."""

import pandas as pd
from matplotlib.figure import Figure

from benchmarks import agreement
from benchmarks.reference.markdown import number
from benchmarks.reference.plots import dot_plot
from benchmarks.reference.sections.section import Content, kept, span
from scripts.markdown_table import table
from testbed.analysis.report.drawing import WIDTHS_IN, add_key, panelled, styled
from testbed.analysis.report.looks import look_at

_BESIDE_SABRE = {"bitrate_mbps": ("Mbit/s", 3), "switches": ("Switches", 1), "stall_s": ("Stalled (s)", 1)}
"""Each metric's heading and decimals."""


def _scatter(draws: pd.DataFrame) -> Figure:
    """Draws each draw's simulated bitrate and lead against real TCP's."""
    panels = {"mbps": "Mean bitrate {} (Mbit/s)", "lead": "Lead {} (linear QoE)"}
    with styled():
        figure, all_axes = panelled(len(panels), height=3.2, width=WIDTHS_IN["page"])
        handles = {}
        for axes, (column, label) in zip(all_axes, panels.items(), strict=True):
            for position, (family, rows) in enumerate(draws.groupby("family", sort=False)):
                look = look_at(position).point
                (handles[family],) = axes.plot(rows[f"real_{column}"], rows[f"simulated_{column}"], ls="none", **look)
            middle = draws[f"real_{column}"].mean()
            axes.axline((middle, middle), slope=1, color="grey", linewidth=0.8, zorder=0)
            axes.set(xlabel=label.format("on real TCP"), ylabel=label.format("in the simulator"))
        add_key(figure, handles, handle_em=1)
    return figure


def _families_table(families: pd.DataFrame) -> str:
    rows = []
    for family, errors in families.iterrows():
        cells = [
            f"`{family}`",
            number(errors["bitrate_median"], 1),
            number(errors["bitrate_90"], 1),
            number(errors["hit_median"], 1),
            number(errors["clear"], 0),
            number(errors["same_sign"], 0),
            number(errors["spread"], 1),
        ]
        rows.append(cells)
    errors_header = ["Bitrate, median error (%)", "Bitrate, worst error (%)", "Hits, median error (points)"]
    return table(["Family", *errors_header, "Clear differences", "With the same sign", "Spread"], rows)


def beside_real_tcp() -> Content:
    families = kept("agreement/families").set_index("family")
    draws = kept("agreement/draws")
    overall = families.loc[agreement.ALL]
    families = families.drop(agreement.ALL)
    worst_errors = draws.groupby("family")["bitrate_error"].max()
    fields = {
        "draws": len(draws),
        "draws_of_family": span(families["draws"], 0),
        "first_seed": number(draws["draw"].min(), 0),
        "repeats": agreement.REPEATS,
        "median": number(overall["bitrate_median"], 1),
        "usual": number(overall["bitrate_90"], 1),
        "hits": number(overall["hit_median"], 1),
        "same_sign": number(overall["same_sign"], 0),
        "clear": number(overall["clear"], 0),
        "families": _families_table(families),
    }
    findings = {
        "lossy or long paths are the least sure": worst_errors.idxmax() == "lossy-or-long",
        "with so few draws, a family's ninth decile is its worst": (
            (families["bitrate_90"] - worst_errors).abs() < 0.001
        ).all(),
    }
    return Content(fields, findings, {"agreement/scatter.svg": lambda: _scatter(draws)})


def fair_queues() -> Content:
    means = kept("fair-queues/means")
    real = means[means["backend"] == "real"].set_index("scenario")
    simulated = means[means["backend"] == "simulated"].set_index("scenario")
    errors = 100 * (simulated["bitrate_mbps"] / real["bitrate_mbps"] - 1)
    prefetching = real["hit_rate"] > 0

    def plot() -> Figure:
        panels = {"bitrate_mbps": "Bitrate (Mbit/s)", "hit_rate": "Hits (%)", "backhaul_ms": "Queue delay (ms)"}
        backends = means["backend"].map({"real": "Real TCP", "simulated": "Simulator"})
        return dot_plot(means.assign(backend=backends), "scenario", panels, series="backend")

    fields = {
        "scenarios": len(real),
        "repeats": span(means["repeats"], 0),
        "plain_errors": span(errors[~prefetching], 0, "+"),
        "prefetching_errors": span(errors[prefetching], 0, "+"),
        "hit_errors": span((simulated["hit_rate"] - real["hit_rate"])[prefetching], 0, "+"),
    }
    return Content(fields, plots={"fair-queues/means.svg": plot})


def beside_sabre() -> Content:
    means = kept("sabre/means")
    gaps = means["gap_percent"].abs().groupby(means["metric"]).max()
    rows = []
    for (abr, abandon), of_rule in means.groupby(["abr", "abandon"]):
        by_metric = of_rule.set_index("metric")
        cells = [f"`{abr}`", abandon]
        for metric, (_, digits) in _BESIDE_SABRE.items():
            cells += [number(by_metric.loc[metric, whose], digits) for whose in ("ours", "sabre")]
        rows.append(cells)
    header = [f"{heading}, {whose}" for heading, _ in _BESIDE_SABRE.values() for whose in ("ours", "Sabre")]
    fields = {metric: number(gap, 1) for metric, gap in gaps.items()}
    return Content(fields | {"means": table(["ABR", "Abandoning", *header], rows)})
