"""The whole Smart Cache study: its wall time against its scenario time."""

import argparse
from pathlib import Path

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results

TARGETS = {"real": 50, "virtual": 100}
"""Times faster than real time, on two cores."""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--clock", choices=TARGETS, default="real")
parser.add_argument("--out", type=Path, help="a new folder, to keep the results")
given = parser.parse_args()
if given.out and given.out.exists():
    parser.error("--out must be new: runs that are already done would not be timed")
if given.clock == "virtual":
    testbed("setup-virtual")
with workspace(given.out) as folder:
    wall_s = testbed("reproduce", "smart-cache", "--clock", given.clock, "--out", folder)
    results = load_results(folder)
segments = results.segments
# A session's scenario time ends when its last frame has played.
scenario_s = (segments["received_s"] + segments["buffer_s"]).groupby(segments["run"]).max().sum()
valid = sum(run["valid"] for run in results.runs.values())
retried = sum(bool(run["earlier_attempts"]) for run in results.runs.values())
judge("every run valid", f"{valid} of {len(results.runs)}, {retried} of them retried", valid == len(results.runs))
figure, target = f"{wall_s:.0f} s for {scenario_s:.0f} s, {scenario_s / wall_s:.0f} times", TARGETS[given.clock]
judge(f"{target} times real time or more", figure, wall_s <= scenario_s / target)
finish()
