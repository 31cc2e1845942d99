"""The parts that reproduce the Smart Cache study."""

from pathlib import Path

import pandas as pd

from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import claims_table, estimate, number, with_units
from benchmarks.reference.pages import ROOT
from scripts.markdown_table import table

_SCENARIOS = {
    "single-10s": "10 s, idle",
    "single-15s": "15 s, idle",
    "single-10s-traffic": "10 s, flood",
    "single-15s-traffic": "15 s, flood",
    "double-10s-traffic": "10 s, flood, two clients",
    "double-15s-traffic": "15 s, flood, two clients",
}
"""Each scenario's label, as in the study's Table II."""
_PAPER_POLICIES = ["basic", "smart"]
_POLICIES = [*_PAPER_POLICIES, "smart-trend"]
_FLOOD = ["traffic.rate", "topology.backhaul.delay"]


def hits_table(table_2_csv: Path) -> str:
    """Shows the report's Table II, with the paper's hit rate before ours for each policy."""
    cells = pd.read_csv(table_2_csv).set_index(["row", "column"]).to_dict("index")
    rows = []
    for label in _SCENARIOS.values():
        row = [label]
        for policy in _POLICIES:
            if policy in _PAPER_POLICIES:
                row.append(number(cells[label, policy]["paper"], 1))
            row.append(estimate({"ours_ci": cells[label, policy]["ci"], **cells[label, policy]}, "ours", 1))
        rows.append(row)
    return table(["Scenario", "Paper's basic", "`basic`", "Paper's Smart", "`smart`", "`smart-trend`"], rows)


def _abstract_table(abstract_csv: Path) -> str:
    found = pd.read_csv(abstract_csv).set_index(["scenario", "prefetch"]).to_dict("index")
    metrics = {"ready_hit_rate": "Ready hits (%)", "byte_hit_rate": "Byte hits (%)", "unused_prefetches": "Unused"}
    columns = [(metric, policy) for metric in metrics for policy in _PAPER_POLICIES]
    rows = []
    for scenario, label in _SCENARIOS.items():
        rows.append([label, *(estimate(found[scenario, policy], metric, 0) for metric, policy in columns)])
    return table(["Scenario", *(f"{metrics[metric]}, `{policy}`" for metric, policy in columns)], rows)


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
    """Runs the whole study on the virtual clock."""
    job.command("reproduce", "smart-cache", "--clock", "virtual")
    job.keep("table-*.csv", "overview.csv", "details.csv", "abstract.csv", "claims.csv", "figure-[34].svg")
    return {
        "hits": hits_table(job.kept / "table-2.csv"),
        "abstract": _abstract_table(job.kept / "abstract.csv"),
        "claims": claims_table(job.kept / "claims.csv"),
        "gaps": gaps_from_paper(job.kept),
    }


def _floods_table(floods: pd.DataFrame) -> str:
    rows = []
    for _, both_policies in floods.groupby(_FLOOD, sort=False):
        for row in both_policies.to_dict("records"):
            cells = [
                *(with_units(row[key]) for key in _FLOOD),
                f"`{row['prefetch']}`",
                estimate(row, "hit_rate", 0),
                estimate(row, "bitrate_mbps"),
                estimate(row, "stall_s", 0),
                number(row["longest_request_s"], 0),
            ]
            rows.append(cells)
    header = ["Flood", "Delay", "Policy", "Hits (%)", "Bitrate (Mbit/s)", "Stalled (s)", "Longest request (s)"]
    return table(header, rows)


def floods(job: Job) -> Tables:
    """Runs the study's four flooded scenarios with other rates of the flood, and other delays of the backhaul."""
    results = job.run("reproduce", ROOT / "benchmarks/flood-assumptions.toml", "--clock", "virtual")
    by = [*_FLOOD, "prefetch"]
    metrics = ["hit_rate", "bitrate_mbps", "stall_s"]
    longest_of_runs_s = results.segments.groupby([*by, "run"])["latency_s"].max()
    longest_s = longest_of_runs_s.groupby(by).median().rename("longest_request_s")
    overall = results.means(by, metrics).join(longest_s, on=by)
    job.keep_data("assumptions", overall)
    job.keep_data("by-scenario", results.means(["scenario", *by], metrics))
    return {"assumptions": _floods_table(overall)}
