"""Edge groups at full scale: the study's time, the simulator's memory, and Mininet against the simulator."""

import argparse
import resource
from pathlib import Path

from benchmarks.measuring import beside, finish, judge, testbed, workspace
from testbed import load_results

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("what", choices=["grid", "memory", "mininet"])
parser.add_argument("--clock", default="real", help="for mininet")
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
given = parser.parse_args()

with workspace(given.out) as folder:
    if given.what == "grid":
        time_s = testbed("reproduce", "dsmc", "--out", folder / "dsmc")
        judge("the study in 15 minutes", f"{time_s:.0f} s", time_s < 900)
    elif given.what == "memory":
        settings = "clients.count=2000", "edges.count=50", "edges.mode=distributed"
        options = "--backend", "sim", "--repeats", 1, *(f"--set={each}" for each in settings)
        time_s = testbed("run", "edge-home", *options, "--out", folder / "large")
        peak_bytes = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        # The harness and one worker: neither is larger than the largest.
        judge(
            "2,000 clients in 4 GB", f"largest process {peak_bytes / 1e9:.2f} GB, {time_s:.0f} s", 2 * peak_bytes < 4e9
        )
    else:
        for name in "edge-home", "edge-mobile":
            means = []
            for backend in "mininet", "sim":
                clock = ["--clock", given.clock] if backend == "mininet" else []
                testbed(
                    "run", name, "--repeats", 1, "--backend", backend, *clock, "--out", folder / f"{name}-{backend}"
                )
                means.append(load_results(folder / f"{name}-{backend}").means("edges.mode").set_index("edges.mode"))
            for mode, real in means[0].iterrows():
                fluid = means[1].loc[mode]
                figure = beside(real, fluid, "hit_rate", "bitrate_mbps", "mos")
                close = abs(real["hit_rate"] - fluid["hit_rate"]) <= 5
                judge(f"`{name}`, `{mode}`: hits within 5 points", figure, close)
finish()
