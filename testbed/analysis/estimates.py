"""Means, differences and their intervals. An interval's unit is what was sampled, and not the run.

All conditions of one repeat meet the same links and arrivals, and all conditions on one trace meet that trace. So the
runs that a mean pools are first averaged by trace, if it pools several traces, and otherwise by repeat.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

LATE = "missed_deadline"


def half_width(deviation: Any, count: Any, level: float = 0.95) -> Any:
    """Of Student's interval for a mean."""
    return stdtrit(count - 1.0, (1 + level) / 2) * deviation / np.sqrt(count)


def sampled_columns(frame: pd.DataFrame) -> list[str]:
    """Those of a frame's columns whose values are draws, and not choices."""
    return [column for column in frame if str(column).endswith(".trace") or column in ("seed", "repeat")]


def _keys(frame: pd.DataFrame, by: Sequence[str]) -> list[pd.Series]:
    return [frame[key] for key in by] or [pd.Series(0, frame.index, name="all")]


def samples(frame: pd.DataFrame, by: Sequence[str] = ()) -> pd.Series:
    """For each row, the name of its sample within its group."""
    columns = sampled_columns(frame)
    draws = [column for column in columns if column in ("seed", "repeat")] or ["run"]
    names = frame[draws[0]]
    for column in draws[1:]:
        names = names.astype(str) + " " + frame[column].astype(str)
    traces = pd.Series(None, frame.index, dtype=object)
    for column in [column for column in columns if column not in draws]:
        several = frame[column].groupby(_keys(frame, by), sort=False, dropna=False).transform("nunique") > 1
        traces = traces.where(traces.notna(), frame[column].astype(object).where(several))
    return traces.where(traces.notna(), names).rename("the sample")


def _per_run(frame: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    values = frame[list(metrics)].astype(float).where(frame["valid"], axis=0)
    values["valid"] = frame["valid"].astype(float)
    values[LATE] = frame[LATE].astype(float) if LATE in frame else 0.0
    keys = [*_keys(frame, by), samples(frame, by), frame["run"].rename("the run")]
    return values.groupby(keys, sort=False, dropna=False).mean()


def means(summary: pd.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pd.DataFrame:
    """A run's clients are averaged first. Invalid runs are counted, and enter no mean."""
    per_run, levels = _per_run(summary, by, metrics), list(range(max(len(by), 1)))
    runs = per_run.groupby(level=levels, sort=False, dropna=False)
    per_sample = per_run.groupby(level=[*levels, len(levels)], sort=False, dropna=False).mean()
    drawn = per_sample.assign(valid=per_sample["valid"] > 0).groupby(level=levels, sort=False, dropna=False)
    mean, count, spread = runs.mean(), drawn.count(), drawn[list(metrics)].std()
    columns = {"runs": runs["valid"].sum().astype(int)}
    columns["invalid_runs"] = runs["valid"].count() - columns["runs"]
    for metric in metrics:
        columns[metric] = mean[metric]
        columns[f"{metric}_ci"] = half_width(spread[metric], count[metric])
    columns |= {"samples": drawn["valid"].sum().astype(int), "late_runs": runs[LATE].sum().astype(int)}
    return pd.DataFrame(columns).reset_index(drop=not by)


def shared(summary: pd.DataFrame, columns: Sequence[str], key: str) -> list[str]:
    """Those of the columns in which runs of different values of `key` can be alike."""
    others = [each for each in columns if each != key]
    return [each for each in others if summary.groupby(each, dropna=False)[key].nunique(dropna=False).max() > 1]


def differences(
    summary: pd.DataFrame,
    key: str,
    baseline: Any,
    by: Sequence[str],
    metrics: Sequence[str],
    matched: Sequence[str] = (),
) -> pd.DataFrame:
    """As `means`, of each other value of `key` less the baseline. A `run` is here a pair of runs.

    The two runs of a pair agree in `by`, in `matched` and in what was sampled. It is valid only if both are.
    """
    same = list(dict.fromkeys([*by, *matched, *shared(summary, sampled_columns(summary), key)]))
    values = summary[[*metrics, "valid", LATE]].astype(float)
    cells = values.groupby([summary[each] for each in [key, *same]], sort=False, dropna=False).mean().reset_index()
    is_base = cells[key].isna() if pd.isna(baseline) else cells[key] == baseline
    pairs = cells[~is_base].merge(
        cells[is_base].drop(columns=key), "inner" if same else "cross", same or None, suffixes=("", " base")
    )
    gaps = pairs[[key, *same]].assign(
        **{metric: pairs[metric] - pairs[f"{metric} base"] for metric in metrics},
        **{LATE: pairs[LATE] + pairs[f"{LATE} base"] > 0},
        valid=pairs["valid"] + pairs["valid base"] == 2,
        run=range(len(pairs)),
    )
    return means(gaps, [*by, key], metrics)
