"""Measures the time and the memory that `testbed run` takes to replay a million requests, with its report."""

import resource
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from random import Random

import pandas as pd

from benchmarks.measuring import testbed, workspace
from benchmarks.report import Check, Report, print_and_exit

COSTS = "By the number of requests"
_COUNTS = (250_000, 1_000_000)
_MAX_S = 60
_MAX_MB = 1000
_MAX_GROWTH = 5
"""How many times as long four times the requests may take. It is our choice."""
_SCENARIO = 'cache.capacity = "10GB"\nclients = [{ requests = "access.log" }]\n'


def _write_log(path: Path, count: int) -> None:
    """Writes a server's log of 100 requests a second, among as many objects as requests, by Zipf's law."""
    random = Random(1)
    weights = list(accumulate(rank**-0.8 for rank in range(1, count + 1)))
    with path.open("w") as file:
        for position, key in enumerate(random.choices(range(count), cum_weights=weights, k=count)):
            moment = datetime.fromtimestamp(1_700_000_000 + position // 100, UTC)
            request = f'"GET /images/{key}.jpg HTTP/1.1" 200 {1000 + key * 7919 % 100_000}'
            file.write(f'192.0.2.1 - - [{moment:%d/%b/%Y:%H:%M:%S %z}] {request} "-" "Mozilla/5.0 (X11; Linux)"\n')


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _replay(count: int) -> dict[str, float]:
    with workspace() as folder:
        _write_log(folder / "access.log", count)
        (folder / "log.toml").write_text(_SCENARIO)
        before_s = _children_s()
        cost = testbed("run", folder / "log.toml", "--backend", "sim", "--out", folder / "out")
        return {"processor s": _children_s() - before_s, "wall s": cost.wall_s, "peak MB": cost.peak_bytes / 1e6}


def measure() -> Report[Check]:
    """Replays a quarter of a million requests, and a million."""
    costs = pd.DataFrame({count: _replay(count) for count in _COUNTS}).T
    few, million = costs.iloc[0], costs.iloc[-1]
    growth = million["processor s"] / few["processor s"]
    # The harness and the simulator are two processes, and the peak is that of the larger.
    both_mb = 2 * million["peak MB"]
    checks = [
        Check(f"a million in {_MAX_S} s", f"{million['processor s']:.1f} s", million["processor s"] <= _MAX_S),
        Check(f"both processes within {_MAX_MB} MB", f"{both_mb:.0f} MB at most", both_mb <= _MAX_MB),
        Check(f"four times the requests in {_MAX_GROWTH} times the time", f"{growth:.1f} times", growth <= _MAX_GROWTH),
    ]
    return Report(checks, {COSTS: costs})


if __name__ == "__main__":
    print_and_exit(measure())
