"""Plays dash.js through a 40 s flood: one run in real time with `deep`, and one with `lookahead`."""

import argparse
from pathlib import Path

from benchmarks.measuring import testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results

SCENARIO = """
video = "title"
cache = { forwarding = "cut-through", prefetch_after = "fetched" }
clients = [{ player = "dashjs" }]
traffic = [{ start = "20s", rate = "100Mbit", duration = "40s" }]
sweep = { "cache.prefetch" = ["deep", "lookahead"] }
"""


def measure(out: Path | None = None) -> Report[Check]:
    with workspace(out) as folder:
        ladder = ["--ladder", "200kbit,400kbit,800kbit", "--no-audio"]
        testbed("video", "encode", *ladder, "--duration", "80s", "--out", folder / "title")
        (folder / "dashjs.toml").write_text(SCENARIO)
        testbed("run", folder / "dashjs.toml", "--out", folder / "results")
        deep, ours = load_results(folder / "results").summary.to_dict("records")
    stalls = f"{ours['stall_s']:.1f} against {deep['stall_s']:.1f}"
    hits = f"{ours['hit_rate']:.1f} against {deep['hit_rate']:.1f}"
    checks = [
        Check("with dash.js it stalls no longer than deep (s)", stalls, ours["stall_s"] <= deep["stall_s"]),
        Check("with dash.js it hits as often (%)", hits, ours["hit_rate"] >= deep["hit_rate"]),
    ]
    return Report(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a new folder, to keep the results")
    print_and_exit(measure(parser.parse_args().out))


if __name__ == "__main__":
    main()
