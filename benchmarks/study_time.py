"""Sets the wall time of the whole Smart Cache study against its scenario time."""

import argparse
from pathlib import Path

from benchmarks.measuring import testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results

TARGETS = {"real": 50, "virtual": 100}
"""By clock, how many times faster than real time the study is to go on two cores."""


def judge(folder: Path, wall_s: float, clock: str) -> Report[Check]:
    """Checks a finished study that took `wall_s`."""
    results = load_results(folder)
    runs = results.runs.values()
    valid = sum(run["valid"] for run in runs)
    retried = sum(bool(run["earlier_attempts"]) for run in runs)
    segments = results.segments
    # A session's scenario time ends when its last frame has played.
    scenario_s = (segments["received_s"] + segments["buffer_s"]).groupby(segments["run"]).max().sum()
    pace = f"{wall_s:.0f} s for {scenario_s:.0f} s, {scenario_s / wall_s:.0f} times"
    checks = [
        Check("every run valid", f"{valid} of {len(runs)}, {retried} of them retried", valid == len(runs)),
        Check(f"{TARGETS[clock]} times real time or more", pace, wall_s <= scenario_s / TARGETS[clock]),
    ]
    return Report(checks)


def measure(clock: str = "real", out: Path | None = None) -> Report[Check]:
    if out and out.exists():
        raise SystemExit(f"{out} must be new: runs that are already done would not be timed")
    if clock == "virtual":
        testbed("setup-virtual")
    with workspace(out) as folder:
        wall_s = testbed("reproduce", "smart-cache", "--clock", clock, "--out", folder).wall_s
        return judge(folder, wall_s, clock)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clock", choices=TARGETS, default="real")
    parser.add_argument("--out", type=Path, help="a new folder, to keep the results")
    given = parser.parse_args()
    print_and_exit(measure(given.clock, given.out))


if __name__ == "__main__":
    main()
