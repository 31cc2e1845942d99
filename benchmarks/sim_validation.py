"""Sets the simulator against Mininet, on the six Smart Cache scenarios and on ten traces."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.measuring import set_options, testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results

IDLE_MARGINS = (3, 5)
FLOOD_MARGINS = (10, 15)
"""Points of the hit rate, and percent of the bitrate."""


def _means(folder: Path, key: str) -> pd.DataFrame:
    results = load_results(folder)
    by = [key, "prefetch"]
    if "cache.alpha" in results.summary:
        by.append("cache.alpha")
    return results.means(by).set_index(by)


def compare(mininet_folder: Path, simulated_folder: Path, key: str) -> list[Check]:
    """Returns a check for each value of `key` and each policy."""
    simulated_means = _means(simulated_folder, key)
    checks = []
    for condition, mininet in _means(mininet_folder, key).iterrows():
        simulated = simulated_means.loc[condition]
        points = simulated["hit_rate"] - mininet["hit_rate"]
        percent = 100 * (simulated["bitrate_mbps"] / mininet["bitrate_mbps"] - 1)
        max_points, max_percent = FLOOD_MARGINS if "traffic" in condition[0] else IDLE_MARGINS
        hits = f"hits {mininet['hit_rate']:.1f} and {simulated['hit_rate']:.1f} ({points:+.1f} points)"
        rates = f"Mbit/s {mininet['bitrate_mbps']:.2f} and {simulated['bitrate_mbps']:.2f} ({percent:+.1f} %)"
        name = " ".join(Path(str(part)).name for part in condition)
        checks.append(Check(name, f"{hits}, {rates}", abs(points) <= max_points and abs(percent) <= max_percent))
    return checks


def measure(traces: Path, clock: str = "virtual", out: Path | None = None) -> Report[Check]:
    first_ten = ",".join(str(path) for path in sorted(traces.absolute().iterdir())[:10])
    on_traces = set_options(f"topology.access.trace={first_ten}", "topology.access.delay=0ms", "cache.prefetch=smart")
    studies = [
        ("smart-cache", ["reproduce", "smart-cache"], "scenario"),
        ("traces", ["run", "single-10s", *on_traces, "--repeats", "1"], "topology.access.trace"),
    ]
    checks = []
    with workspace(out) as folder:
        for name, command, key in studies:
            testbed(*command, "--backend", "mininet", "--clock", clock, "--out", folder / f"{name}-mininet")
            testbed(*command, "--backend", "sim", "--out", folder / f"{name}-sim")
            checks += compare(folder / f"{name}-mininet", folder / f"{name}-sim", key)
    return Report(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("traces", type=Path, help="a folder of traces, of which the first ten are used")
    parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
    parser.add_argument("--clock", default="virtual", help="for Mininet")
    given = parser.parse_args()
    print_and_exit(measure(given.traces, given.clock, given.out))


if __name__ == "__main__":
    main()
