"""Counts the instructions that a simulated segment takes. Unlike a time, the count holds on a busy machine.

Each scenario is run with a short title and with a long one, and the difference is divided by the segments that were
added. So the count covers simulating, writing and reading the logs, the metrics and the CSV files, and not start-up.
It needs Valgrind.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks.measuring import workspace

_SCRIPT = Path(__file__).with_name("counted_runs.py")
_SHORT_S = 40
_LONG_S = 140
_DIRECT = '{ kind = "direct", access = { rate = "3Mbit" } }'
_THROUGH_CACHE = '{ backhaul = { rate = "100Mbit" }, access = { rate = "3Mbit" } }'
_FULL_BACKHAUL = '{ backhaul = { rate = "3Mbit", delay = "20ms" }, access = { rate = "10Mbit", delay = "5ms" } }'


class _Case(NamedTuple):
    topology: str
    live: bool = False


_CASES = {
    "with no cache": _Case(_DIRECT),
    "through a cache": _Case(_THROUGH_CACHE),
    "through a cache on a full backhaul": _Case(_FULL_BACKHAUL),
    "of a live stream": _Case(_THROUGH_CACHE, live=True),
}


def _scenario(case: _Case, duration_s: int) -> str:
    return f"""
        repeats = 1
        topology = {case.topology}
        clients = [{{ count = 4, every = "1s", abr = "bba" }}]
        [video]
        ladder = ["300kbit", "750kbit", "1.2Mbit", "1.85Mbit", "2.85Mbit", "4.3Mbit"]
        segment = "2s"
        duration = "{duration_s}s"
        live = {str(case.live).lower()}
    """


def _output_of(command: list[object], source: Path) -> str:
    """Runs a command with the code in the folder `source`, and returns what it prints."""
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONHASHSEED": "0", "OPENBLAS_NUM_THREADS": "1"}
    # Otherwise one run could compile a module for the next.
    environment["PYTHONDONTWRITEBYTECODE"] = "1"
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"the code in {source} could not be counted:\n{done.stderr}")
    return done.stdout


def _count(source: Path, scenarios: list[Path], folder: Path) -> list[int]:
    """Returns the instructions that each scenario takes, and leaves its result folder beside its file."""
    script = [sys.executable, "-P", _SCRIPT]
    valgrind = ["valgrind", "--quiet", "--tool=cachegrind", "--cache-sim=no", f"--cachegrind-out-file={folder}/%p"]
    _output_of([*script, "record", *scenarios], source)
    children = _output_of([*valgrind, *script, "replay", *scenarios], source).split()
    # Each process leaves a file, which ends in "summary: COUNT".
    return [int((folder / child).read_text().rpartition("summary:")[2]) for child in children]


def per_segment(source: Path) -> dict[str, float]:
    """Returns for each kind of scenario the instructions of one segment, with the code in the folder `source`."""
    with workspace() as folder:
        files: dict[tuple[str, int], Path] = {}
        for name, case in _CASES.items():
            for duration_s in _SHORT_S, _LONG_S:
                file = folder / f"run{len(files)}.toml"
                file.write_text(_scenario(case, duration_s))
                files[name, duration_s] = file
        counts = dict(zip(files, _count(source, list(files.values()), folder), strict=True))
        segments = {run: len(pd.read_csv(file.with_suffix("") / "segments.csv")) for run, file in files.items()}
    costs = {}
    for name in _CASES:
        added_segments = segments[name, _LONG_S] - segments[name, _SHORT_S]
        costs[name] = (counts[name, _LONG_S] - counts[name, _SHORT_S]) / added_segments
    return costs
