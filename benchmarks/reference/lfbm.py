"""The parts that reproduce the LFBM study."""

import pandas as pd

from benchmarks.lfbm import PLACED_STUDY
from benchmarks.reference.job import Job, Tables
from benchmarks.reference.markdown import mean_of, number, table


def schemes_table(summary: pd.DataFrame) -> str:
    """Shows the schemes, the best first. Nothing is admitted and no shared link is full, so each viewer is a sample."""
    qoe = summary.pivot_table("qoe_lfbm", "client", "cache.response")
    rows = []
    for scheme in qoe.mean().sort_values(ascending=False, kind="stable").index:
        viewers = summary[summary["cache.response"] == scheme]
        cells = [
            f"`{scheme}`",
            mean_of(qoe[scheme], 3),
            "" if scheme == "lfbm" else mean_of(qoe[scheme] - qoe["lfbm"], 3, "+"),
            number(viewers["hit_rate"].mean(), 0),
            number(viewers["bitrate_mbps"].mean(), 2),
            number(viewers["variation_mbps"].mean(), 2),
            number(viewers["rebuffer_s"].mean(), 3),
        ]
        rows.append(cells)
    return table(["Scheme", "QoE", "Less `lfbm`, in pairs", "Hits (%)", "Mbit/s", "Variation", "Stalled (s)"], rows)


def placed(job: Job) -> Tables:
    study = job.work / "study.toml"
    study.write_text(PLACED_STUDY)
    folder = job.command("reproduce", study, "--traces", job.file("traces"), "--no-report")
    return {"table-4": schemes_table(pd.read_csv(folder / "summary.csv"))}


def map_study(job: Job) -> Tables:
    job.command("reproduce", "lfbm-map", "--traces", job.file("traces"))
    job.keep("map.csv", "map.svg")
    return {}


def training(job: Job) -> Tables:
    # The regression comes before the episodes, so one of those will do.
    folder = job.command("train", "lfbm", "--traces", job.file("traces"), "--episodes", 1)
    columns = ["lightgbm_mse", "paper_lightgbm_mse", "linear_mse", "paper_linear_mse"]
    rows = []
    for errors in pd.read_csv(folder / "regression.csv").to_dict("records"):
        predicted = errors["predicts"].replace("_without_rtt", ", without the round trip")
        rows.append([f"Of a {predicted}", *(number(errors[column], 3) for column in columns)])
    return {"regression": table(["Throughput predicted", "LightGBM", "Paper", "A linear model", "Paper"], rows)}
