"""Finds for each condition of a reference folder the runs of a newer folder that stand for it, and their samples.

A condition goes by what tells it from the others in its folder, such as its system's name and the swept values. What
has one value throughout each folder is no part of that, since it may be the very change that is being checked.

Traces go by their files' names. Scenarios of different names match only if their networks, titles and viewers agree.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from testbed.accounting.metrics import Metric
from testbed.analysis.checking.losses import Samples
from testbed.analysis.estimates import sampled_columns
from testbed.analysis.estimates import samples as sample_names
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.tables import cell, condition_label
from testbed.folder.resolved import differing_keys
from testbed.folder.run_record import RunRecord
from testbed.planning.sweeping.dotted_keys import SYSTEM

OLD = "old"
NEW = "new"
"""The names of the two folders in the column `folder`."""
TRACE = "the trace"
_DRAW = "the draw"
_PLATFORM = "the platform"
"""These are working columns: the traces that a run was given, its seed and repeat, and the software that it ran on."""
_OF_THE_SYSTEM = ("name", "seed", "cache", "edges")
"""Two scenarios that differ only under these keys are the same experiment, whatever their names."""


@dataclass(frozen=True)
class Match:
    """One condition's rows of the summary in each folder. Either may have none."""

    label: str
    old: pd.DataFrame
    new: pd.DataFrame
    names: tuple[str, ...] = ()
    """What `--system` picks it by: its system's name or, if it has none, each of its swept values."""

    def samples(self, metric: Metric) -> Samples | None:
        """Returns the metric's mean in each repeat, over the traces that both folders have, if both have a value."""
        old = _by_draw_and_trace(self.old, metric.name)
        new = _by_draw_and_trace(self.new, metric.name)
        traces = old.columns.intersection(new.columns)
        old = old[traces].dropna(how="all")
        new = new[traces].dropna(how="all")
        if old.empty or new.empty:
            return None

        repeats_exactly = _repeat_exactly(pd.concat([self.old, self.new]))
        shared = (new - old).dropna(how="all").index
        # Pairs are given up where they would leave out most of the runs, or the only spread that there is to see.
        is_paired = 2 * len(shared) >= min(len(old), len(new)) and (repeats_exactly or len(shared) > 1)
        if is_paired:
            in_both = (new - old).loc[shared].notna()
            old = old.loc[shared].where(in_both)
            new = new.loc[shared].where(in_both)
        is_not_random = _has_identical_repeats(self.old) or _has_identical_repeats(self.new)
        return Samples(
            metric=metric,
            # A run that has no value counts as its trace's mean, lest a repeat seem good for lacking a hard trace.
            old=old.fillna(old.mean()).mean(axis=1).to_numpy(),
            new=new.fillna(new.mean()).mean(axis=1).to_numpy(),
            is_paired=is_paired,
            is_exact=repeats_exactly and (is_paired or is_not_random),
        )


def _repeat_exactly(rows: pd.DataFrame) -> bool:
    """Tells whether these runs' seeds fix their results. On the virtual clock, another kernel acts as another seed."""
    clocks = set(rows["clock"])
    if clocks == {"virtual"}:
        return len(set(rows[_PLATFORM][rows["valid"]])) == 1
    return clocks == {"simulated"}


def _platform_of(run: RunRecord) -> str:
    """Returns a run's kernel and the versions of its programs, without our own, which is what is being checked."""
    versions = {name: version for name, version in run.versions.items() if name != "dash-cache-testbed"}
    return f"{run.kernel} {sorted(versions.items())}"


def _by_draw_and_trace(rows: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Returns each valid run's mean over its clients, in a row for each draw and a column for each trace."""
    valid = rows[rows["valid"]]
    values = valid[metric].astype(float).groupby([valid[_DRAW], valid[TRACE]]).mean()
    return values.dropna().unstack()


def _has_identical_repeats(rows: pd.DataFrame) -> bool:
    one_trace = rows[rows["valid"] & (rows[TRACE] == rows[TRACE].iloc[0])]
    return bool(one_trace[_DRAW].nunique() > 1 and sample_names(one_trace).nunique() == 1)


def _text(key: str, value: Any) -> str:
    """Returns a setting as both folders spell it, wherever its file was and whichever type its column has."""
    text = cell(key, value)
    if key == SYSTEM:
        return text
    if isinstance(value, float):
        return text.removesuffix(".0")
    if Path(text).is_absolute():
        return Path(text).name
    return text


def changed_keys(results: ResultFrames, match: Match) -> list[str]:
    """Returns the keys whose values differ between the two sides of a match, on a trace that both have."""
    traces = match.old[TRACE][match.old[TRACE].isin(match.new[TRACE])]
    if traces.empty:
        return []
    runs = [side[side[TRACE] == traces.iloc[0]]["run"].iloc[0] for side in (match.old, match.new)]
    return differing_keys(results.records[run].scenario for run in runs)


def _is_only_renamed(results: ResultFrames) -> bool:
    """Tells whether each folder has one scenario, and the two have the same network, titles and viewers."""
    summary = results.summary
    if summary.groupby("folder")["scenario"].nunique().max() > 1:
        return False
    runs = summary.drop_duplicates("folder")["run"]
    keys = differing_keys(results.records[run].scenario for run in runs)
    return all(key.partition(".")[0] in _OF_THE_SYSTEM or key in results.conditions for key in keys)


def _varies(summary: pd.DataFrame, column: str, within: Sequence[str]) -> bool:
    return bool(summary.groupby(["folder", *within])[column].nunique().max() > 1)


def _prepared(results: ResultFrames) -> tuple[pd.DataFrame, list[str]]:
    """Returns the summary with its conditions as text and the working columns, and the columns to match by."""
    summary = results.summary.copy()
    summary[SYSTEM] = [results.records[run].swept.get(SYSTEM) for run in summary["run"]]
    columns = [each for each in dict.fromkeys([*results.conditions, "prefetch", SYSTEM]) if each != "folder"]
    for column in columns:
        summary[column] = [_text(column, value) for value in summary[column]]
    drawn = sampled_columns(summary)
    traces = [each for each in drawn if each.endswith(".trace") and _varies(summary, each, [])]
    summary[TRACE] = [", ".join(names) for names in summary[traces].to_numpy()]
    seeds = {run: record.scenario["seed"] for run, record in results.records.items()}
    summary[_DRAW] = summary["run"].map(seeds).astype(str) + " " + summary["repeat"].astype(str)
    summary[_PLATFORM] = [_platform_of(results.records[run]) for run in summary["run"]]

    keys = []
    if (summary[SYSTEM] != "").groupby(summary["folder"]).any().all():
        keys.append(SYSTEM)
    if summary["scenario"].nunique() > 1 and not _is_only_renamed(results):
        keys.append("scenario")
    for column in columns:
        if column not in (*drawn, SYSTEM) and _varies(summary, column, keys):
            keys.append(column)
    return summary, keys


def _match(old: pd.DataFrame, new: pd.DataFrame, keys: Sequence[str]) -> Match:
    first = pd.concat([new, old]).sort_values(SYSTEM, ascending=False).iloc[0]
    named = [key for key in dict.fromkeys([SYSTEM, *keys]) if first[key]] or ["prefetch"]
    values = tuple(first[key] for key in named)
    names = (first[SYSTEM],) if first[SYSTEM] else values
    return Match(condition_label(named, values), old, new, names)


def _systems(rows: pd.DataFrame) -> list[pd.DataFrame]:
    """Parts rows by their system. If there are no rows, they are one part."""
    return [part for _, part in rows.groupby(SYSTEM, sort=False)] or [rows]


def matches(results: ResultFrames) -> Iterator[Match]:
    """Yields every condition that either of the folders `OLD` and `NEW` has."""
    summary, keys = _prepared(results)
    for _, rows in summary.groupby(keys or (lambda _: "all"), sort=False):
        # If only one folder names its systems, several of them may stand for one condition of the other.
        for old in _systems(rows[rows["folder"] == OLD]):
            for new in _systems(rows[rows["folder"] == NEW]):
                yield _match(old, new, keys)
