"""Scenarios in real time, at the default speed and on the virtual clock, side by side. It takes an hour or two."""

import argparse
from pathlib import Path

from benchmarks.measuring import CLOCKS, finish, judge_equivalent, testbed, workspace
from testbed import load_results

IDLE_MARGINS = {"hit_rate": 2.0, "bitrate_mbps": 2.0, "latency_s": 5.0, "throughput_mbps": 5.0}
FLOOD_MARGINS = {"hit_rate": 5.0, "bitrate_mbps": 10.0, "latency_s": 10.0, "throughput_mbps": 10.0}
"""Points for the hit rate, percent for the others. Under a flood they are for all conditions together."""
CONDITION_MARGIN = 10.0
"""For the hit rate of each condition with a flood, which has only ten runs."""
STUDY = Path(__file__).with_name("fidelity.toml")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
with workspace(parser.parse_args().out) as folder:
    runs, by = {}, ["scenario", "prefetch"]
    for name, options in CLOCKS.items():
        testbed("reproduce", STUDY, *options, "--out", folder / name)
        summary = load_results(folder / name).summary
        print(f"{name}: speeds {sorted(set(summary['speed']))}")
        runs[name] = summary.groupby([*by, "repeat"])[list(IDLE_MARGINS)].mean()
real = runs.pop("real-time")
flooded = real.index.get_level_values("scenario").str.contains("traffic")
for mode, other in runs.items():
    gaps = (100 * (other - real) / real.groupby(by).transform("mean")).assign(hit_rate=(other - real)["hit_rate"])
    for metric in IDLE_MARGINS:
        judge_equivalent(f"{mode} idle {metric}", gaps[metric][~flooded], IDLE_MARGINS[metric])
        judge_equivalent(f"{mode} flood {metric}", gaps[metric][flooded], FLOOD_MARGINS[metric])
    for condition, points in gaps["hit_rate"][flooded].groupby(by):
        judge_equivalent(f"{mode} {' '.join(condition)} hit_rate", points, CONDITION_MARGIN)
finish()
