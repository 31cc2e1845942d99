"""Measures the simulator's pace on one core: beside an earlier commit on whole commands, and as clients are added."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.in_process import simulation_s
from benchmarks.measuring import TESTBED, workspace
from benchmarks.report import Check, Report, print_and_exit

ROOT = Path(__file__).parent.parent
ROUNDS = 3
EARLIER_COMMIT = "c09a1d1"
EARLIER_DEFAULTS = (
    'clients = [{ buffer = "10 segments" }]\ncache = { capacity = "10 segments", forwarding = "store-and-forward" }\n'
)
"""The defaults of the release that is set beside this one."""
SAME_COLUMNS = ["hit_rate", "bitrate_mbps", "switches", "stall_s", "wasted_bytes"]
_SEGMENTS_A_SESSION = 150
"""Those of the title bbb-4s."""


class Timing(NamedTuple):
    """One `testbed run`."""

    wall_s: float
    summary: pd.DataFrame

    @property
    def segments_per_s(self) -> float:
        return float(self.summary["segments"].sum() / self.wall_s)


def _scenarios(traces: Path) -> dict[str, str]:
    link = f"access = {{ trace = {json.dumps(str(traces.absolute()))} }}"
    direct = f'topology = {{ kind = "direct", {link} }}'
    lan = f'topology = {{ kind = "lan", {link} }}'
    abrs = 'sweep = { "clients.abr" = ["hybrid", "throughput", "bba", "bola"] }'
    return {
        "500 sessions with no cache": f'video = "bbb-2s"\nrepeats = 25\n{direct}',
        "500 sessions through a cache": f'video = "bbb-2s"\nrepeats = 25\n{lan}',
        "320 short sessions of four ABRs": f'video = "bbb-4s"\nrepeats = 4\n{direct}\n{abrs}',
    }


def _check_out(commit: str, folder: Path) -> None:
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)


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


def _beside_commit(name: str, scenario: Path, earlier_source: Path) -> list[Check]:
    earlier_timings = []
    our_timings = []
    # They alternate, so that a slow spell of the machine hits both.
    for _ in range(ROUNDS):
        earlier_timings.append(_timed(earlier_source, scenario))
        our_timings.append(_timed(ROOT, scenario))
    earlier = _median(earlier_timings)
    ours = _median(our_timings)
    speed_up = earlier.wall_s / ours.wall_s
    paces = f"{ours.segments_per_s:,.0f} segments a second against {earlier.segments_per_s:,.0f}"
    same = ours.summary[SAME_COLUMNS].equals(earlier.summary[SAME_COLUMNS])
    return [
        Check(f"{name}, 3 times as fast", f"{paces}, {speed_up:.2f} times", speed_up >= 3),
        Check(f"{name}, with the same results", ", ".join(SAME_COLUMNS), same),
    ]


def segment_cost_s(clients: int) -> float:
    """Returns the time to simulate a segment, where that many clients share a cache."""
    scenario = {
        "name": "crowd",
        "video": "bbb-4s",
        "topology": {"lan": {"rate": f"{2 * clients}Mbit"}, "backhaul": {"rate": f"{clients}Mbit"}},
        "clients": [{"count": clients, "every": "0.37s"}],
    }
    return simulation_s(scenario) / (_SEGMENTS_A_SESSION * clients)


def _with_more_clients() -> Check:
    few_s = segment_cost_s(20)
    many_s = segment_cost_s(200)
    measured = f"{1e6 * few_s:.0f} and {1e6 * many_s:.0f} µs a segment, {many_s / few_s:.2f} times"
    return Check("200 clients at most 3 times as costly a segment as 20", measured, many_s <= 3 * few_s)


def measure(traces: Path, commit: str = EARLIER_COMMIT) -> Report[Check]:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        checks = []
        with workspace() as folder:
            _check_out(commit, folder / "earlier")
            for name, text in _scenarios(traces).items():
                scenario = folder / "s.toml"
                scenario.write_text(EARLIER_DEFAULTS + text)
                checks += _beside_commit(name, scenario, folder / "earlier")
        return Report([*checks, _with_more_clients()])
    finally:
        os.sched_setaffinity(0, cores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder of 20 HSDPA traces")
    parser.add_argument("--beside", default=EARLIER_COMMIT, metavar="COMMIT")
    given = parser.parse_args()
    print_and_exit(measure(given.traces, given.beside))


if __name__ == "__main__":
    main()
