"""Measures the simulator beside an earlier commit: its pace on one core, or the instructions that a segment takes."""

import argparse
import json
import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks import instructions
from benchmarks.earlier import ROOT, check_out
from benchmarks.in_process import simulation_s
from benchmarks.measuring import TESTBED, workspace
from benchmarks.report import Check, Report, print_and_exit

ROUNDS = 3
EARLIER_COMMIT = "c09a1d1"
EARLIER_DEFAULTS = (
    'clients = [{ buffer = "10 segments" }]\ncache = { capacity = "10 segments", forwarding = "store-and-forward" }\n'
)
"""The defaults of the release that is set beside this one."""
SAME_COLUMNS = ["hit_rate", "bitrate_mbps", "switches", "stall_s", "wasted_bytes"]
MAX_ADDED_PERCENT = 10
"""How many more instructions a change may add to a segment. It is our choice."""
_SEGMENTS_A_SESSION = 150
"""Those of the title bbb-4s."""


class Timing(NamedTuple):
    """One `testbed run`."""

    wall_s: float
    summary: pd.DataFrame

    @property
    def segments_per_s(self) -> float:
        return float(self.summary["segments"].sum() / self.wall_s)


class Pace(NamedTuple):
    """One sweep in this checkout and in the earlier one."""

    segments_per_s: float
    earlier_segments_per_s: float
    speed_up: float
    same_results: bool


def _scenarios(traces: Path) -> dict[str, str]:
    link = f'access = {{ trace = {json.dumps(str(traces.absolute()))}, delay = "0ms" }}'
    direct = f'topology = {{ kind = "direct", {link} }}'
    lan = f'topology = {{ kind = "lan", {link} }}'
    abrs = 'sweep = { "clients.abr" = ["hybrid", "throughput", "bba", "bola"] }'
    return {
        "500 sessions with no cache": f'video = "bbb-2s"\nrepeats = 25\n{direct}',
        "500 sessions through a cache": f'video = "bbb-2s"\nrepeats = 25\n{lan}',
        "320 short sessions of four ABRs": f'video = "bbb-4s"\nrepeats = 4\n{direct}\n{abrs}',
    }


def _timed(source: Path, scenario: Path) -> Timing:
    """Runs the scenario with the code in the folder `source`."""
    with workspace() as out:
        command = [*TESTBED, "run", str(scenario), "--backend", "sim", "--out", str(out)]
        environment = os.environ | {"PYTHONPATH": str(source)}
        start_s = time.monotonic()
        subprocess.run(command, cwd=source, env=environment, check=True, capture_output=True)
        wall_s = time.monotonic() - start_s
        return Timing(wall_s, pd.read_csv(out / "summary.csv"))


def _median(timings: list[Timing]) -> Timing:
    return sorted(timings, key=lambda timing: timing.wall_s)[len(timings) // 2]


def _pace(scenario: Path, earlier_source: Path) -> Pace:
    earlier_timings = []
    our_timings = []
    # They alternate, so that a slow spell of the machine hits both.
    for _ in range(ROUNDS):
        earlier_timings.append(_timed(earlier_source, scenario))
        our_timings.append(_timed(ROOT, scenario))
    earlier = _median(earlier_timings)
    ours = _median(our_timings)
    return Pace(
        segments_per_s=ours.segments_per_s,
        earlier_segments_per_s=earlier.segments_per_s,
        speed_up=earlier.wall_s / ours.wall_s,
        same_results=ours.summary[SAME_COLUMNS].equals(earlier.summary[SAME_COLUMNS]),
    )


def segment_cost_s(clients: int) -> float:
    """Returns the time to simulate a segment, where that many clients share a cache."""
    scenario = {
        "name": "crowd",
        "video": "bbb-4s",
        "topology": {"lan": {"rate": f"{2 * clients}Mbit"}, "backhaul": {"rate": f"{clients}Mbit"}},
        "clients": [{"count": clients, "every": "0.37s"}],
    }
    return simulation_s(scenario) / (_SEGMENTS_A_SESSION * clients)


def measure(traces: Path, commit: str = EARLIER_COMMIT) -> Report[Check]:
    """Times whole commands beside those of an earlier commit, and a segment among few clients and among many."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        paces = {}
        with workspace() as folder:
            check_out(commit, folder / "earlier")
            for name, text in _scenarios(traces).items():
                scenario = folder / "s.toml"
                scenario.write_text(EARLIER_DEFAULTS + text)
                paces[name] = _pace(scenario, folder / "earlier")
        costs_us = pd.Series({clients: 1e6 * segment_cost_s(clients) for clients in (20, 200)})
    finally:
        os.sched_setaffinity(0, cores)

    checks = []
    for name, pace in paces.items():
        checks.append(Check(f"{name}, with the same results", ", ".join(SAME_COLUMNS), pace.same_results))
    growth = costs_us[200] / costs_us[20]
    checks.append(Check("200 clients at most 3 times as costly a segment as 20", f"{growth:.2f} times", growth <= 3))
    tables = {
        "sweeps": pd.DataFrame(paces.values(), index=list(paces)),
        "by clients": costs_us.to_frame("µs a segment"),
    }
    return Report(checks, tables)


def count_instructions(commit: str) -> Report[Check]:
    """Sets the instructions that a segment takes in this checkout beside those that it takes in another commit."""
    with workspace() as folder:
        check_out(commit, folder)
        earlier = instructions.per_segment(folder)
    checks = []
    for name, count in instructions.per_segment(ROOT).items():
        added_percent = 100 * (count / earlier[name] - 1)
        checks.append(
            Check(
                target=f"a segment {name} takes at most {MAX_ADDED_PERCENT} % more instructions than in {commit}",
                measured=f"{count:,.0f} against {earlier[name]:,.0f} ({added_percent:+z.1f} %)",
                met=added_percent <= MAX_ADDED_PERCENT,
            )
        )
    return Report(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("traces", type=Path, nargs="?", help="a folder of 20 HSDPA traces, over which to time sweeps")
    what.add_argument("--instructions", action="store_true", help="count a segment's instructions; it needs Valgrind")
    parser.add_argument(
        "--beside", metavar="COMMIT", help=f"by default {EARLIER_COMMIT} for the times, and HEAD for the instructions"
    )
    given = parser.parse_args()
    if given.instructions:
        print_and_exit(count_instructions(given.beside or "HEAD"))
    print_and_exit(measure(given.traces, given.beside or EARLIER_COMMIT))


if __name__ == "__main__":
    main()
