"""Runs the same seeds on the virtual clock, on an idle machine and beside four busy loops."""

import contextlib
import subprocess
import sys
from pathlib import Path

import pandas as pd

from benchmarks.measuring import testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results

METRICS = ["hit_rate", "bitrate_mbps", "latency_s", "throughput_mbps", "stall_s", "qoe_lin"]
TIMES = "wall seconds, and whether every segment has the times that it has on the idle machine"
LOOPS = 4
BUSY_LOOP = "import time\nend = time.monotonic() + 600\nwhile time.monotonic() < end: pass"
"""It ends by itself, in case the benchmark is killed."""


def _run_beside(loops: int, out: Path) -> float:
    """Runs the scenario beside that many busy loops, and returns the wall time."""
    with contextlib.ExitStack() as stack:
        for _ in range(loops):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", BUSY_LOOP]))
            stack.callback(loop.kill)
        return testbed("run", "double-10s-traffic", "--clock", "virtual", "--repeats", 1, "--out", out).wall_s


def measure() -> Report[Check]:
    with workspace() as folder:
        idle_s = _run_beside(0, folder / "idle")
        busy_s = _run_beside(LOOPS, folder / "busy")
        idle = load_results(folder / "idle")
        busy = load_results(folder / "busy")
    idle_means = idle.means()
    busy_means = busy.means()
    checks = []
    for metric in METRICS:
        gaps = (busy_means[metric] - idle_means[metric]).abs()
        close = (gaps <= 0.01 * idle_means[metric].abs()).all()
        checks.append(Check(f"{metric} within 1 %", f"at most {gaps.max():.3g} apart", close))
    took = f"the runs took {idle_s:.0f} s idle and {busy_s:.0f} s busy"
    same_times = idle.segments.equals(busy.segments)
    checks.append(Check("every segment has the same times", took, same_times))
    times = {"busy_loops": LOOPS, "idle_s": idle_s, "busy_s": busy_s, "same_times": same_times}
    return Report(checks, {TIMES: pd.DataFrame([times])})


if __name__ == "__main__":
    print_and_exit(measure())
