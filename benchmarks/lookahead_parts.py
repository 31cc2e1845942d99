"""Leaves out one part of `lookahead` at a time, on the arena's design seeds and on the Smart Cache floods."""

import argparse
import math
from pathlib import Path

import pandas as pd

from benchmarks.estimates import estimate_of
from benchmarks.measuring import testbed, workspace
from benchmarks.report import Check, Report, print_and_exit
from cache_node.prefetch import Prefetch, Session
from cache_node.prefetch.lookahead import NO_COURSE, Course, Lookahead
from testbed import load_results
from testbed.arena.scores import Scores, scores_of
from testbed.arena.tables import waste_of
from testbed.random_scenarios import Draw, draw
from testbed.scenario.toml_text import toml_document

SEEDS = range(260)
FLOODS = ["single-10s-traffic", "double-10s-traffic"]
FLOOD_REPEATS = 10
GAINS = "Gains"
"""The heading of the report's table."""


class NeverRetries(Lookahead):
    retries_after_s = None


class AlwaysHasRoom(Lookahead):
    def _has_room(self, session: Session) -> bool:
        return True


class OnlyAtTheTop(Lookahead):
    def _course_below_top(self, session: Session) -> Course:
        return NO_COURSE


class NobodyLeaves(Lookahead):
    def _segments_watched(self, session: Session) -> float:
        return math.inf


class IgnoresMoves(Lookahead):
    plan_arrival = Prefetch.plan_arrival


WITHOUT = {
    "Backing off": AlwaysHasRoom,
    "Following a viewer below the top": OnlyAtTheTop,
    "The chance of leaving": NobodyLeaves,
    "Taking notice of moves": IgnoresMoves,
    "Asking again": NeverRetries,
}
"""By each part's name, the policy that lacks it."""
_POLICIES = {"none": "none", "lookahead": "lookahead"} | {
    part: f"benchmarks.lookahead_parts:{policy.__name__}" for part, policy in WITHOUT.items()
}


def _run(name: str, scenarios: list[str], repeats: int, folder: Path) -> Path:
    """Runs all policies on these scenarios, and returns the result folder."""
    systems = {system: {"cache.prefetch": policy} for system, policy in _POLICIES.items()}
    study = folder / f"{name}.toml"
    study.write_text(toml_document({"backend": "sim", "systems": systems, "parts": [{"scenarios": scenarios}]}))
    testbed("reproduce", study, "--repeats", repeats, "--no-report", "--out", folder / name)
    return folder / name


def write_draws(seeds: range, folder: Path) -> dict[str, Draw]:
    """Writes a scenario file with no systems for each seed, and returns the draws by their names."""
    draws = {each.scenario["name"]: each for each in map(draw, seeds)}
    for name, each in draws.items():
        (folder / f"{name}.toml").write_text(toml_document(each.scenario))
    return draws


def in_arena(folder: Path) -> Scores:
    draws = write_draws(SEEDS, folder)
    return scores_of(load_results(_run("arena", [f"{name}.toml" for name in draws], 1, folder)), draws)


def under_floods(folder: Path) -> pd.DataFrame:
    """Returns each policy's linear QoE in each repeat, as a mean over the scenarios."""
    summary = load_results(_run("floods", FLOODS, FLOOD_REPEATS, folder)).summary
    by_run = summary.groupby(["repeat", "system", "scenario"])["qoe_lin"].mean()
    return by_run.groupby(["repeat", "system"]).mean().unstack()


def compare(arena: Scores, floods: pd.DataFrame) -> Report[Check]:
    """A part earns its place if any of its four gains is clear."""

    def harm_of(system: str) -> pd.Series:
        """Returns for each draw how far a system is behind no prefetching, or zero if it is not."""
        return arena.leads("none", system).clip(lower=0)

    rows = []
    checks = []
    for part in WITHOUT:
        gains = {
            "arena_qoe": estimate_of(arena.leads("lookahead", part)),
            "harm_spared": estimate_of(harm_of(part) - harm_of("lookahead")),
            "waste_spared_mb": estimate_of((waste_of(arena, part) - waste_of(arena, "lookahead")) / 1e6),
            "flood_qoe": estimate_of(floods["lookahead"] - floods[part]),
        }
        row: dict[str, object] = {"part": part}
        for name, gain in gains.items():
            row |= {name: gain.mean, f"{name}_ci": gain.half_width}
        rows.append(row)
        is_clear = any(gain.is_above_zero for gain in gains.values())
        checks.append(Check(f"{part}: a clear gain", "; ".join(map(str, gains.values())), is_clear))
    return Report(checks, {GAINS: pd.DataFrame(rows)})


def measure(out: Path | None = None) -> Report[Check]:
    with workspace(out) as folder:
        return compare(in_arena(folder), under_floods(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="a folder to keep the results in; it is resumed")
    print_and_exit(measure(parser.parse_args().out))


if __name__ == "__main__":
    main()
