"""The part that sets the simulator beside real TCP. Its figures are also those of the reports' cautions."""

import json
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks import agreement
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import bold_if_missed, number, table
from testbed.analysis.report import simulator_errors

_HEADER = [
    "Family",
    "Draws",
    "Bitrate, median (%)",
    "Bitrate, nine in ten (%)",
    "Hit rate, median (points)",
    "Same sign",
    "Spread",
]
_MARKERS = "osD^v<>PX"


def _errors_table(families: pd.DataFrame) -> str:
    rows = []
    for family, errors in families.iterrows():
        cells = [
            number(errors["bitrate_median"], 1),
            number(errors["bitrate_90"], 1),
            number(errors["hit_median"], 1),
            f"{errors['same_sign']:.0f} of {errors['clear']:.0f}",
            number(errors["spread"]),
        ]
        checks = agreement.checks_of(str(family), errors)
        name = "All" if family == agreement.ALL else f"`{family}`"
        rows.append([name, number(errors["draws"], 0), *map(bold_if_missed, cells, checks)])
    return table(_HEADER, rows)


def _draw_scatter(draws: pd.DataFrame, path: Path) -> None:
    """Draws each draw's simulated bitrate and lead against real TCP's."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    panels = ("mbps", "Mean bitrate (Mbit/s)"), ("lead", "Lead in linear QoE")
    for axes, (column, title) in zip(figure.subplots(1, 2), panels, strict=True):
        for marker, (family, rows) in zip(_MARKERS, draws.groupby("family", sort=False), strict=False):
            axes.scatter(rows[f"real_{column}"], rows[f"simulated_{column}"], s=22, marker=marker, label=family)
        middle = draws[f"real_{column}"].mean()
        axes.axline((middle, middle), slope=1, color="grey", linewidth=0.8, zorder=0)
        axes.set(title=title, xlabel="Real TCP", ylabel="Simulator")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, metadata={"Date": None})


def _keep_for_cautions(families: pd.DataFrame) -> None:
    """Gives the product the errors of each family that misses a target."""
    missed = {}
    for family, errors in families.drop(agreement.ALL).iterrows():
        if not all(check.met for check in agreement.checks_of(str(family), errors)):
            missed[family] = errors[list(simulator_errors.Errors._fields)].round(2).to_dict()
    simulator_errors.MEASURED.write_text(json.dumps(missed, indent=1) + "\n")


def beside_real_tcp(job: Job) -> Tables:
    report = job.benchmark("agreement", agreement.measure, out=job.work)
    families = report.tables["By family"]
    _draw_scatter(report.tables["By draw"], job.kept / "scatter.svg")
    _keep_for_cautions(families)
    return {"errors": _errors_table(families)}
