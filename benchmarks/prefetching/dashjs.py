"""dash.js through a 40 s flood: one run in real time with `deep`, and one with `lookahead`."""

import argparse
from pathlib import Path

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results

SCENARIO = """
video = "title"
cache = { forwarding = "cut-through", prefetch_after = "fetched" }
clients = [{ player = "dashjs" }]
traffic = [{ start = "20s", rate = "100Mbit", duration = "40s" }]
sweep = { "cache.prefetch" = ["deep", "lookahead"] }
"""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a new folder, to keep the results")
with workspace(parser.parse_args().out) as folder:
    ladder = ["--ladder", "200kbit,400kbit,800kbit", "--no-audio"]
    testbed("video", "encode", *ladder, "--duration", "80s", "--out", folder / "title")
    (folder / "dashjs.toml").write_text(SCENARIO)
    testbed("run", folder / "dashjs.toml", "--out", folder / "results")
    deep, ours = load_results(folder / "results").summary.to_dict("records")
for what, metric, sign in ("stalls no longer than deep (s)", "stall_s", -1), ("hits as often (%)", "hit_rate", 1):
    judge(
        f"with dash.js it {what}",
        f"{ours[metric]:.1f} against {deep[metric]:.1f}",
        sign * (ours[metric] - deep[metric]) >= 0,
    )
finish()
