"""Sets lfbm against its targets: three training seeds of lfbm-placed on unseen traces, and the time of a decision."""

import argparse
import statistics
import time
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from benchmarks.in_process import first_run
from benchmarks.measuring import set_options, testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from cache_node.response import RESPONSES, Session
from testbed import load_results
from testbed.analysis.estimates import estimate_of

_PLACED_STUDY = 'backend = "sim"\n[[parts]]\nscenarios = ["lfbm-placed"]\ndraws_traces = true'
"""One scenario of the LFBM study, on the traces that training leaves out."""
_FEWER_VIEWERS = ["clients.count=25", "clients.within=30min"]
"""With these a repeat has 100 viewers."""
_RIVALS = ["exact", "lower", "closest", "highest", "buffered"]


def decision_time() -> Report[Check]:
    # Only this part needs the train extra in its own process.
    from testbed.training.episode import play

    policy = RESPONSES.create("lfbm")
    times_s = []

    def choose(session: Session, stored: Sequence[int]) -> int | None:
        start_s = time.perf_counter()
        rung = policy.choose(session, stored)
        times_s.append(time.perf_counter() - start_s)
        return rung

    play(first_run("lfbm-small"), choose, lambda host, event: None)
    mean_s = statistics.fmean(times_s)
    slow_s = statistics.quantiles(times_s, n=100)[-1]
    measured = f"mean {1e3 * mean_s:.2f} ms, 99th percentile {1e3 * slow_s:.2f}"
    return Report([Check("a decision in 1 ms", measured, slow_s < 1e-3)])


def _estimate(values: pd.Series) -> str:
    found = estimate_of(values)
    return f"{found.mean:.3f} ± {found.half_width:.3f}"


def _by_trace(out: Path, traces: Path, responses: Sequence[str], *settings: str) -> dict[str, pd.DataFrame]:
    """Runs the response policies, and returns for each its QoE and hit rate on each trace, which is the sample."""
    study = out.with_suffix(".toml")
    study.write_text(_PLACED_STUDY)
    options = set_options(*_FEWER_VIEWERS, f"cache.response={','.join(responses)}", *settings)
    testbed("reproduce", study, "--traces", traces, "--repeats", 3, "--seed", 2, *options, "--out", out)
    means = load_results(out).summary.groupby(["cache.response", "trace"])[["qoe_lfbm", "hit_rate"]].mean()
    return {name: means.loc[name] for name in responses}


def trained_models(traces: Path, reward: str = "paper", out: Path | None = None) -> Report[Check]:
    checks = []
    models = {}
    with workspace(out) as folder:
        rivals = _by_trace(folder / "others", traces, _RIVALS)
        for seed in 1, 2, 3:
            model = folder / f"model-{reward}-{seed}" / "model.json"
            if not model.exists():
                workload = ["--scenario", "lfbm-placed", *set_options(*_FEWER_VIEWERS), "--traces", str(traces)]
                cost = testbed("train", "lfbm", *workload, "--reward", reward, "--seed", seed, "--out", model.parent)
                checks.append(Check(f"seed {seed} trains in 20 minutes", f"{cost.wall_s:.0f} s", cost.wall_s < 1200))
            judged = _by_trace(folder / f"study-{reward}-{seed}", traces, ["lfbm"], f"cache.model={model}")
            models[f"seed {seed}"] = judged["lfbm"]

    ours = pd.concat(models).groupby("trace").mean()
    for name, theirs in rivals.items():
        gaps = ours["qoe_lfbm"] - theirs["qoe_lfbm"]
        checks.append(Check(f"QoE above {name}", f"by {_estimate(gaps)}", gaps.mean() > 0))
    exact = rivals["exact"]
    gains = (ours["qoe_lfbm"] - exact["qoe_lfbm"]) / abs(exact["qoe_lfbm"].mean())
    checks.append(Check("QoE 45 % above exact", f"{_estimate(100 * gains)} %", gains.mean() >= 0.45))
    ratios = ours["hit_rate"] / exact["hit_rate"].mean()
    checks.append(Check("2.3 times its hits", _estimate(ratios), ratios.mean() >= 2.3))
    means = {name: by_trace.apply(_estimate) for name, by_trace in (rivals | models).items()}
    return Report(checks, {"means over the repeats": pd.DataFrame(means).T})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["seeds", "decision"])
    parser.add_argument("--traces", type=Path, help="for the part seeds: a folder of them")
    parser.add_argument("--reward", choices=["paper", "qoe"], default="paper", help="for the part seeds")
    parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
    given = parser.parse_args()
    if given.part == "decision":
        print_and_exit(decision_time())
    elif given.traces:
        print_and_exit(trained_models(given.traces, given.reward, given.out))
    else:
        parser.error("the part seeds needs --traces")


if __name__ == "__main__":
    main()
