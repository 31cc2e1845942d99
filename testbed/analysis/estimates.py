"""Means, differences and their intervals. An interval's unit is what was sampled, and not the run.

All conditions of one repeat meet the same links and arrivals, and all conditions on one trace meet that trace. So the
runs that a mean pools are first averaged by trace, if it pools several traces, and otherwise by repeat. Repeats
that all gave the very same results are one sample: nothing in them was drawn.

A pair does not share everything: which packets a full queue drops is chance, and differs between its two runs.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from testbed.analysis.student import critical_value

LATE = "missed_deadline"
"""The column that marks a run which missed its deadline."""
DRAWN_TRACE = "drawn.trace"
"""A frame with this column has the trace that each viewer drew as its sample, although one run has many traces."""
_DIGEST = "the digest"
"""Working columns have a space in their names, so that no metric or key can have the same."""
_SAME_DIGITS = 6
"""Results that agree to this many decimals are the same. A later start alone changes the last bits of a time."""


def half_width(deviation: Any, count: Any, level: float = 0.95) -> Any:
    """Returns the half-width of Student's interval for a mean of `count` samples."""
    t = np.vectorize(critical_value, otypes=[float])(count - 1, level)
    return t * deviation / np.sqrt(count)


class Estimate(NamedTuple):
    """A mean of independent samples, with the half-width of its interval."""

    mean: float
    half_width: float
    """It is NaN if there are fewer than two samples. The mean is then clearly on neither side of zero."""
    samples: int

    @property
    def low(self) -> float:
        return self.mean - self.half_width

    @property
    def is_above_zero(self) -> bool:
        return self.low > 0

    @property
    def is_below_zero(self) -> bool:
        return self.mean + self.half_width < 0

    def __str__(self) -> str:
        return f"{self.mean:+.3f} ± {self.half_width:.3f}"


def estimate_of(values: pd.Series, level: float = 0.95) -> Estimate:
    """Returns the mean of independent samples, with Student's interval. Missing values are left out."""
    values = values.dropna()
    width = math.nan
    if len(values) > 1:
        width = float(half_width(values.std(), len(values), level))
    return Estimate(mean=float(values.mean()), half_width=width, samples=len(values))


def sampled_columns(frame: pd.DataFrame) -> list[str]:
    """Returns those of a frame's columns whose values are draws, and not choices."""
    return [column for column in frame if str(column).endswith(".trace") or column in ("seed", "repeat")]


def swept_traces(frame: pd.DataFrame) -> list[str]:
    """Returns the columns in which a frame has several traces. A mean over all its rows has traces for its samples."""
    return [column for column in frame if str(column).endswith(".trace") and frame[column].nunique() > 1]


def _keys(frame: pd.DataFrame, by: Sequence[str]) -> list[pd.Series]:
    """Returns the columns to group by. With none, all rows are one group."""
    return [frame[key] for key in by] or [pd.Series(0, frame.index, name="all")]


def _digests(frame: pd.DataFrame) -> pd.Series:
    """Returns for each row a checksum of all that it measured, small enough to be added up as a float."""
    labels = [*sampled_columns(frame), "run", "speed", "trace_offset_s"]
    numbers = frame.select_dtypes("number").drop(columns=labels, errors="ignore")
    rounded = numbers.astype(float).round(_SAME_DIGITS) + 0.0  # Adding zero turns -0.0 into 0.0.
    return (pd.util.hash_pandas_object(rounded, index=False) % 2**32).astype(float)


def _repeats_are_identical(frame: pd.DataFrame, by: Sequence[str], repeats: pd.Series) -> pd.Series:
    """Tells for each row whether one repeat of its group already holds every result that the group has."""
    groups = frame.groupby(_keys(frame, by), sort=False, dropna=False).ngroup()
    rows = pd.DataFrame({"group": groups, "repeat": repeats, "run": frame["run"], _DIGEST: _digests(frame)})
    runs = rows[frame["valid"].astype(bool)].groupby(["group", "repeat", "run"], sort=False)[_DIGEST].sum()
    in_one_repeat = runs.groupby(["group", "repeat"]).nunique().groupby("group").max()
    in_all = runs.groupby("group").nunique()
    return groups.isin(in_all.index[in_all == in_one_repeat])


def _repeats(frame: pd.DataFrame) -> pd.Series:
    """Returns for each row a name that is the same for the rows of one repeat and seed."""
    columns = [column for column in ("repeat", "seed") if column in frame] or ["run"]
    names = frame[columns[0]]
    for column in columns[1:]:
        names = names.astype(str) + " " + frame[column].astype(str)
    return names


def _traces_or(repeats: pd.Series, frame: pd.DataFrame, by: Sequence[str]) -> pd.Series:
    """Returns for each row its trace if its group has several, and else its entry of `repeats`."""
    traces = pd.Series(None, frame.index, dtype=object)
    for column in [column for column in sampled_columns(frame) if column not in ("repeat", "seed")]:
        several = frame[column].groupby(_keys(frame, by), sort=False, dropna=False).transform("nunique") > 1
        traces = traces.where(traces.notna(), frame[column].astype(object).where(several))
    return traces.where(traces.notna(), repeats).rename("the sample")


def draws(frame: pd.DataFrame) -> pd.Series:
    """Returns for each row the name of its trace if there are several, and else of its repeat. Pairs agree in it."""
    return _traces_or(_repeats(frame), frame, ())


def samples(frame: pd.DataFrame, by: Sequence[str] = ()) -> pd.Series:
    """Returns for each row the name of its sample in its group. That is its draw, unless all repeats are identical."""
    repeats = _repeats(frame)
    if repeats.nunique() > 1:
        repeats = repeats.astype(object).mask(_repeats_are_identical(frame, by, repeats), "every repeat")
    return _traces_or(repeats, frame, by)


def _per_run(frame: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    """Averages each run's clients. The result is indexed by group, sample and run, and is empty for invalid runs."""
    values = frame[list(metrics)].astype(float).where(frame["valid"], axis=0)
    values["valid"] = frame["valid"].astype(float)
    values[LATE] = frame[LATE].astype(float) if LATE in frame else 0.0
    keys = [*_keys(frame, by), samples(frame, by), frame["run"].rename("the run")]
    return values.groupby(keys, sort=False, dropna=False).mean()


def means(summary: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    """Returns a row for each group, with each metric's mean over runs and its interval over samples.

    A run's clients are averaged first, or with `DRAWN_TRACE` a trace's. Invalid runs are counted, and enter no mean.
    """
    if DRAWN_TRACE not in summary:
        return _means_of_runs(summary, by, metrics)
    # All valid runs are taken as one, so that the viewers of a trace are averaged together, and traces count equally.
    table = _means_of_runs(summary.assign(run=summary["valid"]), by, metrics)
    counts = _means_of_runs(summary.drop(columns=DRAWN_TRACE), by, [])
    return table.assign(**counts[["runs", "invalid_runs", "late_runs"]])


def _means_of_runs(summary: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    per_run = _per_run(summary, by, metrics)
    group_levels = list(range(max(len(by), 1)))
    sample_level = len(group_levels)
    runs = per_run.groupby(level=group_levels, sort=False, dropna=False)
    per_sample = per_run.groupby(level=[*group_levels, sample_level], sort=False, dropna=False).mean()
    per_sample = per_sample.assign(valid=per_sample["valid"] > 0)
    drawn = per_sample.groupby(level=group_levels, sort=False, dropna=False)
    mean = runs.mean()
    count = drawn.count()
    spread = drawn[list(metrics)].std()

    columns = {"runs": runs["valid"].sum().astype(int)}
    columns["invalid_runs"] = runs["valid"].count() - columns["runs"]
    for metric in metrics:
        columns[metric] = mean[metric]
        columns[f"{metric}_ci"] = half_width(spread[metric], count[metric])
    columns |= {"samples": drawn["valid"].sum().astype(int), "late_runs": runs[LATE].sum().astype(int)}
    return pd.DataFrame(columns).reset_index(drop=not by)


def shared(summary: pd.DataFrame, columns: Sequence[str], key: str) -> list[str]:
    """Returns those of the columns in which runs of different values of `key` can be alike."""
    others = [each for each in columns if each != key]
    return [each for each in others if summary.groupby(each, dropna=False)[key].nunique(dropna=False).max() > 1]


def pair_gaps(
    summary: pd.DataFrame, key: str, baseline: Any, metrics: Sequence[str], matched: Sequence[str]
) -> pd.DataFrame:
    """Returns a frame like a summary, of each other value of `key` less the baseline. A `run` is here a pair of runs.

    The two runs of a pair agree in `matched` and in what was sampled. It is valid only if both are.
    """
    same = list(dict.fromkeys([*matched, *shared(summary, sampled_columns(summary), key)]))
    values = summary[[*metrics, "valid", LATE]].astype(float)
    values[_DIGEST] = _digests(summary)
    cells = values.groupby([summary[each] for each in [key, *same]], sort=False, dropna=False).mean().reset_index()
    is_base = cells[key].isna() if pd.isna(baseline) else cells[key] == baseline
    baselines = cells[is_base].drop(columns=key)
    if same:
        pairs = cells[~is_base].merge(baselines, how="inner", on=same, suffixes=("", " base"))
    else:
        pairs = cells[~is_base].merge(baselines, how="cross", suffixes=("", " base"))
    return pairs[[key, *same]].assign(
        **{metric: pairs[metric] - pairs[f"{metric} base"] for metric in metrics},
        **{LATE: pairs[LATE] + pairs[f"{LATE} base"] > 0},
        # Equal differences do not make repeats identical. Only equal runs on both sides do.
        **{name: pairs[name] for name in (_DIGEST, f"{_DIGEST} base")},
        valid=pairs["valid"] + pairs["valid base"] == 2,
        run=range(len(pairs)),
    )


def differences(
    summary: pd.DataFrame,
    key: str,
    baseline: Any,
    by: Sequence[str],
    metrics: Sequence[str],
    matched: Sequence[str] = (),
) -> pd.DataFrame:
    """As `means`, of each other value of `key` less the baseline, in pairs that agree in `by` and in `matched`."""
    return means(pair_gaps(summary, key, baseline, metrics, [*by, *matched]), [*by, key], metrics)
