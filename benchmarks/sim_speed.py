"""The simulator's pace on one core: beside an earlier commit on whole commands, and as clients are added."""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.measuring import TESTBED, finish, judge, workspace
from testbed.backends.sim.world import simulate
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.sweep import Run, expand

ROOT = Path(__file__).parent.parent
ROUNDS = 3
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("traces", type=Path, help="a folder of 20 HSDPA traces")
parser.add_argument("--beside", default="c09a1d1", metavar="COMMIT")
given = parser.parse_args()
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

LINK = f"access = {{ trace = {json.dumps(str(given.traces.absolute()))} }}"
SET_UP = (
    'clients = [{ buffer = "10 segments" }]\ncache = { capacity = "10 segments", forwarding = "store-and-forward" }\n'
)
"""The defaults of the release that is set beside this one."""
CASES = {
    "500 sessions with no cache": f'video = "bbb-2s"\nrepeats = 25\ntopology = {{ kind = "direct", {LINK} }}',
    "500 sessions through a cache": f'video = "bbb-2s"\nrepeats = 25\ntopology = {{ kind = "lan", {LINK} }}',
    "320 short sessions of four ABRs": f'video = "bbb-4s"\nrepeats = 4\ntopology = {{ kind = "direct", {LINK} }}\n'
    'sweep = { "clients.abr" = ["hybrid", "throughput", "bba", "bola"] }',
}


def timed(source: Path, scenario: Path) -> tuple[float, pd.DataFrame]:
    with workspace() as out:
        command = [*TESTBED, "run", str(scenario), "--backend", "sim", "--out", str(out)]
        variables, start = os.environ | {"PYTHONPATH": str(source)}, time.monotonic()
        subprocess.run(command, cwd=source, env=variables, check=True, capture_output=True)
        return time.monotonic() - start, pd.read_csv(out / "summary.csv")


def in_turns(sources: list[Path], scenario: Path) -> list[tuple[float, pd.DataFrame]]:
    """Each source's median time, and its results. They alternate, so that a slow spell of the machine hits both."""
    rounds = [[timed(source, scenario) for source in sources] for _ in range(ROUNDS)]
    return [sorted(timings, key=lambda timing: timing[0])[ROUNDS // 2] for timings in zip(*rounds, strict=True)]


with workspace() as folder:
    archive = subprocess.run(["git", "-C", ROOT, "archive", given.beside], check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "earlier", filter="data")
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder / "earlier"], check=True)
    for what, text in CASES.items():
        (scenario := folder / "s.toml").write_text(SET_UP + text)
        (then_s, then), (now_s, now) = in_turns([folder / "earlier", ROOT], scenario)
        paces = f"{now['segments'].sum() / now_s:,.0f} segments a second against {then['segments'].sum() / then_s:,.0f}"
        judge(f"{what}, 3 times as fast", f"{paces}, {then_s / now_s:.2f} times", then_s >= 3 * now_s)
        columns = ["hit_rate", "bitrate_mbps", "switches", "stall_s", "wasted_bytes"]
        judge(f"{what}, with the same results", ", ".join(columns), now[columns].equals(then[columns]))

costs = []
for clients in 20, 200:
    links = {"lan": {"rate": f"{2 * clients}Mbit"}, "backhaul": {"rate": f"{clients}Mbit"}}
    document = {
        "name": "crowd",
        "video": "bbb-4s",
        "topology": links,
        "clients": [{"count": clients, "every": "0.37s"}],
    }
    with workspace() as folder:
        deployment, start = deploy(Run(expand(document, folder, {})[0], 1)), time.perf_counter()
        assert not simulate(deployment, folder).failure
        costs.append((time.perf_counter() - start) / (150 * clients))
figure = f"{1e6 * costs[0]:.0f} and {1e6 * costs[1]:.0f} µs a segment, {costs[1] / costs[0]:.2f} times"
judge("200 clients at most 3 times as costly a segment as 20", figure, costs[1] <= 3 * costs[0])
finish()
