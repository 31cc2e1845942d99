"""Names what a comparison sets side by side, so that nothing which differs in a setting is pooled or dropped.

Runs are compared in pairs that differ in one key, such as the prefetch policy, and agree in all others. That is enough
where a sweep crosses every value with every other. But one part of a study may give its policy an eviction rule that
the baseline never has. That rule then belongs to the system under test, and goes into its name:
`basic (eviction=fifo)`. A system that the user has named keeps its name, unless it stands for several set-ups.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from testbed.analysis.estimates import sampled_columns, shared
from testbed.planning.sweeping.dotted_keys import SYSTEM
from testbed.scenario.plugin_kinds import REGISTRIES


class Systems(NamedTuple):
    """The systems among a summary's rows."""

    names: list[Any]
    """One for each row."""
    columns: list[str]
    """The conditions that the names stand for, and in which a pair need therefore not agree."""


def names_systems(column: str) -> bool:
    """Tells whether a condition's values are named systems, or algorithms such as ABRs and a cache's policies."""
    return column == SYSTEM or (column.rpartition(".")[2] in REGISTRIES and "_options." not in column)


def _is_of_the_cache(column: str) -> bool:
    return column in ("prefetch", SYSTEM) or column.startswith(("cache.", "edges.")) or ".cache." in column


def _is_own_option(summary: pd.DataFrame, key: str, column: str) -> bool:
    """Tells whether the column is an option of the compared key that only some runs were given."""
    full_key = "cache.prefetch" if key == "prefetch" else key
    return column.startswith(f"{full_key}_options.") and bool(summary[column].isna().any())


def _belongs_to_systems(summary: pd.DataFrame, key: str, baseline: Any, column: str) -> bool:
    """Tells whether a condition is a part of what is compared, and not a circumstance that pairs must share."""
    # A column is not shared if no two values of the key have a value of it in common.
    if _is_own_option(summary, key, column) or not shared(summary, [column], key):
        return True
    if (key, column) == ("prefetch", "cache.kind"):
        # Having another cache, or none, is one more policy.
        return True
    is_baseline = summary[key] == baseline
    values = summary[column]
    has_no_partner = not (values.isin(values[is_baseline]) & values.isin(values[~is_baseline])).all()
    return has_no_partner and _is_of_the_cache(key) and _is_of_the_cache(column)


def _worth_naming(summary: pd.DataFrame, key: str, baseline: Any, column: str, is_set: pd.Series) -> pd.Series:
    """Tells for each row whether its name must show its value. One variant of each policy may keep its plain name."""
    values = summary[column]
    by_policy = summary[key].astype(str)
    if _is_own_option(summary, key, column):
        return values.notna()
    has_several = values.groupby(by_policy).transform("nunique", dropna=False) > 1
    if key in ("folder", SYSTEM) or column in ("prefetch", SYSTEM):
        return has_several
    if column == "cache.kind":
        return (values != "testbed") & (has_several | (values != "none"))
    usual = next(iter(values[summary[key] == baseline]), None)
    has_other_unset = (~is_set & (values != usual)).groupby(by_policy).transform("any")
    return values.notna() & is_set & ((values != usual) | has_other_unset)


def _short(column: str, value: Any) -> str:
    """Returns a setting as a system's name shows it, such as `eviction=fifo`."""
    name = column if ".cache." in column else column.removeprefix("cache.").rpartition("_options.")[2]
    return f"{name}={str(value).removesuffix('.0')}"


def systems_in(
    summary: pd.DataFrame, key: str, baseline: Any, conditions: Sequence[str], unset: Mapping[str, Collection[str]]
) -> Systems:
    """Finds the systems for a comparison of `key` against `baseline`.

    `unset` has for each run the conditions that only other parts of its study set. Their values are its defaults.
    """
    varying = [each for each in conditions if each != key and summary[each].nunique(dropna=False) > 1]
    chosen = [each for each in varying if each not in sampled_columns(summary)]
    columns = [each for each in chosen if _belongs_to_systems(summary, key, baseline, each)]
    words: list[list[str]] = [[] for _ in range(len(summary))]
    for column in columns:
        is_set = pd.Series([column not in unset.get(run, ()) for run in summary["run"]], summary.index)
        is_named = _worth_naming(summary, key, baseline, column, is_set)
        for own, named, value in zip(words, is_named, summary[column], strict=True):
            if named:
                own.append(_short(column, value))
    names = []
    for name, own in zip(summary[key], words, strict=True):
        names.append(f"{name} ({', '.join(own)})" if own else name)
    return Systems(names, columns)
