"""The parts that measure `lookahead`, our own prefetch policy."""

import pandas as pd

from benchmarks.prefetching import cost, dashjs, packets, parts, targets
from benchmarks.prefetching.cases import DRAWS
from benchmarks.prefetching.draws import by_draw, overall
from benchmarks.prefetching.policies import RETRYING_DEEP
from benchmarks.reference.job import Job, Tables, in_new_process
from benchmarks.reference.markdown import number, table, targets_table

_POLICIES = {
    "none": "`none`",
    "nor": "`nor`",
    "deep 12": "`deep`, 12",
    "deep 64": "`deep`, 64",
    RETRYING_DEEP: "`deep`, 64, asking again",
    "lookahead": "`lookahead`",
    "ideal": "`ideal`",
    "all stored": "All stored",
}


def _gap(mean: float, half_width: float) -> str:
    return f"{number(mean, sign='+')} ± {number(half_width)}"


def _qoe_row(label: str, qoe: pd.DataFrame, rivals: list[str]) -> list[str]:
    """Shows each policy's mean, and the leads over the best of the rivals and over `deep` asking again."""
    means = {policy: overall(qoe[policy]).mean for policy in _POLICIES}
    rival = max(rivals, key=lambda policy: means[policy])
    leads = [_gap(*overall(qoe["lookahead"] - qoe[other])) for other in (rival, RETRYING_DEEP)]
    return [label, *map(number, means.values()), *leads]


def qoe_table(viewers: pd.DataFrame) -> str:
    qoe = by_draw(viewers, "qoe_lin")
    rows = []
    for setting, of_setting in qoe.groupby("setting", sort=False):
        rows.append(_qoe_row(setting.capitalize(), of_setting, ["deep 64", "none"]))
    rows.append(_qoe_row("All", qoe, ["deep 64"]))
    leads = ["Lead over the better of `none` and `deep`, 64", "Lead over `deep` asking again"]
    return table(["Setting", *_POLICIES.values(), *leads], rows)


def gains_table(gains: pd.DataFrame) -> str:
    rows = []
    for part, row in gains.sort_values("gain", ascending=False, kind="stable").iterrows():
        best = f"{row['best_setting'].capitalize()}: {_gap(row['best_gain'], row['best_gain_ci'])}"
        waste = f"{number(row['wasted_mb_with'], 0)}, {number(row['wasted_mb_without'], 0)}"
        rows.append([part.capitalize(), _gap(row["gain"], row["gain_ci"]), best, waste])
    header = [
        "Part",
        "QoE gained over all settings",
        "Where it gains most",
        "Waste where viewers leave, with and without it (MB)",
    ]
    return table(header, rows)


def against_targets(job: Job) -> Tables:
    viewers = in_new_process(targets.measure, "test", job.file("traces"), DRAWS, job.work)
    report = targets.judge(viewers, "test")
    job.keep_report("targets", report)
    return {"qoe": qoe_table(viewers), "targets": targets_table(report)}


def without_each_part(job: Job) -> Tables:
    report = job.benchmark("parts", parts.measure, "design", job.file("traces"), draws=3, out=job.work)
    return {"gains": gains_table(report.tables["gains"])}


def on_packets(job: Job) -> Tables:
    return {"targets": targets_table(job.benchmark("packets", packets.measure, "test", job.file("traces"), draws=7))}


def request_cost(job: Job) -> Tables:
    return {"targets": targets_table(job.benchmark("prefetching-cost", cost.measure))}


def with_dashjs(job: Job) -> Tables:
    return {"targets": targets_table(job.benchmark("prefetching.dashjs", dashjs.measure))}
