"""The parts that reproduce the Smart Cache study."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks import study_time
from benchmarks.reference.job import Job, Means, Tables, means
from benchmarks.reference.markdown import estimate, number, numbers, table, targets_table, with_units
from benchmarks.reference.pages import ROOT
from testbed import load_results
from testbed.analysis.results import Results


class PaperRow(NamedTuple):
    """A scenario's label in the docs, and the paper's hit rates for it."""

    label: str
    basic: float
    smart: float


SCENARIOS = {
    "single-10s": PaperRow("One client, 10 s, idle", 66.7, 97.3),
    "single-15s": PaperRow("One client, 15 s, idle", 50.0, 97.5),
    "single-10s-traffic": PaperRow("One client, 10 s, flood", 41.0, 80.0),
    "single-15s-traffic": PaperRow("One client, 15 s, flood", 27.0, 70.0),
    "double-10s-traffic": PaperRow("Two clients, 10 s, flood", 52.2, 79.7),
    "double-15s-traffic": PaperRow("Two clients, 15 s, flood", 41.5, 73.3),
}
_PAPER_POLICIES = ["basic", "smart"]
_POLICIES = [*_PAPER_POLICIES, "smart-trend"]
_ALPHA = 0.9
"""The study sweeps `cache.alpha`, and the tables are for this value."""


def _hits_table(found: Means) -> str:
    rows = []
    for name, paper in SCENARIOS.items():
        ours = {}
        for policy in _POLICIES:
            row = found[name, policy, _ALPHA]
            ours[policy] = f"{estimate(row, 'hit_rate', 1)} ({number(row['ready_hit_rate'], 0)})"
        rows.append([paper.label, ours["basic"], paper.basic, ours["smart"], ours["smart-trend"], paper.smart])
    return table(["Scenario", "`basic`", "Paper", "`smart`", "`smart-trend`", "Paper"], rows)


def _abstract_table(found: Means) -> str:
    rows = []
    for name, paper in SCENARIOS.items():
        cells = [paper.label]
        for metric in "byte_hit_rate", "unused_prefetches":
            cells += [number(found[name, policy, _ALPHA][metric], 1) for policy in _POLICIES]
        rows.append(cells)
    others = ["`smart`", "`smart-trend`"]
    return table(["Scenario", "Byte hits (%): `basic`", *others, "Unused prefetches: `basic`", *others], rows)


def gaps_from_paper(folder: Path) -> str:
    """Shows the range of our figure less the paper's, over the cells of the study's tables that `folder` holds."""
    cells = pd.concat(map(pd.read_csv, folder.glob("table-*.csv")), ignore_index=True)
    flooded = cells[cells["row"].str.contains("flood")]

    def extremes(among: pd.DataFrame, metric: str, digits: int) -> list[str]:
        gaps = among.loc[among["metric"] == metric, "difference"]
        return [number(gaps.min(), digits, "+"), number(gaps.max(), digits, "+")]

    rows = [
        ["Throughput (Mbit/s)", *extremes(cells, "throughput_mbps", 1)],
        ["Latency (s)", *extremes(cells, "latency_s", 1)],
        ["Bitrate (Mbit/s)", *extremes(cells, "bitrate_mbps", 2)],
    ]
    for policy in _POLICIES:
        of_policy = flooded[flooded["column"] == policy]
        rows.append([f"Hits of `{policy}` under a flood (points)", *extremes(of_policy, "hit_rate", 0)])
    rows.append(["Forecast error (points)", *extremes(cells, "forecast_error", 0)])
    return table(["Ours less the paper's", "From", "To"], rows)


def study(job: Job) -> Tables:
    timed = job.benchmark("study_time", study_time.measure, "virtual", job.work / "results")
    job.keep("table-*.csv", "overview.csv", "details.csv", "abstract.csv", "claims.csv", "figure-[34].svg")
    by = ["scenario", "prefetch", "cache.alpha"]
    mininet = means(load_results(job.work / "results"), *by)
    return {
        "hits": _hits_table(mininet),
        "abstract": _abstract_table(mininet),
        "gaps": gaps_from_paper(job.kept),
        "time": targets_table(timed),
    }


def _assumptions_table(results: Results) -> str:
    flood = ["traffic.rate", "topology.backhaul.delay"]
    by_scenario = means(results, *flood, "scenario", "prefetch")
    overall = means(results, *flood, "prefetch")
    longest_requests_s = results.segments.groupby([*flood, "run"])["latency_s"].max()
    flooded_scenarios = [name for name in SCENARIOS if name.endswith("-traffic")]
    rows = []
    for rate, delay in dict.fromkeys(key[:2] for key in overall):
        cells = [with_units(f"{rate}, {delay}")]
        for name in flooded_scenarios:
            cells.append(numbers([by_scenario[rate, delay, name, policy] for policy in _PAPER_POLICIES], "hit_rate", 0))
        both = [overall[rate, delay, policy] for policy in _PAPER_POLICIES]
        cells.append(numbers(both, "bitrate_mbps", 2))
        cells.append(numbers(both, "stall_s", 0))
        cells.append(number(longest_requests_s.loc[rate, delay].median(), 0))
        rows.append(cells)
    header = ["Rate, delay", "Hits (%): one client, 10 s", "One, 15 s", "Two, 10 s", "Two, 15 s", "Mbit/s, all four"]
    return table([*header, "Stalled (s), all four", "Longest request (s), median"], rows)


def floods(job: Job) -> Tables:
    results = job.run("reproduce", ROOT / "benchmarks/flood-assumptions.toml", "--clock", "virtual")
    return {"assumptions": _assumptions_table(results)}
