"""The pairs that a report's headline rests on, and which of their runs a confirmation does again.

A sample is drawn by a seed from the names of the conditions and traces. It never depends on a result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from dashcore.errors import InputError
from testbed.analysis.estimates import differences, sampled_columns
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report import findings, lineup
from testbed.analysis.report.tables import cell, condition_label
from testbed.analysis.system_names import chosen_systems
from testbed.scenario.seeds import derive_seed

_MIN_SAMPLES = 5
"""A sample gives up conditions before it has fewer traces or repeats than this. The figure is our choice."""


class Pair(NamedTuple):
    """Two systems whose difference is `system` less `other`."""

    system: Any
    other: Any


class Difference(NamedTuple):
    """A paired difference, with the half-width of its 95 % interval."""

    mean: float
    half_width: float
    samples: int
    invalid_pairs: int

    @property
    def is_clear(self) -> bool:
        """Whether the interval leaves out zero. One sample has no interval, and so is never clear."""
        return abs(self.mean) > self.half_width


@dataclass(frozen=True)
class Headline:
    """What a folder's report finds."""

    summary: pd.DataFrame
    """The rows of the systems that it names and of the baseline, with a column `point` for their fingerprints."""
    key: str
    """The column that names the systems."""
    conditions: list[str]
    """The other columns in which the two runs of a pair agree."""
    metric: str
    pairs: list[Pair]
    """The best against the second best, and then each against the baseline."""

    def name_of(self, system: Any) -> str:
        return condition_label([self.key], [system])

    def difference(self, pair: Pair) -> Difference:
        gaps = differences(self.summary, self.key, pair.other, [], [self.metric], self.conditions)
        for row in gaps[gaps[self.key] == pair.system].to_dict("records"):
            return Difference(row[self.metric], row[f"{self.metric}_ci"], row["samples"], row["invalid_runs"])
        return Difference(mean=float("nan"), half_width=float("nan"), samples=0, invalid_pairs=0)

    def in_runs(self, results: ResultFrames, points: Sequence[str], repeats: range) -> "Headline":
        """Returns the same pairs as these results have them, in these repeats of these points."""
        names = [self.key, *self.conditions]
        labels = self.summary.drop_duplicates("point")[["point", *names]]
        rows = _with_points(results).drop(columns=names, errors="ignore").merge(labels, on="point")
        return replace(self, summary=rows[rows["point"].isin(points) & rows["repeat"].isin(repeats)])


def _with_points(results: ResultFrames) -> pd.DataFrame:
    points = {run: record.point for run, record in results.records.items()}
    return results.summary.assign(point=results.summary["run"].map(points))


def _chosen(ranked: Sequence[Any], key: str, baseline: Any, systems: Sequence[str]) -> list[Any]:
    """Returns the systems that `--system` names, the best first. A single one is joined by the baseline."""
    by_name = {cell(key, system): system for system in ranked}
    chosen = {by_name[name] for name in chosen_systems(systems, by_name)}
    if len(chosen) == 1:
        chosen.add(baseline)
    if len(chosen) == 1:
        raise InputError(f"--system: {cell(key, baseline)} is the baseline; name another system to set against it")
    return [system for system in ranked if system in chosen]


def headline_of(results: ResultFrames, systems: Sequence[str] = ()) -> Headline:
    """Finds the pairs, among these `systems` if any are given, and refuses results that compare nothing."""
    if not results.summary["valid"].any():
        raise InputError("no run is valid, so there is no finding to confirm")
    results, key = findings.headline_systems(results)
    metric = lineup.score_of(results)
    ranked = findings.ranking(results, key)[0][metric].dropna().index.dropna()
    named = list(ranked[: findings.MAX_NAMED])
    if len(named) < 2 or key in sampled_columns(results.summary):
        raise InputError(
            "its report compares no two systems, so there is no finding to confirm; "
            "give the scenario [systems], or a sweep like --set cache.prefetch=none,smart"
        )
    baseline = results.baseline(key)
    if baseline not in ranked:
        baseline = next(system for system in results.summary[key] if system in ranked)
    if systems:
        named = _chosen(list(ranked), key, baseline, systems)
        if baseline not in named:
            baseline = next(system for system in results.summary[key] if system in named)
    pairs = [Pair(named[0], named[1])]
    for system in named:
        if system != baseline and {system, baseline} != set(pairs[0]):
            pairs.append(Pair(system, baseline))
    summary = _with_points(results)
    return Headline(summary[summary[key].isin([*named, baseline])], key, results.shared_conditions(key), metric, pairs)


class Sample(NamedTuple):
    """The runs to do again: these `repeats` of each of the `points`."""

    points: list[str]
    repeats: range
    cuts: list[str]
    """What it has only a part of, like `10 of 200 traces`."""
    excess: str
    """Why it has more runs than were allowed, and how to get fewer. It is empty if it has not."""


def _drawn(points: pd.DataFrame, columns: list[str], count: int) -> pd.DataFrame:
    """Returns the points that have one of `count` combinations of these columns. A larger count keeps those."""
    places = points[columns].apply(lambda row: derive_seed("confirm", [str(value) for value in row]), axis=1)
    return points[places.rank(method="dense") <= count]


def sample_of(headline: Headline, repeats: int | None, max_runs: int) -> Sample:
    """Chooses about `max_runs` runs at most, in whole pairs. `repeats`, if given, is kept to.

    Where traces are swept they are the samples, so repeats are given up first. Then come traces, and conditions last.
    """
    points = headline.summary.drop_duplicates("point")
    draws = [column for column in sampled_columns(points) if column in headline.conditions]
    choices = [column for column in headline.conditions if column not in draws]

    def combinations(columns: list[str]) -> int:
        return len(points[columns].drop_duplicates()) if columns else 1

    cuts = []
    floors = []
    draw_count = combinations(draws)
    if repeats is None:
        simulated = int(headline.summary["repeat"].nunique())
        fewest = 1 if draw_count > 1 else _MIN_SAMPLES
        repeats = min(simulated, max(max_runs // len(points), fewest))
        if repeats < simulated:
            cuts.append(f"{repeats} of {simulated} repeats")
        if fewest > 1:
            floors.append(f"{fewest} repeats")
    else:
        floors.append(f"the --repeats {repeats} that you gave")
    if draw_count > 1:
        floors.append(f"{_MIN_SAMPLES} {_noun_of(draws)}")
    for columns, fewest, noun in (draws, _MIN_SAMPLES, _noun_of(draws)), (choices, 1, "conditions"):
        count = combinations(columns)
        kept = max(count * max_runs // (len(points) * repeats), fewest)
        if kept < count:
            points = _drawn(points, columns, kept)
            cuts.append(f"{kept} of {count} {noun}")
    excess = ""
    if len(points) * repeats > max_runs:
        way_out = "--repeats or --system" if repeats > 1 else "--system"
        excess = (
            f"That is {len(points) * repeats} runs, and more than --max-runs {max_runs}, because no system is cut "
            f"below {' or '.join(floors)}. Use {way_out} for fewer."
        )
    # The held-out runs of a search do not begin at the first repeat.
    first = int(headline.summary["repeat"].min())
    return Sample(list(points["point"]), range(first, first + repeats), cuts, excess)


def _noun_of(draws: list[str]) -> str:
    return "seeds" if draws == ["seed"] else "traces"
