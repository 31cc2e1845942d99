"""Scenarios in real time, at the default speed and on the virtual clock, side by side. It takes about 30 minutes."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, judge, testbed, workspace
from dashcore.events import read_log
from testbed import load_results

LIMITS = {"hit_rate": 2.0, "bitrate_mbps": 2.0, "latency_s": 5.0, "throughput_mbps": 5.0}
"""On idle links: points for the hit rate, percent for the others. Under a flood, the intervals must overlap."""
STUDY, THROUGH = Path(__file__).with_name("fidelity.toml"), "through-flood"
MODES = {
    "default": ["reproduce", STUDY],
    "virtual": ["reproduce", STUDY, "--clock", "virtual"],
    # A few runs alone get a higher default speed than a crowd does.
    "lone": ["run", "single-10s", "--repeats", 1],
    # One study, so that the real-time runs share their ten minutes.
    "real-time": ["reproduce", STUDY, "--speed", 1],
}


def through_mb(folder: Path) -> pd.Series:
    """By the flood's rate: the mean of what the TCP flow sent."""
    sent = [
        (run["swept"]["traffic.1.rate"], next(read_log(folder / "runs" / name / "traffic2.jsonl"))["size_bytes"] / 1e6)
        for name, run in load_results(folder).runs.items()
        if run["scenario"]["name"] == THROUGH
    ]
    return pd.DataFrame(sent, columns=["rate", "mb"]).groupby("rate")["mb"].mean()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
with workspace(parser.parse_args().out) as folder:
    means, through, by = {}, {}, ["scenario", "prefetch"]
    for name, command in MODES.items():
        testbed(*command, "--out", folder / name)
        means[name] = load_results(folder / name).means(by).query("scenario != @THROUGH").set_index(by)
        through[name] = through_mb(folder / name)
real_means, real_through = means.pop("real-time"), through.pop("real-time")
for mode, table in means.items():
    for rate, mb in through[mode].items():
        real_mb = real_through[rate]
        figure = f"{real_mb:.3f} MB in real time, {mb:.3f}"
        judge(f"{mode} TCP through {rate}", figure, abs(mb - real_mb) <= max(0.2 * real_mb, 0.1))
    for (scenario, policy), other in table.iterrows():
        real = real_means.loc[scenario, policy]
        for metric, limit in LIMITS.items():
            gap, what = other[metric] - real[metric], f"{mode} {scenario} {policy} {metric}"
            if "traffic" in scenario:
                real_ci, other_ci = real[f"{metric}_ci"], other[f"{metric}_ci"]
                figure = f"{real[metric]:.2f} ± {real_ci:.2f} in real time, {other[metric]:.2f} ± {other_ci:.2f}"
                judge(what, figure, abs(gap) <= real_ci + other_ci + 1e-9)
            else:
                gap *= 1 if metric == "hit_rate" else 100 / real[metric]
                figure = f"{real[metric]:.2f} in real time, {other[metric]:.2f}, off by {gap:+.1f}"
                judge(what, figure, abs(gap) <= limit)
finish()
