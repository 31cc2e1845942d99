"""The parts that reproduce the study of edge groups."""

import pandas as pd

from benchmarks import edge_assumptions, edge_group
from benchmarks.reference.job import Job, Tables, means
from benchmarks.reference.markdown import capitalised, claims_table, estimate, number, table, targets_table

_ROWS = {"Home, s = 1": ("edge-home", 1), "Home, s = 3": ("edge-home", 3), "Mobile": ("edge-mobile", 1)}
"""Each label's scenario and Zipf exponent."""


def study(job: Job) -> Tables:
    results = job.run("reproduce", "dsmc")
    job.keep("claims.csv", "modes.csv", "tiers.csv", "groups.csv", "figure-*.svg")
    found = means(results, "scenario", "catalogue.zipf", "edges.mode")
    rows = []
    for label, (scenario, zipf) in _ROWS.items():
        modes = [found[scenario, zipf, "decentralized"], found[scenario, zipf, "distributed"]]
        hits = ", ".join(estimate(mode, "hit_rate", 1) for mode in modes)
        sent_gb = ", ".join(estimate(mode, "aggregator_bytes", 1, scale=1e-9) for mode in modes)
        scores = ", ".join(estimate(mode, "mos") for mode in modes)
        rows.append([label, hits, sent_gb, scores])
    header = ["Scenario", "Edge hits (%)", "Aggregator sent (GB)", "MOS"]
    return {"modes": table(header, rows), "claims": claims_table(job.kept / "claims.csv")}


def changes_table(measured: pd.DataFrame) -> str:
    """Shows what `benchmarks.edge_assumptions` measured, with a row for each variant."""
    rows = []
    for variant, by_region in measured.groupby("variant", sort=False):
        scores = ", ".join(map(number, by_region["mos"]))
        overall_gain = estimate(by_region.iloc[0].to_dict(), "overall_gain", sign="+")
        gains = ", ".join(number(gain, sign="+") for gain in by_region["gain"])
        rows.append([capitalised(variant), scores, overall_gain, gains])
    regions = ", ".join(measured["region"].unique())
    return table(["Change", f"MOS in the group: {regions}", "Gain", f"Gain in {regions}"], rows)


def assumptions(job: Job) -> Tables:
    return {"changes": changes_table(edge_assumptions.measure())}


def on_packets(job: Job) -> Tables:
    return {"targets": targets_table(job.benchmark("edge_group-mininet", edge_group.on_mininet))}
