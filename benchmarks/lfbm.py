"""lfbm against its targets: three training seeds of lfbm-placed judged on unseen traces, and the time of a decision."""

import argparse
import statistics
import time
from pathlib import Path

import pandas as pd

from benchmarks.measuring import finish, judge, testbed, workspace
from cache_node.response import RESPONSES
from testbed import load_results
from testbed.analysis.estimates import half_width
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.sweep import Run
from testbed.study import scenario_study
from testbed.training.episode import play

FEWER = "clients.count=25", "clients.within=30min"
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=["seeds", "decision"])
parser.add_argument("--traces", type=Path, help="for the part seeds: a folder of them")
parser.add_argument("--reward", choices=["paper", "qoe"], default="paper", help="for the part seeds")
parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
given = parser.parse_args()

if given.part == "decision":
    policy, times_s = RESPONSES.create("lfbm"), []

    def choose(session, stored):
        start = time.perf_counter()
        rung = policy.choose(session, stored)
        times_s.append(time.perf_counter() - start)
        return rung

    play(deploy(Run(scenario_study("lfbm-small", {}).points[0], 1)), choose, lambda host, event: None)
    mean_s, slow_s = statistics.fmean(times_s), statistics.quantiles(times_s, n=100)[-1]
    judge("a decision in 1 ms", f"mean {1e3 * mean_s:.2f} ms, 99th percentile {1e3 * slow_s:.2f}", slow_s < 1e-3)
    finish()


def by_repeat(folder, response):
    rows = load_results(folder).summary.query("`cache.response` == @response")
    return rows.groupby("repeat")[["qoe_lfbm", "hit_rate"]].mean()


def estimate(values):
    return f"{values.mean():.3f} ± {half_width(values.std(), len(values)):.3f}"


def run(folder, responses, *settings):
    """100 viewers a repeat, on the traces that training leaves out."""
    study = folder.with_suffix(".toml")
    study.write_text('backend = "sim"\n[[parts]]\nscenarios = ["lfbm-placed"]\ndraws_traces = true')
    sets = (f"--set={each}" for each in (*FEWER, f"cache.response={','.join(responses)}", *settings))
    testbed("reproduce", study, "--traces", given.traces, "--repeats", 3, "--seed", 2, *sets, "--out", folder)
    return {name: by_repeat(folder, name) for name in responses}


with workspace(given.out) as folder:
    others, seeds = run(folder / "others", ["exact", "lower", "closest", "highest", "buffered"]), {}
    for seed in 1, 2, 3:
        name = f"{given.reward}-{seed}"
        if not (model := folder / f"model-{name}" / "model.json").exists():
            training = "--scenario", "lfbm-placed", *(f"--set={each}" for each in FEWER), "--traces", given.traces
            time_s = testbed(
                "train", "lfbm", *training, "--reward", given.reward, "--seed", seed, "--out", model.parent
            )
            judge(f"seed {seed} trains in 20 minutes", f"{time_s:.0f} s", time_s < 1200)
        seeds[seed] = run(folder / f"study-{name}", ["lfbm"], f"cache.model={model}")["lfbm"]
    for name, rows in (others | {f"seed {seed}": each for seed, each in seeds.items()}).items():
        print(f"{name}: QoE {estimate(rows['qoe_lfbm'])}, hits {estimate(rows['hit_rate'])}")
    ours = pd.concat(seeds).groupby("repeat").mean()
for name, theirs in others.items():
    gaps = ours["qoe_lfbm"] - theirs["qoe_lfbm"]
    judge(f"QoE above {name}", f"by {estimate(gaps)}", gaps.mean() > 0)
gains, ratios = (ours - others["exact"]) / others["exact"].abs(), ours / others["exact"]
judge("QoE 45 % above exact", f"{estimate(100 * gains['qoe_lfbm'])} %", gains["qoe_lfbm"].mean() >= 0.45)
judge("2.3 times its hits", estimate(ratios["hit_rate"]), ratios["hit_rate"].mean() >= 2.3)
finish()
