"""Decides from a study's results whether it needs more repeats, and says in the end why it stopped.

The intervals that count are those that the report prints: each system less the first under each condition, and the
best less the next. Where nothing is compared, they are each condition's own. `analysis/stopping.py` has the rule.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import pandas as pd

from testbed.analysis import estimates, stopping
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.comparisons import contender, other_choices
from testbed.analysis.report.findings import best_two, headline_systems
from testbed.analysis.report.tables import condition_label, varying_conditions
from testbed.running.targets import Targets
from testbed.study import Study

_FIRST_STAGE_ON_TRACES = 2
"""The fewest repeats that show how much of the spread among traces is only that among repeats."""
_ONLY_THE_WIDTH = "That number is for the width alone; telling a difference from zero may take more or fewer."


class _State(Enum):
    NARROW = auto()
    NEEDS_REPEATS = auto()
    NEEDS_TRACES = auto()
    NOT_RANDOM = auto()
    NO_VALUES = auto()


@dataclass(frozen=True)
class _Interval:
    """One interval of the report, judged against its target."""

    label: str
    metric: str
    target: float
    state: _State
    half_width: float = math.nan
    needed: int = 0
    """How many repeats it seems to need in all, or how many traces if those are what it needs."""

    def __str__(self) -> str:
        if math.isnan(self.half_width):
            return f"{self.label} has no interval in {self.metric}"
        return f"{self.label} has ± {self.half_width:.3g} in {self.metric}"


class Step(NamedTuple):
    """A further stage of a study."""

    repeats: int
    """How many there are once it is done."""
    reason: str


def first_stage(study: Study) -> int:
    """Returns after how many repeats a study's intervals are first looked at."""
    swept = pd.DataFrame([point.swept for point in study.points])
    if estimates.swept_traces(swept):
        return _FIRST_STAGE_ON_TRACES
    return stopping.MIN_SAMPLES


def _groups(frame: pd.DataFrame, by: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    for values, rows in frame.groupby(list(by), sort=False, dropna=False):
        yield condition_label(by, values), rows


def _printed(results: ResultFrames, metrics: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yields for each interval that counts its name, and the runs or pairs of runs that it is over."""
    key = contender(results)
    apart = results.systems_apart(key)
    first = apart.baseline(key)
    gaps = pd.DataFrame()
    if key not in estimates.sampled_columns(apart.summary) and apart.summary[key].nunique() > 1:
        gaps = estimates.pair_gaps(apart.summary, key, first, metrics, apart.shared_conditions(key))
    if gaps.empty:
        yield from _groups(results.summary, varying_conditions(results))
        return
    for label, rows in _groups(gaps, [*other_choices(apart, key), key]):
        yield f"{label} minus {condition_label([key], [first])}", rows

    headline, key = headline_systems(results)
    if names := best_two(headline, key):
        best, second = names
        gaps = estimates.pair_gaps(headline.summary, key, second, metrics, headline.shared_conditions(key))
        yield f"{condition_label([key], [best])} minus {condition_label([key], [second])}", gaps[gaps[key] == best]


def _judged(label: str, rows: pd.DataFrame, metric: str, target: float, repeats: int) -> _Interval:
    """Applies the stopping rule to one metric of these runs or pairs."""
    interval = _Interval(label, metric, target, _State.NO_VALUES)
    if metric not in rows:
        return interval
    measured = rows[rows["valid"] & rows[metric].notna()]
    if measured.empty:
        return interval
    # A run's clients are averaged first, and then a sample's runs.
    per_run = measured.assign(**{metric: measured[metric].astype(float), "the sample": estimates.samples(rows)})
    per_run = per_run.groupby(["the sample", "repeat", "run"], sort=False)[metric].mean()
    values = per_run.groupby("the sample", sort=False).mean().to_numpy()
    count = len(values)
    if count == 1:
        valid_repeats = measured["repeat"].nunique()
        state = _State.NOT_RANDOM if valid_repeats > 1 else _State.NEEDS_REPEATS
        return replace(interval, state=state, needed=math.ceil(repeats * stopping.MIN_SAMPLES / valid_repeats))

    half_width = float(estimates.half_width(values.std(ddof=1), count))
    interval = replace(interval, half_width=half_width)
    if estimates.swept_traces(rows):
        per_repeat = per_run.groupby(["the sample", "repeat"]).mean()
        noise = per_repeat.groupby("the sample").var().fillna(0).mean()
        on_traces = stopping.repeats_needed_on_traces(values, noise, repeats, target)
        if math.isinf(on_traces):
            return replace(interval, state=_State.NEEDS_TRACES, needed=stopping.samples_for_width(values, target))
        needed = int(on_traces)
    else:
        # A repeat gives several samples if seeds are swept, and none if its run is invalid.
        needed = math.ceil(repeats * stopping.samples_needed(values, target) / count)
    if needed > repeats:
        return replace(interval, state=_State.NEEDS_REPEATS, needed=needed)
    return replace(interval, state=_State.NARROW)


def _intervals(results: ResultFrames, targets: Targets, repeats: int) -> list[_Interval]:
    """Judges every interval that counts, as it is after the first so many repeats."""
    results = replace(results, summary=results.summary[results.summary["repeat"] <= repeats])
    metrics = [each for each in targets.half_widths if each in results.summary]
    intervals = []
    for label, rows in _printed(results, metrics):
        for metric, target in targets.half_widths.items():
            intervals.append(_judged(label, rows, metric, target, repeats))
    return intervals


def _neediest(intervals: Sequence[_Interval], *states: _State) -> _Interval | None:
    return max((each for each in intervals if each.state in states), key=lambda each: each.needed, default=None)


def next_step(results: ResultFrames, targets: Targets, repeats: int, cap: int) -> Step | None:
    """Returns the stage that is to follow this many repeats, or None if the study is to stop."""
    if repeats >= cap:
        return None
    # A few repeats may be identical by chance, so those too have a number that they need.
    neediest = _neediest(_intervals(results, targets, repeats), _State.NEEDS_REPEATS, _State.NOT_RANDOM)
    if neediest and neediest.needed > repeats:
        following = min(stopping.next_stage(repeats, neediest.needed), cap)
        return Step(following, f"After {repeats} repeats {neediest}. Going on to {following}")
    # The report is on all that the folder holds, which an earlier command may have made more than is needed.
    held = min(int(results.summary["repeat"].max()), cap)
    if held > repeats:
        return Step(held, f"Completing the {held} repeats that the folder has begun")
    return None


def outcome(results: ResultFrames, targets: Targets) -> list[str]:
    """Returns the sentences that say whether the intervals are as narrow as asked, and if not, why."""
    repeats = int(results.summary["repeat"].max())
    intervals = _intervals(results, targets, repeats)
    states = {each.state for each in intervals}
    if states == {_State.NARROW}:
        return [f"Stopped after {repeats} repeats: every interval is within {targets}, as asked."]
    if states == {_State.NOT_RANDOM}:
        return [
            f"Stopped after {repeats} identical repeats: nothing is random here, so there is no interval to narrow."
        ]

    sentences = []
    if short := _neediest(intervals, _State.NEEDS_REPEATS):
        if short.half_width <= short.target:
            problem = "which is as narrow as asked, but from samples too few or too skewed to be sure of it"
        else:
            problem = f"where ± {short.target:g} was asked for"
        sentences.append(
            f"Stopped at the cap of {repeats} repeats: {short}, {problem}. "
            f"To be sure of a width of ± {short.target:g}, raise --repeats to about {short.needed:,}, with the same "
            f"--out. {_ONLY_THE_WIDTH}"
        )
    else:
        sentences.append(f"Stopped after {repeats} repeats, since more would not help.")
    if short := _neediest(intervals, _State.NEEDS_TRACES):
        sentences.append(
            f"The traces differ too much to reach ± {short.target:g} by repeating: {short}. "
            f"That width takes about {short.needed:,} traces. {_ONLY_THE_WIDTH}"
        )
    if empty := _neediest(intervals, _State.NO_VALUES):
        sentences.append(f"For lack of valid runs with a value, {empty}.")
    if fixed := _neediest(intervals, _State.NOT_RANDOM):
        sentences.append(f"As nothing in it is random, {fixed}.")
    if _State.NARROW in states and _State.NEEDS_REPEATS not in states:
        narrow = sum(each.state is _State.NARROW for each in intervals)
        sentences.append(f"Intervals that are as narrow as asked: {narrow} of {len(intervals)}.")
    return sentences
