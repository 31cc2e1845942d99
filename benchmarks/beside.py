"""Times this checkout beside another on the virtual clock, for the Smart Cache study and for `edge-home`.

The two take turns, so that a machine whose speed drifts slows both. Each runs its own scenarios on its own kernel. Two
versions of a study may have different numbers of runs, so times are compared by the run.
"""

import argparse
import compileall
import os
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.measuring import TESTBED, set_options, workspace
from benchmarks.report import Check, Report, print_and_exit

TARGETS = {"smart-cache": 1.5, "edge-home": 2.0}
"""By case, how many times as fast as version 0.2.0 this checkout is to be."""
_THIS = Path(__file__).resolve().parents[1]
_PACKAGES = ("dashcore", "origin", "players", "cache_node", "topologies", "testbed")
_SMALL_STUDY = """
title = "Each scenario of the Smart Cache study"

[[parts]]
scenarios = [
    "single-10s", "single-15s", "single-10s-traffic", "single-15s-traffic", "double-10s-traffic", "double-15s-traffic",
]
"""
_SMALL_CROWD = ("clients.count=40", "catalogue.titles=2", "video.duration=160s", "clients.within=30s")


def _timed(code: Path, *arguments: object) -> dict[str, float]:
    """Runs the `testbed` command of the code in this folder, and returns its times. It fails if any run is invalid."""
    environment = os.environ | {"PYTHONPATH": str(code)}
    before = os.times()
    subprocess.run([*TESTBED, *map(str, arguments)], cwd=code, env=environment, stdout=subprocess.DEVNULL, check=True)
    after = os.times()
    processor_s = after.children_user + after.children_system - before.children_user - before.children_system
    return {"processor_s": processor_s, "wall_s": after.elapsed - before.elapsed}


def _installed(checkout: Path, place: Path) -> Path:
    """Returns a copy of a checkout's code, compiled as set-up does it. Its kernel is built if need be."""
    for package in _PACKAGES:
        shutil.copytree(checkout / package, place / package, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(place, quiet=1)
    _timed(place, "setup-virtual")
    return place


def _cases(folder: Path, small: bool) -> dict[str, Sequence[object]]:
    """Returns the arguments of each case's command."""
    crowd = ["run", "edge-home", "--repeats", 1]
    if not small:
        return {"smart-cache": ["reproduce", "smart-cache"], "edge-home": crowd}
    study = folder / "small.toml"
    study.write_text(_SMALL_STUDY)
    return {"smart-cache": ["reproduce", study, "--repeats", 1], "edge-home": [*crowd, *set_options(*_SMALL_CROWD)]}


def judge(times: pd.DataFrame) -> Report[Check]:
    """Checks the commands' times. A row has `case`, `checkout` (this or other), `runs`, `processor_s`, `wall_s`."""
    totals = times.groupby(["case", "checkout"])[["runs", "processor_s", "wall_s"]].sum()
    checks = []
    for case, target in TARGETS.items():
        for column, kind in ("processor_s", "processor"), ("wall_s", "wall"):
            by_run_s = totals[column] / totals["runs"]
            this_s = by_run_s[case, "this"]
            other_s = by_run_s[case, "other"]
            measured = f"{this_s:.1f} s a run against {other_s:.1f} s, {other_s / this_s:.2f} times"
            met = bool(other_s >= target * this_s)
            checks.append(Check(f"`{case}` {target:g} times as fast, by {kind} time", measured, met))
    return Report(checks, {"Each command, in the order of running": times})


def measure(other: Path, small: bool = False, rounds: int = 1) -> Report[Check]:
    if not all((other / package).is_dir() for package in _PACKAGES):
        raise SystemExit(f"{other} is not a checkout of the testbed")
    rows = []
    with workspace() as folder:
        turns = [("other", _installed(other, folder / "other")), ("this", _installed(_THIS, folder / "this"))]
        for case, arguments in _cases(folder, small).items():
            for _ in range(rounds):
                for name, code in turns:
                    out = folder / "results"
                    times = _timed(code, *arguments, "--clock", "virtual", "--no-report", "--out", out)
                    runs = len(list(out.glob("runs/*/run.json")))
                    rows.append({"case": case, "checkout": name, "runs": runs, **times})
                    shutil.rmtree(out)
                turns.reverse()
    return judge(pd.DataFrame(rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout, which is only read")
    parser.add_argument("--small", action="store_true", help="one repeat of the study's scenarios, and 40 viewers")
    parser.add_argument("--rounds", type=int, default=1, help="how often each checkout runs each case")
    given = parser.parse_args()
    if given.rounds < 1:
        parser.error("--rounds must be 1 or more")
    print_and_exit(measure(given.other, given.small, given.rounds))


if __name__ == "__main__":
    main()
