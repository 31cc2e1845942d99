"""The simulator against Mininet: the six Smart Cache scenarios, and ten traces."""

import argparse
from pathlib import Path

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("traces", type=Path, help="a folder of traces, of which the first ten are used")
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
parser.add_argument("--clock", default="virtual", help="for Mininet")
given = parser.parse_args()
traces = ",".join(str(path) for path in sorted(given.traces.absolute().iterdir())[:10])
on_traces = ["--set", f"topology.access.trace={traces}", "--set", "cache.prefetch=smart", "--repeats", 1]
STUDIES = {
    "smart-cache": (["reproduce", "smart-cache"], "scenario"),
    "traces": (["run", "single-10s", *on_traces], "topology.access.trace"),
}

with workspace(given.out) as folder:
    for name, (command, key) in STUDIES.items():
        means = []
        for backend in "mininet", "sim":
            clock = ["--clock", given.clock] if backend == "mininet" else []
            testbed(*command, "--backend", backend, *clock, "--out", folder / f"{name}-{backend}")
            results = load_results(folder / f"{name}-{backend}")
            by = [key, "prefetch", *(["cache.alpha"] if "cache.alpha" in results.summary else [])]
            means.append(results.means(by).set_index(by))
        for condition, real in means[0].iterrows():
            fluid = means[1].loc[condition]
            points, percent = (
                fluid["hit_rate"] - real["hit_rate"],
                100 * (fluid["bitrate_mbps"] / real["bitrate_mbps"] - 1),
            )
            most_points, most_percent = (10, 15) if "traffic" in condition[0] else (3, 5)
            hits = f"hits {real['hit_rate']:.1f} and {fluid['hit_rate']:.1f} ({points:+.1f} points)"
            rates = f"Mbit/s {real['bitrate_mbps']:.2f} and {fluid['bitrate_mbps']:.2f} ({percent:+.1f} %)"
            what = " ".join(Path(str(part)).name for part in condition)
            judge(what, f"{hits}, {rates}", abs(points) <= most_points and abs(percent) <= most_percent)
finish()
