"""The parts that reproduce the four papers."""

from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.measuring import testbed
from benchmarks.reference.job import Job, Tables, means
from benchmarks.reference.pages import ROOT, checks, estimate, mean_of, number, table
from testbed import load_results
from testbed.analysis.report.findings import verdicts
from testbed.analysis.report.tables import select
from testbed.analysis.results import Results

SMART_CACHE = {
    "single-10s": ("One client, 10 s, idle", 66.7, 97.3),
    "single-15s": ("One client, 15 s, idle", 50.0, 97.5),
    "single-10s-traffic": ("One client, 10 s, flood", 41.0, 80.0),
    "single-15s-traffic": ("One client, 15 s, flood", 27.0, 70.0),
    "double-10s-traffic": ("Two clients, 10 s, flood", 52.2, 79.7),
    "double-15s-traffic": ("Two clients, 15 s, flood", 41.5, 73.3),
}
"""Each with the paper's hit rates for basic and smart."""
_BOTH = "basic", "smart"
_MARGIN, _BACKHAUL = "clients.abr_options.margin_s", "topology.backhaul.markov.max"


def _claims(results: Results, held_too: bool = True) -> str:
    return table(
        ["Claim", "Verdict", "Evidence"], [each for each in verdicts(results) if held_too or each[1] != "held"]
    )


def _spaced(quantities: str) -> str:
    return quantities.replace("Mbit", " Mbit/s").replace("ms", " ms")


def _pair(rows: list[dict], metric: str, digits: int) -> str:
    return ", ".join(number(row[metric], digits) for row in rows)


def gaps_from_paper(folder: Path) -> str:
    """The range of our figure less the paper's, over the cells of the study's tables that `folder` holds."""
    cells = pd.concat(map(pd.read_csv, folder.glob("table-*.csv")), ignore_index=True)
    flooded = cells["row"].str.contains("flood")
    rows = []
    for label, metric, among, digits in (
        ("Throughput (Mbit/s)", "throughput_mbps", True, 1),
        ("Latency (s)", "latency_s", True, 1),
        ("Bitrate (Mbit/s)", "bitrate_mbps", True, 2),
        ("Hits of `basic` under a flood (points)", "hit_rate", flooded & (cells["column"] == "basic"), 0),
        ("Hits of `smart` under a flood (points)", "hit_rate", flooded & (cells["column"] == "smart"), 0),
        ("Hits of `smart-trend` under a flood (points)", "hit_rate", flooded & (cells["column"] == "smart-trend"), 0),
        ("Forecast error (points)", "forecast_error", True, 0),
    ):
        gaps = cells["difference"][(cells["metric"] == metric) & among]
        rows.append([label, *(number(each, digits, "+") for each in (gaps.min(), gaps.max()))])
    return table(["Ours less the paper's", "From", "To"], rows)


def smart_cache(job: Job) -> Tables:
    timed = job.benchmark("study_time", "--clock", "virtual", "--out", job.work / "results")
    job.keep("table-*.csv", "overview.csv", "details.csv", "abstract.csv", "claims.csv", "figure-[34].svg")
    real, fluid = (
        means(results, "scenario", "prefetch", "cache.alpha")
        for results in (
            load_results(job.work / "results"),
            job.run("reproduce", "smart-cache", "--backend", "sim", name="sim"),
        )
    )
    hits, abstract, beside = [], [], []
    for name, (label, *papers) in SMART_CACHE.items():
        rows = [real[name, policy, 0.9] for policy in (*_BOTH, "smart-trend")]
        ours = [f"{estimate(row, 'hit_rate', 1)} ({number(row['ready_hit_rate'], 0)})" for row in rows]
        hits.append([label, ours[0], papers[0], ours[1], ours[2], papers[1]])
        abstract.append(
            [label, *(number(row[key], 1) for key in ("byte_hit_rate", "unused_prefetches") for row in rows)]
        )
        cells = product((("hit_rate", 1), ("bitrate_mbps", 2)), _BOTH)
        beside.append(
            [
                f"`{name}`",
                *(_pair([each[name, policy, 0.9] for each in (real, fluid)], *what) for what, policy in cells),
            ]
        )
    return {
        "hits": table(["Scenario", "`basic`", "Paper", "`smart`", "`smart-trend`", "Paper"], hits),
        "abstract": table(
            [
                "Scenario",
                "Byte hits (%): `basic`",
                "`smart`",
                "`smart-trend`",
                "Unused prefetches: `basic`",
                "`smart`",
                "`smart-trend`",
            ],
            abstract,
        ),
        "simulator": table(
            ["Scenario", "`basic` hits (%)", "`smart` hits (%)", "`basic` Mbit/s", "`smart` Mbit/s"], beside
        ),
        "gaps": gaps_from_paper(job.kept),
        "time": checks(timed),
    }


def floods(job: Job) -> Tables:
    results = job.run("reproduce", ROOT / "benchmarks/flood-assumptions.toml", "--clock", "virtual")
    by, rows = ["traffic.rate", "topology.backhaul.delay"], []
    by_scenario, overall = means(results, *by, "scenario", "prefetch"), means(results, *by, "prefetch")
    for flood in dict.fromkeys(key[:2] for key in overall):
        hits = (
            _pair([by_scenario[*flood, name, policy] for policy in _BOTH], "hit_rate", 0)
            for name in list(SMART_CACHE)[2:]
        )
        both, requests = (
            [overall[*flood, policy] for policy in _BOTH],
            select(results.segments, dict(zip(by, flood, strict=True))),
        )
        longest_s = requests.groupby("run")["latency_s"].max().median()
        rows.append(
            [
                _spaced(", ".join(flood)),
                *hits,
                _pair(both, "bitrate_mbps", 2),
                _pair(both, "stall_s", 0),
                number(longest_s, 0),
            ]
        )
    header = ["Rate, delay", "Hits (%): one client, 10 s", "One, 15 s", "Two, 10 s", "Two, 15 s", "Mbit/s, all four"]
    return {"assumptions": table([*header, "Stalled (s), all four", "Longest request (s), median"], rows)}


def _leads(results: Results, *by: str) -> dict:
    return (
        results.differences("prefetch", "basic", by, ["mos"])
        .query("prefetch == 'jit'")
        .set_index(list(by))
        .to_dict("index")
    )


def jit(job: Job) -> Tables:
    results, rows = job.run("reproduce", "jit"), []
    job.keep("claims.csv", "by-backhaul.csv", "figure-*.svg")
    found, leads = means(results, _MARGIN, _BACKHAUL, "prefetch"), _leads(results, _MARGIN, _BACKHAUL)
    for (margin_s, client), mbps in product(((0, "Bold"), (2, "Careful")), (3, 6, 12, 24, 48, 96)):
        none, basic, ours = (found[margin_s, f"{mbps}Mbit", policy] for policy in ("none", "basic", "jit"))
        hits = (estimate(each, "ready_hit_rate", 1) for each in (basic, ours))
        lead = estimate(leads[margin_s, f"{mbps}Mbit"], "mos", sign="+")
        rows.append([client, f"{mbps} Mbit/s", *hits, number(none["mos"]), number(ours["mos"]), lead])
    header = ["Client", "Backhaul up to", "Hits (%): `basic`", "`jit`", "MOS: no proxy", "`jit`", "Lead"]
    return {"by-backhaul": table(header, rows), "claims": _claims(results)}


def jit_packets(job: Job) -> Tables:
    settings = f"{_MARGIN}=2", f"{_BACKHAUL}=6Mbit,12Mbit,48Mbit", "cache.kind=testbed", "cache.prefetch=basic,jit"
    command = "reproduce", "jit", "--repeats", 3, *(f"--set={each}" for each in settings)
    both = job.run(*command, "--backend", "mininet", "--clock", "virtual"), job.run(*command, name="sim")
    found, rows = [means(each, _BACKHAUL, "prefetch") for each in both], []
    for rate, lead in _leads(both[0], _BACKHAUL).items():
        cells = product((("ready_hit_rate", 1), ("mos", 2)), found)
        pairs = (_pair([each[rate, policy] for policy in ("basic", "jit")], *what) for what, each in cells)
        rows.append([_spaced(rate), *pairs, estimate(lead, "mos", sign="+")])
    return {"beside": table(["Backhaul up to", "Hits (%)", "Simulated", "MOS", "Simulated", "Lead"], rows)}


def dsmc(job: Job) -> Tables:
    results, rows = job.run("reproduce", "dsmc"), []
    job.keep("claims.csv", "modes.csv", "tiers.csv", "groups.csv", "figure-*.svg")
    found = means(results, "scenario", "catalogue.zipf", "edges.mode")
    for label, *key in ("Home, s = 1", "edge-home", 1), ("Home, s = 3", "edge-home", 3), ("Mobile", "edge-mobile", 1):
        modes = [found[*key, mode] for mode in ("decentralized", "distributed")]
        cells = ("hit_rate", 1, "", 1), ("aggregator_bytes", 1, "", 1e-9), ("mos", 2, "", 1)
        rows.append([label, *(", ".join(estimate(each, *cell) for each in modes) for cell in cells)])
    header = ["Scenario", "Edge hits (%)", "Aggregator sent (GB)", "MOS"]
    return {"modes": table(header, rows), "claims": _claims(results, held_too=False)}


def _by_viewer(summary: pd.DataFrame) -> Tables:
    """Nothing is admitted and no shared link is full, so each viewer is a sample of its own."""
    viewers = summary.pivot_table("qoe_lfbm", "client", "cache.response")
    columns = ("hit_rate", 0), ("bitrate_mbps", 2), ("variation_mbps", 2), ("rebuffer_s", 3)
    rows = []
    for name in viewers.mean().sort_values(ascending=False, kind="stable").index:
        own = summary[summary["cache.response"] == name]
        lead = mean_of(viewers[name] - viewers["lfbm"], 3, "+") if name != "lfbm" else ""
        others = (number(own[key].mean(), digits) for key, digits in columns)
        rows.append([f"`{name}`", mean_of(viewers[name], 3), lead, *others])
    header = ["Scheme", "QoE", "Less `lfbm`, in pairs", "Hits (%)", "Mbit/s", "Variation", "Stalled (s)"]
    return {"table-4": table(header, rows)}


def lfbm_placed(job: Job) -> Tables:
    """One scenario of the study, on the traces that its model has not seen."""
    (study := job.work / "study.toml").write_text(
        'backend = "sim"\n[[parts]]\nscenarios = ["lfbm-placed"]\ndraws_traces = true'
    )
    out = job.work / "results"
    testbed("reproduce", study, "--traces", job.file("traces"), "--no-report", *job.extra, "--out", out)
    return _by_viewer(pd.read_csv(out / "summary.csv").query("valid"))


def lfbm_map(job: Job) -> Tables:
    job.run("reproduce", "lfbm-map", "--traces", job.file("traces"))
    job.keep("map.csv", "map.svg")
    return {}


def lfbm_training(job: Job) -> Tables:
    """The regression comes before the episodes, so one of those will do."""
    testbed("train", "lfbm", "--traces", job.file("traces"), "--episodes", 1, *job.extra, "--out", job.work)
    errors = pd.read_csv(job.work / "regression.csv").to_dict("records")
    columns = "lightgbm_mse", "paper_lightgbm_mse", "linear_mse", "paper_linear_mse"
    rows = [
        [
            f"Of a {row['predicts'].replace('_without_rtt', ', without the round trip')}",
            *(number(row[key], 3) for key in columns),
        ]
        for row in errors
    ]
    return {"regression": table(["Throughput predicted", "LightGBM", "Paper", "A linear model", "Paper"], rows)}
