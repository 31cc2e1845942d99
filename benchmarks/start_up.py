"""How long `testbed --help` takes, beside an interpreter that does nothing."""

import statistics
import subprocess
import sys
import time

from benchmarks.measuring import finish, judge, testbed


def bare() -> float:
    start = time.monotonic()
    subprocess.run([sys.executable, "-c", ""], check=True)
    return time.monotonic() - start


ours_s, bare_s = map(statistics.median, zip(*((testbed("--help"), bare()) for _ in range(20)), strict=True))
judge("--help in 0.3 s", f"{ours_s:.3f} s, {ours_s / bare_s:.1f} times the bare interpreter", ours_s < 0.3)
finish()
