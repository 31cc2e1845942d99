"""The parts that set the default speed and the virtual clock beside real time."""

import pandas as pd

import benchmarks.fidelity
import benchmarks.through_flood
from benchmarks.estimates import Equivalence
from benchmarks.measuring import sent_through_flood
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import bold_if_missed, mean_of, table, with_minus, with_units
from benchmarks.reference.pages import ROOT
from benchmarks.report import Report

_MODES = {"default": "default speed", "virtual": "virtual clock"}
_METRICS = {
    "hit_rate": "Hit rate (points)",
    "bitrate_mbps": "Bitrate (%)",
    "latency_s": "Latency (%)",
    "throughput_mbps": "Throughput (%)",
}


def _gap(check: Equivalence) -> str:
    return bold_if_missed(with_minus(f"{check.gap.mean:+z.1f} ± {check.gap.half_width:.1f}"), check)


def _speeds(report: Report[Equivalence], mode: str) -> str:
    return ", ".join(f"{speed:g}" for speed in report.tables["speeds"].loc[mode, "speeds"])


def fidelity_tables(report: Report[Equivalence]) -> Tables:
    checks = {(check.mode, check.case, check.metric): check for check in report.checks}
    loads = [("idle",), ("flood",)]
    gaps = []
    for load in loads:
        for mode, words in _MODES.items():
            cells = [_gap(checks[mode, load, metric]) for metric in _METRICS]
            gaps.append([f"{load[0].capitalize()}, {words}", *cells])
        margins = [f"{checks['default', load, metric].margin:g}" for metric in _METRICS]
        gaps.append(["Margin", *margins])

    conditions = []
    for case in dict.fromkeys(check.case for check in report.checks if check.case not in loads):
        default = checks["default", case, "hit_rate"]
        virtual = checks["virtual", case, "hit_rate"]
        scenario, policy = case
        conditions.append([f"`{scenario}`, `{policy}`", _gap(default), _gap(virtual), f"{virtual.margin:g}"])
    return {
        "speeds": f"The runs at the default speed were measured at these speeds: {_speeds(report, 'default')}.\n",
        "gaps": table(["Links and clock", *_METRICS.values()], gaps),
        "conditions": table(["Scenario and policy", "Default speed", "Virtual clock", "Margin"], conditions),
    }


def through_table(report: Report[Equivalence]) -> str:
    checks = {(check.mode, *check.case): check for check in report.checks}
    real_kb = report.tables["real time"]["kb"]
    rows = []
    for rate in sorted(real_kb.index, key=lambda each: float(each.removesuffix("Mbit"))):
        sped_up = checks["sped-up", rate]
        virtual = checks["virtual", rate]
        rows.append([with_units(rate), f"{real_kb[rate]:.0f}", _gap(sped_up), _gap(virtual), f"{virtual.margin:g}"])
    return table(["Flood", "Real time", f"Sped up ({_speeds(report, 'sped-up')})", "Virtual clock", "Margin"], rows)


def phase_table(sent: pd.DataFrame) -> str:
    """Shows what crossed the flood, with a row without noise and one with it, and a column for each delay."""
    cells = sent.groupby(["topology.noise", "topology.backhaul.delay"])["kb"].apply(mean_of, 0).unstack()
    delays = sorted(cells.columns, key=lambda each: float(each.removesuffix("ms")))
    rows = [["On" if noise else "Off", *cells.loc[noise, delays]] for noise in cells.index]
    return table(["Noise", *(f"Delay {with_units(delay)}" for delay in delays)], rows)


def fidelity(job: Job) -> Tables:
    return fidelity_tables(job.benchmark("fidelity", benchmarks.fidelity.measure, job.work))


def through_flood(job: Job) -> Tables:
    return {"beside": through_table(job.benchmark("through_flood", benchmarks.through_flood.measure, job.work))}


def flood_phase(job: Job) -> Tables:
    folder = job.command("reproduce", ROOT / "benchmarks/flood-phase.toml", "--clock", "virtual", "--no-report")
    return {"sent": phase_table(sent_through_flood(folder))}
