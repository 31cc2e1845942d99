"""What the benchmarks share: running the product, and judging a figure against its target."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NoReturn

import pandas as pd

from dashcore.events import read_log
from testbed import load_results
from testbed.analysis.estimates import half_width
from testbed.analysis.run_rows import METRICS

TESTBED = [sys.executable, "-m", "testbed"]
CLOCKS = {
    "virtual": ["--clock", "virtual"],
    # With --jobs each run keeps the speed that it would get alone. A crowd's default is lower.
    "default": ["--jobs", 4],
    "real-time": ["--speed", 1],
}
"""The ways to keep time on Mininet that are compared, each with its options."""
_missed: list[str] = []


def testbed(*arguments: object) -> float:
    """Returns the wall time."""
    start = time.monotonic()
    subprocess.run([*TESTBED, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - start


def sent_through_flood(folder: Path) -> pd.DataFrame:
    """For each run of tcp-under-flood.toml: what was swept, its repeat and speed, and what its TCP flow sent."""
    return pd.DataFrame(
        run["swept"]
        | {key: run[key] for key in ("repeat", "speed")}
        | {"kb": next(read_log(folder / "runs" / name / "traffic2.jsonl"))["size_bytes"] / 1e3}
        for name, run in load_results(folder).runs.items()
    )


@contextlib.contextmanager
def workspace(given: Path | None = None) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="testbed-benchmark-") as folder:
        yield given or Path(folder)


@contextlib.contextmanager
def server(*arguments: object, port: int = 0) -> Iterator[tuple[str, int]]:
    """Runs `testbed origin` or `testbed cache` on loopback. Yields its URL and its process id."""
    command = [*TESTBED, *map(str, arguments), "--listen", f"127.0.0.1:{port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield process.stdout.readline().strip(), process.pid
        finally:
            process.terminate()


def beside(real: pd.Series, fluid: pd.Series, *metrics: str) -> str:
    """Mininet's means, each followed by the simulator's."""
    return ", ".join(f"{METRICS[key]} {real[key]:.2f} and {fluid[key]:.2f}" for key in metrics)


def judge(what: str, figure: str, met: bool) -> None:
    print(f"{'met   ' if met else 'MISSED'}  {what}:  {figure}", flush=True)
    if not met:
        _missed.append(what)


def judge_equivalent(what: str, gaps: pd.Series, margin: float) -> None:
    """Two one-sided tests at 5 %: the 90 % interval of the mean gap must lie within the margin, so noise fails."""
    mean, doubt = gaps.mean(), half_width(gaps.std(), len(gaps), level=0.9)
    judge(what, f"off by {mean:+z.1f} ± {doubt:.1f}, margin {margin:g}", abs(mean) + doubt <= margin)


def finish() -> NoReturn:
    print(f"{os.cpu_count()} cores, {os.uname().sysname} {os.uname().release}")
    sys.exit(bool(_missed))
