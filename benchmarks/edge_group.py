"""Measures edge groups at full scale: the study's time, the simulator's memory, and Mininet against the simulator."""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.measuring import set_options, side_by_side, testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import load_results


def study_time(out: Path | None = None) -> Report[Check]:
    with workspace(out) as folder:
        wall_s = testbed("reproduce", "dsmc", "--out", folder / "dsmc").wall_s
    return Report([Check("the study in 15 minutes", f"{wall_s:.0f} s", wall_s < 900)])


def memory(out: Path | None = None) -> Report[Check]:
    settings = set_options("clients.count=2000", "edges.count=50", "edges.mode=distributed")
    with workspace(out) as folder:
        cost = testbed("run", "edge-home", "--backend", "sim", "--repeats", 1, *settings, "--out", folder / "large")
    measured = f"largest process {cost.peak_bytes / 1e9:.2f} GB, {cost.wall_s:.0f} s"
    # There are two processes, the harness and one worker, and neither is larger than the largest.
    return Report([Check("2,000 clients in 4 GB", measured, 2 * cost.peak_bytes < 4e9)])


def _means_by_mode(scenario: str, out: Path, *options: str) -> pd.DataFrame:
    testbed("run", scenario, "--repeats", 1, *options, "--out", out)
    return load_results(out).means(["edges.mode"]).set_index("edges.mode")


def on_mininet(clock: str = "real", out: Path | None = None) -> Report[Check]:
    checks = []
    with workspace(out) as folder:
        for name in "edge-home", "edge-mobile":
            mininet = _means_by_mode(name, folder / f"{name}-mininet", "--backend", "mininet", "--clock", clock)
            simulated = _means_by_mode(name, folder / f"{name}-sim", "--backend", "sim")
            for mode in mininet.index:
                measured = side_by_side(mininet.loc[mode], simulated.loc[mode], "hit_rate", "bitrate_mbps", "mos")
                gap = mininet.loc[mode, "hit_rate"] - simulated.loc[mode, "hit_rate"]
                checks.append(Check(f"`{name}`, `{mode}`: hits within 5 points", measured, abs(gap) <= 5))
    return Report(checks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["grid", "memory", "mininet"])
    parser.add_argument("--clock", default="real", help="for mininet")
    parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
    given = parser.parse_args()
    if given.what == "grid":
        print_and_exit(study_time(given.out))
    elif given.what == "memory":
        print_and_exit(memory(given.out))
    else:
        print_and_exit(on_mininet(given.clock, given.out))


if __name__ == "__main__":
    main()
