"""Measures how long `testbed --help` takes, beside an interpreter that does nothing."""

import statistics
import subprocess
import sys
import time

from benchmarks.measuring import testbed
from benchmarks.report import Check, Report, print_and_exit

ROUNDS = 20


def _bare_interpreter_s() -> float:
    start_s = time.monotonic()
    subprocess.run([sys.executable, "-c", ""], check=True)
    return time.monotonic() - start_s


def measure() -> Report[Check]:
    help_times_s = []
    bare_times_s = []
    for _ in range(ROUNDS):
        help_times_s.append(testbed("--help").wall_s)
        bare_times_s.append(_bare_interpreter_s())
    help_s = statistics.median(help_times_s)
    measured = f"{help_s:.3f} s, {help_s / statistics.median(bare_times_s):.1f} times the bare interpreter"
    return Report([Check("--help in 0.3 s", measured, help_s < 0.3)])


if __name__ == "__main__":
    print_and_exit(measure())
