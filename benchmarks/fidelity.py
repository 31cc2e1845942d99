"""Sets scenarios in real time, at the default speed and on the virtual clock side by side. It takes about an hour."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from benchmarks.equivalence import Equivalence, equivalence
from benchmarks.measuring import CLOCKS, kept_folder, reproduce_in_each, speeds_of
from benchmarks.report import Report, print_and_exit
from testbed import load_results

IDLE_MARGINS = {"hit_rate": 2.0, "bitrate_mbps": 2.0, "latency_s": 5.0, "throughput_mbps": 5.0}
FLOOD_MARGINS = {"hit_rate": 5.0, "bitrate_mbps": 10.0, "latency_s": 10.0, "throughput_mbps": 10.0}
"""Points for the hit rate, percent for the others. Under a flood they are for all conditions together."""
CONDITION_MARGIN = 10.0
"""For the hit rate of each condition with a flood, which has only ten runs."""
STUDY = Path(__file__).with_name("fidelity.toml")
_CONDITION = ["scenario", "prefetch"]


def compare(summaries: Mapping[str, pd.DataFrame]) -> Report[Equivalence]:
    """Checks each mode's summary against that of "real-time", in pairs of runs with the same condition and repeat.

    The conditions of one repeat share their seed, so their gaps are averaged, and the repeat is an interval's unit.
    """
    metrics = list(IDLE_MARGINS)
    runs = {mode: summary.groupby([*_CONDITION, "repeat"])[metrics].mean() for mode, summary in summaries.items()}
    real = runs.pop("real-time")
    flooded = real.index.get_level_values("scenario").str.contains("traffic")
    checks = []
    for mode, other in runs.items():
        differences = other - real
        gaps = 100 * differences / real.groupby(_CONDITION).transform("mean")
        gaps["hit_rate"] = differences["hit_rate"]
        idle_gaps = gaps[~flooded].groupby("repeat").mean()
        flood_gaps = gaps[flooded].groupby("repeat").mean()
        for metric in metrics:
            checks.append(equivalence(mode, ("idle",), metric, idle_gaps[metric], IDLE_MARGINS[metric]))
            checks.append(equivalence(mode, ("flood",), metric, flood_gaps[metric], FLOOD_MARGINS[metric]))
        for condition, points in gaps["hit_rate"][flooded].groupby(_CONDITION):
            checks.append(equivalence(mode, condition, "hit_rate", points, CONDITION_MARGIN))
    return Report(checks, {"speeds": speeds_of(summaries)})


def measure(out: Path | None = None) -> Report[Equivalence]:
    return compare(reproduce_in_each(CLOCKS, STUDY, lambda folder: load_results(folder).summary, out))


if __name__ == "__main__":
    print_and_exit(measure(kept_folder(__doc__)))
