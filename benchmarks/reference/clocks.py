"""The parts that set the default speed and the virtual clock beside real time."""

import pandas as pd

import benchmarks.fidelity
import benchmarks.through_flood
from benchmarks.estimates import Equivalence, estimate_of
from benchmarks.measuring import sent_through_flood
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.records import ROOT
from benchmarks.report import Report


def gaps_of(report: Report[Equivalence]) -> pd.DataFrame:
    """Returns a row for each comparison with real time. `gap_ci` is the half-width of a 90 % interval."""
    rows = []
    for check in report.checks:
        row = {
            "mode": check.mode,
            "case": " ".join(check.case),
            "metric": check.metric,
            "gap": check.gap.mean,
            "gap_ci": check.gap.half_width,
            "samples": check.gap.samples,
        }
        rows.append(row)
    return pd.DataFrame(rows)


def _keep_comparison(job: Job, report: Report[Equivalence]) -> None:
    job.keep_data("gaps", gaps_of(report))
    speeds = report.tables["speeds"].explode("speeds").rename(columns={"speeds": "speed"})
    job.keep_data("speeds", speeds.reset_index(names="mode"))


def sent_by_delay(sent: pd.DataFrame) -> pd.DataFrame:
    """Returns the mean of what crossed the flood for each delay, without noise and with it."""
    rows = []
    for (noise, delay), runs in sent.groupby(["topology.noise", "topology.backhaul.delay"]):
        found = estimate_of(runs["kb"])
        link = {"noise": noise, "delay_ms": float(delay.removesuffix("ms"))}
        rows.append(link | {"kb": found.mean, "kb_ci": found.half_width, "samples": found.samples})
    return pd.DataFrame(rows).sort_values(["noise", "delay_ms"])


def fidelity(job: Job) -> Tables:
    _keep_comparison(job, job.benchmark("fidelity", benchmarks.fidelity.measure, job.work))
    return {}


def through_flood(job: Job) -> Tables:
    report = job.benchmark("through_flood", benchmarks.through_flood.measure, job.work)
    _keep_comparison(job, report)
    job.keep_data("real-time", report.tables["real time"].reset_index(names="case"))
    return {}


def flood_phase(job: Job) -> Tables:
    folder = job.command("reproduce", ROOT / "benchmarks/flood-phase.toml", "--clock", "virtual", "--no-report")
    job.keep_data("sent", sent_by_delay(sent_through_flood(folder)))
    return {}
