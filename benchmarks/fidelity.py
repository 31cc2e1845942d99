"""Scenarios in real time, at the default speed and on the virtual clock, side by side. It takes an hour or two."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, judge, judge_equivalent, testbed, workspace
from dashcore.events import read_log
from testbed import load_results
from testbed.analysis.results import Results

IDLE_MARGINS = {"hit_rate": 2.0, "bitrate_mbps": 2.0, "latency_s": 5.0, "throughput_mbps": 5.0}
FLOOD_MARGINS = {"hit_rate": 5.0, "bitrate_mbps": 10.0, "latency_s": 10.0, "throughput_mbps": 10.0}
"""Points for the hit rate, percent for the others. Under a flood they are for all conditions together."""
CONDITION_MARGIN = 10.0
"""For the hit rate of each condition with a flood, which has only ten runs."""
STUDY, THROUGH = Path(__file__).with_name("fidelity.toml"), "through-flood"
MODES = {
    "virtual": ["--clock", "virtual"],
    # With --jobs each run keeps the speed that it would get alone. A crowd's default is lower.
    "default": ["--jobs", 4],
    "real-time": ["--speed", 1],
}


def through_mb(folder: Path, results: Results) -> pd.Series:
    """By the flood's rate: the mean of what the TCP flow sent."""
    sent = [
        (run["swept"]["traffic.1.rate"], next(read_log(folder / "runs" / name / "traffic2.jsonl"))["size_bytes"] / 1e6)
        for name, run in results.runs.items()
        if run["scenario"]["name"] == THROUGH
    ]
    return pd.DataFrame(sent, columns=["rate", "mb"]).groupby("rate")["mb"].mean()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
with workspace(parser.parse_args().out) as folder:
    runs, through, by = {}, {}, ["scenario", "prefetch"]
    for name, options in MODES.items():
        testbed("reproduce", STUDY, *options, "--out", folder / name)
        results = load_results(folder / name)
        viewed = results.summary.query("scenario != @THROUGH")
        print(f"{name}: speeds {sorted(set(viewed['speed']))}")
        runs[name] = viewed.groupby([*by, "repeat"])[list(IDLE_MARGINS)].mean()
        through[name] = through_mb(folder / name, results)
real, real_through = runs.pop("real-time"), through.pop("real-time")
flooded = real.index.get_level_values("scenario").str.contains("traffic")
for mode, other in runs.items():
    for rate, mb in through[mode].items():
        real_mb = real_through[rate]
        figure = f"{real_mb:.3f} MB in real time, {mb:.3f}"
        judge(f"{mode} TCP through {rate}", figure, abs(mb - real_mb) <= max(0.2 * real_mb, 0.1))
    gaps = (100 * (other - real) / real.groupby(by).transform("mean")).assign(hit_rate=(other - real)["hit_rate"])
    for metric in IDLE_MARGINS:
        judge_equivalent(f"{mode} idle {metric}", gaps[metric][~flooded], IDLE_MARGINS[metric])
        judge_equivalent(f"{mode} flood {metric}", gaps[metric][flooded], FLOOD_MARGINS[metric])
    for condition, points in gaps["hit_rate"][flooded].groupby(by):
        judge_equivalent(f"{mode} {' '.join(condition)} hit_rate", points, CONDITION_MARGIN)
finish()
