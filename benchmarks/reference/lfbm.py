"""The parts that reproduce the LFBM study. The unit of every interval in them is the trace.

Each part keeps its data as CSV files, and makes its tables from those alone.
"""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import mean_of, number
from scripts.markdown_table import table
from testbed.analysis.report.exports import write_csv
from testbed.study import FOLDER

_REPEATS = 2
"""For the two costly studies, whose own default is three. More repeats would bring no new traces."""
_METRICS = ["qoe_lfbm", "hit_rate", "real_hit_rate", "virtual_hit_rate", "bitrate_mbps", "variation_mbps", "rebuffer_s"]
_TABLE_4 = {
    "qoe_lfbm": ("QoE", 2),
    "hit_rate": ("Hits (%)", 0),
    "bitrate_mbps": ("Bitrate (Mbit/s)", 2),
    "variation_mbps": ("Variation (Mbit/s)", 2),
    "rebuffer_s": ("Stalled (s)", 4),
}
"""Each metric's heading and decimals."""
MAP_KEYS = ["cache.admission", "cache.preload.top", "topology.backhaul.transfer_rate"]
_METHODS = {"lightgbm": "LightGBM", "lasso": "Lasso", "ridge": "Ridge", "neural": "Neural", "linear": "Linear"}
_PREDICTED = {"miss": "Miss", "hit": "Hit", "miss_without_rtt": "Miss, no RTT", "hit_without_rtt": "Hit, no RTT"}
_PAPER_CORRELATIONS = {"SIZ": 0.57, "hTime": -0.42, "mTime": -0.39, "reqCT": -0.15, "RTT": -0.63}
"""Those with MTP, the throughput of a miss, which the paper's section 4.2 quotes from its Figure 5."""


def study_of(scenario: str) -> str:
    """Returns the text of the study `lfbm`, without the parts that run other scenarios."""
    paragraphs = (FOLDER / "lfbm.toml").read_text().split("\n\n")
    kept = [each for each in paragraphs if not each.startswith("[[parts]]") or f'["{scenario}"]' in each]
    return "\n\n".join(kept)


def keep_by_trace(folder: Path, kept: Path, keys: Sequence[str]) -> None:
    """Keeps the means of each trace's viewers in each condition and repeat, and how many viewers those were."""
    viewers = pd.read_csv(folder / "summary.csv").dropna(subset="qoe_lfbm")
    groups = viewers.groupby([*keys, "cache.response", "repeat", "trace"])
    write_csv(groups[_METRICS].mean().assign(viewers=groups.size()).reset_index(), kept / "by-trace.csv")


def keep_sessions(folder: Path, kept: Path, keys: Sequence[str]) -> None:
    """Keeps what the study's distributions are drawn from."""
    viewers = pd.read_csv(folder / "summary.csv").dropna(subset="qoe_lfbm")
    write_csv(viewers[[*keys, "cache.response", *_TABLE_4]].round(3), kept / "sessions.csv")


def _reproduce(job: Job, scenario: str, *options: object, keys: Sequence[str] = ()) -> None:
    """Runs one scenario of the study, and keeps its data. `keys` are what it sweeps beside the scheme."""
    study = job.work / "lfbm.toml"
    study.write_text(study_of(scenario))
    folder = job.command("reproduce", study, "--traces", job.file("traces"), *options)
    keep_by_trace(folder, job.kept, keys)
    keep_sessions(folder, job.kept, keys)
    claims = pd.read_csv(folder / "tables" / "claims.csv")
    write_csv(claims[claims["verdict"] != "not tested"], job.kept / "claims.csv")
    job.keep("ranking.csv")


def by_trace(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Pools the repeats of by-trace.csv. Returns a row for each trace and a column for each scheme."""
    keys = [rows["trace"], rows["cache.response"]]
    totals = (rows[metric] * rows["viewers"]).groupby(keys).sum()
    return (totals / rows["viewers"].groupby(keys).sum()).unstack()


def schemes_table(rows: pd.DataFrame) -> str:
    """Shows the paper's Table 4 from the rows of by-trace.csv, with the best scheme first."""
    values = {metric: by_trace(rows, metric) for metric in _TABLE_4}
    qoe = values["qoe_lfbm"]
    lines = []
    for scheme in qoe.mean().sort_values(ascending=False, kind="stable").index:
        cells = [mean_of(values[metric][scheme], min(digits, 3)) for metric, (_, digits) in _TABLE_4.items()]
        gap = "" if scheme == "lfbm" else mean_of(qoe[scheme] - qoe["lfbm"], 3, "+")
        lines.append([f"`{scheme}`", *cells, gap])
    return table(["Scheme", *(heading for heading, _ in _TABLE_4.values()), "QoE less that of `lfbm`"], lines)


def placed_tables(kept: Path) -> Tables:
    published = pd.read_csv(kept / "table-4-placed.csv").pivot_table("paper", "row", "metric")
    lines = []
    for scheme, figures in published.sort_values("qoe_lfbm", ascending=False).iterrows():
        lines.append([f"`{scheme}`", *(f"{figures[metric]:g}" for metric in _TABLE_4)])
    return {
        "published": table(["Scheme", *(heading for heading, _ in _TABLE_4.values())], lines),
        "table-4": schemes_table(pd.read_csv(kept / "by-trace.csv")),
    }


def placed(job: Job) -> Tables:
    _reproduce(job, "lfbm-placed")
    job.keep("table-4-placed.csv", "*-placed.svg")
    return placed_tables(job.kept)


def lab_tables(kept: Path) -> Tables:
    rows = pd.read_csv(kept / "by-trace.csv")
    return {"table-4": schemes_table(rows[rows["cache.eviction"] == "lfbm"])}


def lab(job: Job) -> Tables:
    _reproduce(job, "lfbm-lab", "--repeats", _REPEATS, keys=["cache.eviction"])
    job.keep("table-4.csv", "*-utility.svg", "*-lfbm.svg")
    return lab_tables(job.kept)


def map_study(job: Job) -> Tables:
    folder = job.command("reproduce", "lfbm-map", "--traces", job.file("traces"), "--repeats", _REPEATS)
    keep_by_trace(folder, job.kept, MAP_KEYS)
    job.keep("map.csv", "map.svg")
    return {}


def _errors_table(errors: pd.DataFrame) -> str:
    header = ["Method"]
    for label in _PREDICTED.values():
        header += [label, "Paper"]
    lines = []
    for method, name in _METHODS.items():
        line = [name]
        for predicted in _PREDICTED:
            line += [number(errors.loc[predicted, column], 3) for column in (f"{method}_mse", f"paper_{method}_mse")]
        lines.append(line)
    return table(header, lines)


def _timings_table(timings: pd.DataFrame) -> str:
    """Shows each method's mean over the four things that are predicted."""
    means = timings.groupby("method")[["fit_s", "predict_s", "paper_s"]].mean()
    lines = [[name, *(f"{time_s:.2g}" for time_s in means.loc[method])] for method, name in _METHODS.items()]
    return table(["Method", "Fitting (s)", "Predicting (s)", "The paper's test time (s)"], lines)


def training_tables(kept: Path) -> Tables:
    with_miss = pd.read_csv(kept / "correlations.csv", index_col="feature")["MTP"]
    correlations = [
        ["Ours", *(number(with_miss[feature]) for feature in _PAPER_CORRELATIONS)],
        ["Paper", *map(number, _PAPER_CORRELATIONS.values())],
    ]
    return {
        "regression": _errors_table(pd.read_csv(kept / "regression.csv", index_col="predicts")),
        "timings": _timings_table(pd.read_csv(kept / "timings.csv")),
        "correlations": table(["Correlation with MTP", *_PAPER_CORRELATIONS], correlations),
    }


def training(job: Job) -> Tables:
    # A training cannot be resumed, and takes only an empty folder.
    shutil.rmtree(job.work / "results", ignore_errors=True)
    # The figures and the regression come before the episodes, so one of those will do.
    folder = job.command("train", "lfbm", "--traces", job.file("traces"), "--episodes", 1)
    for path in [*folder.glob("*.csv"), *folder.glob("*.svg")]:
        if path.stem != "curve":
            shutil.copy(path, job.kept)
    return training_tables(job.kept)
