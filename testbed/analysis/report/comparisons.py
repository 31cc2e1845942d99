"""Policies and folders against one another, in pairs of runs that met the same traces and the same random draws."""

from collections.abc import Sequence

from testbed.analysis.estimates import sampled_columns
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.tables import ReportTable, condition_label, main_metrics, table_of, varying_conditions
from testbed.analysis.systems import names_systems
from testbed.planning.sweeping.dotted_keys import SYSTEM

_CONTENDERS = ("folder", SYSTEM, "prefetch", "cache.response", "edges.mode")
"""The conditions that a study is most likely to be about, the likeliest first."""
_MAX_NAMED = 3


def contender(results: ResultFrames) -> str:
    """Returns the condition whose values a report ranks and compares.

    An algorithm goes before any other setting, and a setting before traces and seeds, which are samples.
    """
    keys = varying_conditions(results)
    for key in _CONTENDERS:
        if key in keys:
            return key
    chosen = [key for key in keys if key not in sampled_columns(results.summary)]
    algorithms = [key for key in chosen if names_systems(key)]
    return (algorithms or chosen or keys)[-1]


def other_choices(results: ResultFrames, key: str) -> list[str]:
    """Returns the conditions that vary beside `key`, and were chosen and not drawn. The systems must be apart."""
    varying = [each for each in results.shared_conditions(key) if each in varying_conditions(results)]
    return [each for each in varying if each not in sampled_columns(results.summary)]


def _against_first(results: ResultFrames, key: str, name: str, unpooled: Sequence[str] = ()) -> list[ReportTable]:
    """Returns the table of each value of `key` less the first one, or none if there is no pair."""
    results = results.systems_apart(key)
    first = results.baseline(key)
    by = other_choices(results, key)
    by += [each for each in results.shared_conditions(key) if each in unpooled and each in varying_conditions(results)]
    metrics = list(main_metrics(results))
    if results.has_short_sessions:
        metrics += ["wasted_bytes", "gave_up_rate"]
    numbers = results.paired(key, first, by, metrics)
    title = f"Differences from {condition_label([key], [first])}"
    return [table_of(name, title, numbers, [*by, key], metrics, paired=True)] if len(numbers) else []


def of_folders(results: ResultFrames) -> list[ReportTable]:
    """Returns the table of each later folder against the first, where they share a condition."""
    if "folder" not in results.conditions:
        return []
    return _against_first(results, "folder", "differences", unpooled=sampled_columns(results.summary))


def _compares(results: ResultFrames, key: str) -> bool:
    """Tells whether a key has several values that were chosen, and not drawn."""
    return key not in sampled_columns(results.summary) and results.summary[key].nunique() > 1


def all_comparisons(results: ResultFrames) -> list[ReportTable]:
    """Returns the report's tables of paired differences."""
    key = contender(results)
    if key == "folder" or not _compares(results, key):
        return of_folders(results)
    return _against_first(results, key, "pairs")


def left_out(results: ResultFrames) -> list[str]:
    """Says which conditions are in no difference, because they have no partner."""
    key = contender(results)
    if not _compares(results, key):
        return []
    results = results.systems_apart(key)
    first = results.baseline(key)
    matched = [each for each in results.shared_conditions(key) if each in varying_conditions(results)]
    if not matched:
        return []
    conditions = results.summary[[*matched, key]].drop_duplicates()
    is_first = conditions[key] == first
    alike = is_first.groupby([conditions[each] for each in matched], dropna=False)
    # A group with only the baseline in it, or without the baseline, has no pair.
    alone = conditions[~alike.transform("any") | alike.transform("all")]
    if alone.empty:
        return []
    names = "; ".join(condition_label([*matched, key], row) for row in alone.to_numpy()[:_MAX_NAMED])
    if len(alone) > _MAX_NAMED:
        names += f"; and {len(alone) - _MAX_NAMED} more"
    baseline = condition_label([key], [first])
    return [f"The differences from {baseline} leave out what has no partner under the same conditions: {names}."]
