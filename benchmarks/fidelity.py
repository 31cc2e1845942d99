"""Scenarios in real time and at the default speed, side by side. It takes about 20 minutes."""

import argparse
from pathlib import Path

from benchmarks.measuring import finish, judge, testbed, workspace
from testbed import load_results

LIMITS = {"hit_rate": 2.0, "bitrate_mbps": 2.0, "latency_s": 5.0, "throughput_mbps": 5.0}
"""Points for the hit rate, percent for the others."""

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
with workspace(parser.parse_args().out) as folder:
    means = {}
    for name, options in {"real-time": ["--speed", 1, "--jobs", 36], "default": []}.items():
        # One study, so that the real-time runs share their ten minutes.
        testbed("reproduce", Path(__file__).with_name("fidelity.toml"), *options, "--out", folder / name)
        means[name] = load_results(folder / name).means(["scenario", "prefetch"]).set_index(["scenario", "prefetch"])
    # A few runs alone get a higher default speed than a crowd does.
    testbed("run", "single-10s", "--repeats", 1, "--out", folder / "lone")
    means["lone"] = load_results(folder / "lone").means(["scenario", "prefetch"]).set_index(["scenario", "prefetch"])
for mode, scenario, policy in [(name, *key) for name in ("default", "lone") for key in means[name].index]:
    real, fast = (means[name].loc[scenario, policy] for name in ("real-time", mode))
    for metric, limit in LIMITS.items():
        gap, what = fast[metric] - real[metric], f"{mode} {scenario} {policy} {metric}"
        if "traffic" in scenario:
            real_ci, fast_ci = real[f"{metric}_ci"], fast[f"{metric}_ci"]
            figure = f"{real[metric]:.2f} ± {real_ci:.2f} in real time, {fast[metric]:.2f} ± {fast_ci:.2f}"
            judge(what, figure, abs(gap) <= real_ci + fast_ci + 1e-9)
        else:
            gap *= 1 if metric == "hit_rate" else 100 / real[metric]
            judge(what, f"{real[metric]:.2f} in real time, {fast[metric]:.2f}, off by {gap:+.1f}", abs(gap) <= limit)
finish()
