"""What the benchmarks share to run the `testbed` command, and to read what it leaves."""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from dashcore.events import read_log
from testbed import load_results

TESTBED = [sys.executable, "-m", "testbed"]
CLOCKS = {
    "virtual": ["--clock", "virtual"],
    # With --jobs each run keeps the speed that it would get alone. A crowd's default is lower. More than two
    # floods at a time are too much for two cores, and the harness then slows every run down.
    "default": ["--jobs", "2"],
    "real-time": ["--speed", "1"],
}
"""The ways to keep time on Mininet that are compared, each with its options."""
_LABELS = {"hit_rate": "Hit rate (%)", "bitrate_mbps": "Bitrate (Mbit/s)", "mos": "MOS"}


class Cost(NamedTuple):
    """What a command took."""

    wall_s: float
    peak_bytes: int
    """The memory of its largest process."""


class Server(NamedTuple):
    """A running `testbed origin` or `testbed cache`."""

    url: str
    pid: int


def testbed(*arguments: object) -> Cost:
    """Runs the `testbed` command, and raises if it fails. It fails if any run is invalid."""
    command = [*TESTBED, *map(str, arguments)]
    start_s = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        # Only wait4 tells the memory of one child, apart from that of earlier ones.
        try:
            _, status, usage = os.wait4(process.pid, 0)
        except KeyboardInterrupt:
            # The signal may have come to this process alone.
            process.terminate()
            process.wait()
            raise
    wall_s = time.monotonic() - start_s
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return Cost(wall_s, 1024 * usage.ru_maxrss)


def set_options(*settings: str) -> list[str]:
    """Returns a --set option for each KEY=VALUE."""
    return [f"--set={setting}" for setting in settings]


@contextlib.contextmanager
def workspace(kept: Path | None = None) -> Iterator[Path]:
    """Yields the folder `kept`, or else a temporary one."""
    with tempfile.TemporaryDirectory(prefix="testbed-benchmark-") as temporary:
        folder = kept or Path(temporary)
        folder.mkdir(parents=True, exist_ok=True)
        yield folder


def kept_folder(description: str | None) -> Path | None:
    """Reads the command line of a benchmark whose only option is --out, and returns that."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
    out: Path | None = parser.parse_args().out
    return out


def reproduce_in_each(
    modes: Mapping[str, Sequence[str]], study: Path, read: Callable[[Path], pd.DataFrame], out: Path | None
) -> dict[str, pd.DataFrame]:
    """Runs a study with each mode's options, and returns by mode what `read` makes of its result folder."""
    frames = {}
    with workspace(out) as folder:
        for mode, options in modes.items():
            testbed("reproduce", study, *options, "--out", folder / mode)
            frames[mode] = read(folder / mode)
    return frames


@contextlib.contextmanager
def server(*arguments: object, port: int = 0) -> Iterator[Server]:
    """Runs `testbed origin` or `testbed cache` on loopback."""
    command = [*TESTBED, *map(str, arguments), "--listen", f"127.0.0.1:{port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout
        try:
            yield Server(process.stdout.readline().strip(), process.pid)
        finally:
            process.terminate()


def sent_through_flood(folder: Path) -> pd.DataFrame:
    """Returns the summary of tcp-under-flood.toml's runs, with what each run's TCP flow sent in the column `kb`."""
    results = load_results(folder)
    runs = results.summary.drop_duplicates("run")
    sent_bytes = [next(read_log(results.folders[run] / "traffic2.jsonl"))["size_bytes"] for run in runs["run"]]
    return runs.assign(kb=[size / 1e3 for size in sent_bytes])


def speeds_of(runs: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Returns for each way to keep time the speeds at which its runs went. The harness slows runs that fall behind."""
    speeds = {mode: sorted(set(rows["speed"])) for mode, rows in runs.items()}
    return pd.Series(speeds).to_frame("speeds")


def side_by_side(mininet: pd.Series, simulated: pd.Series, *metrics: str) -> str:
    """Returns Mininet's means, each followed by the simulator's."""
    return ", ".join(f"{_LABELS[metric]} {mininet[metric]:.2f} and {simulated[metric]:.2f}" for metric in metrics)
