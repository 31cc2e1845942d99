"""The parts that tune the arena's baselines, and measure `lookahead`, our own prefetch policy, in the arena."""

import shutil
from pathlib import Path

import pandas as pd

from benchmarks import lookahead_parts
from benchmarks.estimates import estimate_of
from benchmarks.measuring import set_options
from benchmarks.reference.job import Job, Tables
from benchmarks.report import Check, Report
from testbed import load_results
from testbed.arena.scores import ALL, FAR_BEHIND, Scores, scores_of
from testbed.arena.tables import rivals_of, waste_of
from testbed.random_scenarios import draw

_TUNING_DRAWS = 182
"""From seed 0 on. Each half has seven of each family."""
_DEPTHS = "cache.prefetch_options.depth=2,4,8,16,32,64"
_MOMENTS = "cache.prefetch_after=sent,fetched,requested"
SEARCHES = {
    "nor": (["cache.prefetch=nor"], [_MOMENTS]),
    "smart": (["cache.prefetch=smart"], [_MOMENTS, "cache.demand_first=false,true", "cache.alpha=0.5,0.9"]),
    "deep": (["cache.prefetch=deep"], [_DEPTHS, "cache.prefetch_after=sent,requested"]),
    "deep-retry": (
        ["cache.prefetch=deep", "cache.prefetch_options.retry=true"],
        [_DEPTHS, "cache.prefetch_options.retry=0.5,1,2,4"],
    ),
}
"""For each baseline: its untuned keys, and those that are varied."""
_TRIALS = 8

_FIRST_REPORTED = 1000
_DRAWS = 520
_CONFIRMED = 30
_MAX_HARMED_SHARE = 0.02
_MAX_WASTE_SHARE = 1 / 3


def _untuned_draws(job: Job) -> Path:
    """Writes the tuning draws without their systems, which have the settings that an earlier search found."""
    folder = job.work / "draws"
    folder.mkdir(exist_ok=True)
    lookahead_parts.write_draws(range(_TUNING_DRAWS), folder)
    return folder


def baselines(job: Job) -> Tables:
    """Finds the settings that `testbed.arena.systems.BASELINES` is to have."""
    draws = _untuned_draws(job)
    for name, (untuned, varied) in SEARCHES.items():
        options = [*set_options(*untuned), *(f"--vary={each}" for each in varied), "--trials", _TRIALS]
        found = job.command("tune", draws, *options, name=name) / "best.json"
        shutil.copy(found, job.kept / f"{name}.json")
    return {}


def without_each_part(job: Job) -> Tables:
    report = job.benchmark("parts", lookahead_parts.measure, job.work)
    job.keep_data("gains", report.tables[lookahead_parts.GAINS])
    return {}


def targets(scores: Scores) -> Report[Check]:
    """Holds `lookahead` to our own targets: no harm, a gain over each baseline, and little waste."""
    by_family = scores.by_family(scores.leads("lookahead", "none"))
    harmed_share = (by_family.pop(ALL) < -FAR_BEHIND).mean()
    checks = [Check("far behind none in few draws", f"{harmed_share:.1%}", harmed_share <= _MAX_HARMED_SHARE)]
    for family, values in by_family.items():
        lead = estimate_of(values)
        measured = f"{lead.mean:+.3f} ± {lead.half_width:.3f}"
        checks.append(Check(f"{family}: not clearly behind none", measured, not lead.is_below_zero))
    for rival in rivals_of(scores, "lookahead"):
        lead = estimate_of(scores.leads("lookahead", rival))
        checks.append(
            Check(f"clearly ahead of {rival}", f"{lead.mean:+.3f} ± {lead.half_width:.3f}", lead.is_above_zero)
        )
    waste_share = waste_of(scores, "lookahead").sum() / waste_of(scores, "deep").sum()
    checks.append(Check("a third of deep's waste", f"{waste_share:.1%}", waste_share <= _MAX_WASTE_SHARE))
    return Report(checks)


def in_arena(job: Job) -> Tables:
    folder = job.command("arena", "lookahead", "--seed", _FIRST_REPORTED, "--draws", _DRAWS, "--confirm", _CONFIRMED)
    shutil.copy(folder / "arena.csv", job.kept)
    job.keep_report("targets", targets(Scores(pd.read_csv(folder / "arena.csv"))))
    draws = {each.scenario["name"]: each for each in map(draw, range(_FIRST_REPORTED, _FIRST_REPORTED + _CONFIRMED))}
    job.keep_data("confirmed", scores_of(load_results(folder / f"confirmed-{_CONFIRMED}"), draws).runs)
    return {}
