"""What a new TCP flow gets through a flood in real time, sped up and on the virtual clock."""

import argparse
from pathlib import Path

from benchmarks.measuring import CLOCKS, finish, judge_equivalent, sent_through_flood, testbed, workspace

STUDY = Path(__file__).with_name("through-flood.toml")
MARGIN_KB = 100
# The speed is named, since a light flood's default is real time.
MODES = {"virtual": CLOCKS["virtual"], "sped-up": ["--speed", 6, "--jobs", 4], "real-time": CLOCKS["real-time"]}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
with workspace(parser.parse_args().out) as folder:
    runs = {}
    for name, options in MODES.items():
        testbed("reproduce", STUDY, *options, "--no-report", "--out", folder / name)
        runs[name] = sent_through_flood(folder / name).set_index(["traffic.1.rate", "repeat"])
        print(f"{name}: speeds {sorted(set(runs[name]['speed']))}")
real = runs.pop("real-time")["kb"]
for rate, kb in real.groupby("traffic.1.rate"):
    print(f"real-time {rate}: {kb.mean():.0f} kB")
    for mode, other in runs.items():
        judge_equivalent(f"{mode} {rate}", (other["kb"] - real)[rate], MARGIN_KB)
finish()
