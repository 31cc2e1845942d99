"""Policies and folders against one another, in pairs of runs that met the same traces and the same luck."""

from collections.abc import Sequence

from testbed.analysis.estimates import sampled_columns
from testbed.analysis.results import Results
from testbed.report.tables import Table, condition_label, main_metrics, table_of, telling_columns

_CONTENDERS = "folder", "prefetch", "cache.response", "edges.mode"


def contender(results: Results) -> str:
    """The condition whose values a report ranks and compares."""
    keys = telling_columns(results)
    return next((each for each in _CONTENDERS if each in keys), keys[-1])


def _against_first(results: Results, key: str, name: str, pooled: Sequence[str] = ()) -> list[Table]:
    results = results.variants_apart(key)
    first = results.summary[key].iloc[0]
    by = [each for each in results.shared_conditions(key) if each in telling_columns(results) and each not in pooled]
    metrics = [*main_metrics(results), *(("wasted_bytes", "gave_up_rate") if results.has_short_sessions else ())]
    numbers = results.differences(key, first, by, metrics)
    title = f"Differences from {condition_label([key], [first])}"
    return [table_of(name, title, numbers, [*by, key], metrics, paired=True)] if len(numbers) else []


def of_folders(results: Results) -> list[Table]:
    """Each later folder against the first, where they share a condition."""
    return _against_first(results, "folder", "differences") if "folder" in results.conditions else []


def all_comparisons(results: Results) -> list[Table]:
    key = contender(results)
    if key == "folder" or key in sampled_columns(results.summary) or results.summary[key].nunique() < 2:
        return of_folders(results)
    return _against_first(results, key, "pairs", sampled_columns(results.summary))
