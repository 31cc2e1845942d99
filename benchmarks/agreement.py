"""Sets the simulator beside real TCP on the virtual clock, on random scenarios.

Each draw runs one pair of policies on both backends, with the same seeds. The simulator is developed on the draws below
`FIRST_REPORTED`. Those from there on are for the figures that the docs report, so no change may be chosen by them.
"""

import argparse
import math
from collections.abc import Iterable
from pathlib import Path
from random import Random
from typing import Any

import pandas as pd

import testbed
from benchmarks.measuring import workspace
from benchmarks.report import Check, Report, print_and_exit
from testbed import random_scenarios
from testbed.analysis.estimates import estimate_of
from testbed.progress import progress
from testbed.random_scenarios import Draw

FIRST_REPORTED = 1000
DRAWS = 63
"""Seven of each family."""
REPEATS = 4
ALL = "all"
"""The name of the row that is over all families."""

MAX_MEDIAN_BITRATE_ERROR = 5
MAX_USUAL_BITRATE_ERROR = 15
"""In per cent. Nine draws in ten are to be within it."""
MAX_MEDIAN_HIT_ERROR = 3
"""In points."""
MIN_SAME_SIGN = 0.95
MAX_SPREAD_FACTOR = 2

VERSION = 1
"""Of the ranges that the reported draws come from."""
_PREFETCHERS = ("none", "basic", "smart", "deep", "lookahead")
_LIVE_ABRS = ("throughput", "ewma", "dynamic", "l2a", "lolp")
_METRICS = ["bitrate_mbps", "hit_rate", "qoe_lin", "stall_s"]


def compared(draw: Draw) -> tuple[str, list[str]]:
    """Returns the key that a draw sweeps, and its two values. At a live edge there is nothing to prefetch."""
    random = Random(f"policies {draw.seed}")
    if draw.family == "live":
        return "clients.abr", random.sample(_LIVE_ABRS, 2)
    return "cache.prefetch", random.sample(_PREFETCHERS, 2)


def runs_of(draw: Draw, backend: str, repeats: int) -> pd.DataFrame:
    """Runs a draw on `real` TCP or in the `sim`, and returns a row for each run, with its viewers' means."""
    key, policies = compared(draw)
    flags: dict[str, Any] = {"backend": "mininet", "clock": "virtual"} if backend == "real" else {"backend": "sim"}
    results = testbed.run(draw.scenario, set={key: policies}, repeats=repeats, progress=False, **flags)
    runs = results.summary.groupby([key, "repeat"], as_index=False)[_METRICS].mean()
    return runs.rename(columns={key: "policy"}).assign(draw=draw.seed, family=draw.family, backend=backend)


def collect(seeds: Iterable[int], repeats: int, folder: Path) -> pd.DataFrame:
    """Runs the draws on both backends. Those of real TCP are kept in the folder, and are not run again."""
    draws = [random_scenarios.draw(seed, VERSION) for seed in seeds]
    frames = []
    with progress(f"{len(draws)} draws on both backends", len(draws)) as (advance, _):
        for done, draw in enumerate(draws, start=1):
            kept = folder / f"real-v{VERSION}-{draw.seed}-{repeats}.csv"
            if not kept.exists():
                runs_of(draw, "real", repeats).to_csv(kept, index=False)
            frames += [pd.read_csv(kept), runs_of(draw, "sim", repeats)]
            advance(done)
    return pd.concat(frames, ignore_index=True)


def _one_draw(runs: pd.DataFrame) -> dict[str, object]:
    """Compares one draw's runs. An error is the mean over its two policies."""
    means = runs.groupby(["backend", "policy"])[_METRICS].mean()
    variances = runs.groupby(["backend", "policy"])["bitrate_mbps"].var() / means["bitrate_mbps"] ** 2
    real = means.loc["real"]
    simulated = means.loc["sim"]
    first, second = real.index
    qoe = runs.pivot_table(index=["backend", "repeat"], columns="policy", values="qoe_lin")
    leads = qoe[first] - qoe[second]
    real_lead = estimate_of(leads["real"])
    return {
        "family": runs["family"].iloc[0],
        "policies": f"{first} - {second}",
        "real_mbps": real["bitrate_mbps"].mean(),
        "simulated_mbps": simulated["bitrate_mbps"].mean(),
        "bitrate_error": 100 * (simulated["bitrate_mbps"] / real["bitrate_mbps"] - 1).abs().mean(),
        "hit_error": (simulated["hit_rate"] - real["hit_rate"]).abs().mean(),
        "real_lead": real_lead.mean,
        "simulated_lead": leads["sim"].mean(),
        "clear": abs(real_lead.mean) > real_lead.half_width,
        "real_variance": variances["real"].mean(),
        "simulated_variance": variances["sim"].mean(),
        "real_lead_variance": leads["real"].var(),
        "simulated_lead_variance": leads["sim"].var(),
    }


def by_draw(runs: pd.DataFrame) -> pd.DataFrame:
    """Returns a row for each draw. A lead is the first policy's linear QoE less the second's."""
    rows = {seed: _one_draw(its_runs) for seed, its_runs in runs.groupby("draw")}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("draw")


def _spread(simulated: pd.Series, real: pd.Series) -> float:
    """Returns the ratio of two pooled standard deviations, from the variances of the draws."""
    if not real.any():
        return math.inf if simulated.any() else 1.0
    return math.sqrt(simulated.mean() / real.mean())


def _one_family(draws: pd.DataFrame) -> dict[str, float]:
    clear = draws[draws["clear"]]
    return {
        "draws": len(draws),
        "bitrate_median": draws["bitrate_error"].median(),
        "bitrate_90": draws["bitrate_error"].quantile(0.9, interpolation="higher"),
        "hit_median": draws["hit_error"].median(),
        "clear": len(clear),
        "same_sign": (clear["real_lead"] * clear["simulated_lead"] > 0).sum(),
        "spread": _spread(draws["simulated_variance"], draws["real_variance"]),
        "lead_spread": _spread(draws["simulated_lead_variance"], draws["real_lead_variance"]),
    }


def by_family(draws: pd.DataFrame) -> pd.DataFrame:
    """Returns the errors of each family, and of all together.

    A spread is the simulator's standard deviation between seeds over that of real TCP: of the bitrate as a share of
    its mean, and of the lead.
    """
    rows = {family: _one_family(its_draws) for family, its_draws in draws.groupby("family", sort=False)}
    rows[ALL] = _one_family(draws)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("family")


def checks_of(family: str, errors: pd.Series) -> list[Check]:
    """Sets one row of `by_family` beside the targets."""
    return [
        Check(
            f"{family}: median error of bitrate under {MAX_MEDIAN_BITRATE_ERROR} %",
            f"{errors['bitrate_median']:.1f} %",
            errors["bitrate_median"] < MAX_MEDIAN_BITRATE_ERROR,
        ),
        Check(
            f"{family}: nine draws in ten under {MAX_USUAL_BITRATE_ERROR} %",
            f"{errors['bitrate_90']:.1f} %",
            errors["bitrate_90"] < MAX_USUAL_BITRATE_ERROR,
        ),
        Check(
            f"{family}: median error of hit rate under {MAX_MEDIAN_HIT_ERROR} points",
            f"{errors['hit_median']:.1f}",
            errors["hit_median"] < MAX_MEDIAN_HIT_ERROR,
        ),
        Check(
            f"{family}: the same sign in {MIN_SAME_SIGN:.0%} of clear differences",
            f"{errors['same_sign']:.0f} of {errors['clear']:.0f}",
            errors["same_sign"] >= MIN_SAME_SIGN * errors["clear"],
        ),
        Check(
            f"{family}: spread between seeds within a factor of {MAX_SPREAD_FACTOR}",
            f"{errors['spread']:.2f} of real TCP's",
            1 / MAX_SPREAD_FACTOR <= errors["spread"] <= MAX_SPREAD_FACTOR,
        ),
    ]


def measure(
    first: int = FIRST_REPORTED, draws: int = DRAWS, repeats: int = REPEATS, out: Path | None = None
) -> Report[Check]:
    with workspace(out) as folder:
        runs = collect(range(first, first + draws), repeats, folder)
    each_draw = by_draw(runs)
    families = by_family(each_draw)
    checks = [check for family, errors in families.iterrows() for check in checks_of(str(family), errors)]
    return Report(checks, {"By draw": each_draw, "By family": families})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help=f"the first seed; the docs report from {FIRST_REPORTED}")
    parser.add_argument("--draws", type=int, default=DRAWS)
    parser.add_argument("--repeats", type=int, default=REPEATS)
    parser.add_argument("--out", type=Path, help="a folder to keep real TCP's results in; it is resumed")
    given = parser.parse_args()
    print_and_exit(measure(given.first, given.draws, given.repeats, given.out))


if __name__ == "__main__":
    main()
