"""The headline of a report: which contender did best and by how much, in sentences."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from testbed.analysis.estimates import sampled_columns, swept_traces
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.comparisons import contender, other_choices
from testbed.analysis.report.lineup import of_the_headline, score_of
from testbed.analysis.report.tables import LATE_MARK, condition_label, definition, estimate, number
from testbed.analysis.stopping import samples_to_tell

MAX_NAMED = 5
_MAX_SUGGESTED = 10_000
"""A larger number of repeats is of no use to anyone, and is not named."""
_NO_GAP = 1e-6
"""A smaller difference is only the rounding of floats."""


def _in_a_sentence(metric: str) -> str:
    known = definition(metric)
    return known.title.replace("Linear", "linear") if known else metric


def ranking(results: ResultFrames, key: str) -> tuple[pd.DataFrame, str]:
    """Returns the contenders' means, the best first, and words for the conditions that they are compared on."""
    score = score_of(results)
    metrics = list(dict.fromkeys(["hit_rate", "ready_hit_rate", "bitrate_mbps", "stall_s", score]))
    metrics += [each for each in ("gave_up_rate", "live_latency_s") if each in results.summary]
    others = results.shared_conditions(key)
    every = results.means([*others, key], metrics)
    table = every[every["runs"] > 0]
    scope = "Means"
    if others:
        # Only conditions that every contender ran are compared, each with the same weight.
        complete = table.groupby(others, dropna=False)[key].transform("nunique") == table[key].nunique()
        if complete.any():
            table = table[complete]
        conditions = table[others].drop_duplicates()
        if not complete.any():
            scope = "Means over the conditions that each ran, which are not the same for all"
        elif len(conditions) > 1:
            scope = f"Means over {len(conditions)} conditions"
            if not complete.all():
                scope += " in which all of them ran"
        elif not complete.all():
            varying = other_choices(results, key) or others
            scope = f"Means for {condition_label(varying, conditions[varying].iloc[0])}, where all of them ran"
    late_runs = every.groupby(key, dropna=False)[["late_runs"]].sum()
    ranked = late_runs.join(table.groupby(key, dropna=False)[metrics].mean())
    ranked = ranked[ranked[score].notna() | (ranked["late_runs"] > 0)]
    return ranked.sort_values(score, ascending=False, kind="stable"), scope


def headline_systems(results: ResultFrames) -> tuple[ResultFrames, str]:
    """Returns the runs that the headline is about, with their systems apart, and the key that names those."""
    results = of_the_headline(results)
    key = contender(results)
    return results.systems_apart(key), key


def _in_words(row: pd.Series, score: str) -> str:
    """Puts one contender's row of the ranking into words."""
    if pd.isna(row[score]):
        text = "no result."
    else:
        hits = "hits unknown"
        if pd.notna(row.hit_rate):
            hits = f"{row.hit_rate:.1f} % hits ({row.ready_hit_rate:.1f} % ready)"
        text = (
            f"{hits}, {row.bitrate_mbps:.2f} Mbit/s, "
            f"{row.stall_s:.1f} s stalled, {_in_a_sentence(score)} {row[score]:.2f}."
        )
        if pd.notna(row.get("live_latency_s")):
            text += f" Live latency {row.live_latency_s:.2f} s."
        if row.get("gave_up_rate", 0) > 0:
            text += f" {row.gave_up_rate:.1f} % of its viewers gave up."
    if row.late_runs:
        text += f" {LATE_MARK} {row.late_runs:.0f} of its runs missed the deadline, and are left out."
    return text


def finding(results: ResultFrames) -> list[str]:
    """Returns the headline: a sentence for each of the best contenders, and then how clear the lead is."""
    if not results.summary["valid"].any():
        return ["No run is valid, so there is no finding."]
    results, key = headline_systems(results)
    if key == "folder" and other_choices(results, key):
        return _changes(results) or ["The folders have no condition in common, so there is no finding."]
    score = score_of(results)
    ranked, scope = ranking(results, key)
    sentences = []
    for name, row in ranked.head(MAX_NAMED).iterrows():
        sentences.append(f"{condition_label([key], [name])}: {_in_words(row, score)}")
    if len(ranked) > 1:
        sentences.append(f"{scope}, in order of {_in_a_sentence(score)}. {_on_intervals(results, key, score)}")
        sentences += _margin(results, key)
    return sentences


def _on_intervals(results: ResultFrames, key: str, score: str) -> str:
    """Says where the intervals are, or why there are none."""
    if results.means([key], [score])["samples"].max() > 1:
        return "The tables give the intervals."
    if len(results.summary.drop_duplicates(sampled_columns(results.summary))) > 1:
        return "The repeats are identical, and give no intervals."
    return "One repeat gives no intervals."


def _gap_in_words(results: ResultFrames, row: Mapping[str, Any]) -> str:
    """Puts a row of paired differences into words."""
    score = score_of(results)
    gap = row[score]
    half_width = row[f"{score}_ci"]
    text = f"{estimate(score, gap, half_width, row['late_runs'], '+')} in {_in_a_sentence(score)}"
    if row["samples"] < 2:
        return f"{text}, from one sample"
    text += f", over {row['samples']} samples"
    if abs(gap) <= half_width:
        text += ": no clear difference"
    return text


def _is_clear(row: Mapping[str, Any], metric: str) -> bool:
    """Tells whether a paired difference has an interval that leaves out zero."""
    return bool(abs(row[metric]) > _NO_GAP and abs(row[metric]) > row[f"{metric}_ci"])


def _on_hit_rate(results: ResultFrames, row: Mapping[str, Any]) -> str:
    """Returns a sentence to append to a difference that is not clear, if that of the hit rates is."""
    if _is_clear(row, score_of(results)) or not _is_clear(row, "hit_rate"):
        return ""
    gap = estimate("hit_rate", row["hit_rate"], row["hit_rate_ci"], row["late_runs"], "+")
    return f" The hit rate does differ clearly, by {gap} percentage points."


def _paired_metrics(results: ResultFrames) -> list[str]:
    """Returns the metrics that a sentence on a difference may speak of."""
    return list(dict.fromkeys([score_of(results), "hit_rate"]))


def _what_would_tell(results: ResultFrames, row: Mapping[str, Any]) -> str:
    """Returns a sentence to append to a difference that is not clear, on how large a study would make it so."""
    score = score_of(results)
    gap = row[score]
    half_width = row[f"{score}_ci"]
    if not _NO_GAP < abs(gap) <= half_width:
        return ""
    needed = samples_to_tell(gap, half_width, row["samples"])
    if swept_traces(results.summary):
        unit = "traces"
    else:
        unit = "repeats"
        # A repeat gives several samples if seeds are swept, and none if its run is invalid.
        repeats = results.summary.groupby(contender(results), dropna=False)["repeat"].nunique().min()
        needed = math.ceil(needed * repeats / row["samples"])
    if needed > _MAX_SUGGESTED:
        return f" A difference that small would take more than {_MAX_SUGGESTED:,} {unit} to tell from zero."
    # The estimate is rough, so it is rounded up to two digits.
    step = 10 ** max(len(str(needed)) - 2, 0)
    rounded = math.ceil(needed / step) * step
    return f" About {rounded:,} {unit} would tell this difference from zero, if it is truly that large."


def _changes(results: ResultFrames) -> list[str]:
    """Sets later folders against the first, condition by condition.

    A mean over the conditions would hide a change in one policy behind a baseline that has not changed.
    """
    score = score_of(results)
    first = results.summary["folder"].iloc[0]
    choices = other_choices(results, "folder")
    gaps = results.paired("folder", first, choices, _paired_metrics(results)).dropna(subset=score)
    gaps = gaps.sort_values(score, key=abs, ascending=False, kind="stable")
    sentences = []
    for row in gaps.head(MAX_NAMED).to_dict("records"):
        condition = condition_label(choices, [row[each] for each in choices])
        change = f"{condition}: in pairs, {row['folder']} minus {first} is {_gap_in_words(results, row)}."
        sentences.append(change + _what_would_tell(results, row) + _on_hit_rate(results, row))
    if len(gaps) > MAX_NAMED:
        sentences.append(f"These are the largest of {len(gaps)} changes. The table of differences has them all.")
    return sentences


def _range_over(results: ResultFrames, key: str, names: Sequence[Any], choices: list[str]) -> list[str]:
    """Says how the lead of the first of two contenders varies among the conditions that its mean pools."""
    score = score_of(results)
    gaps = results.paired(key, names[1], choices, [score])
    rows = gaps[gaps[key] == names[0]].dropna(subset=score).sort_values(score).to_dict("records")
    if len(rows) < 2:
        return []
    least, most = (
        f"{number(score, row[score], '+')} ({condition_label(choices, [row[each] for each in choices])})"
        for row in (rows[0], rows[-1])
    )
    return [f"That is a mean over {len(rows)} conditions, in which it goes from {least} to {most}."]


def best_two(results: ResultFrames, key: str) -> list[Any]:
    """Returns the best value of `key` and the next, or nothing if there are no such two. The systems must be apart."""
    if key in sampled_columns(results.summary):
        return []
    names = ranking(results, key)[0][score_of(results)].dropna().index[:2]
    if len(names) < 2 or names.hasnans:
        return []
    return list(names)


def _margin(results: ResultFrames, key: str) -> list[str]:
    """Sets the best value of `key` against the next. The systems must be apart."""
    names = best_two(results, key)
    if not names:
        return []
    best, second = (condition_label([key], [name]) for name in names)
    for row in results.paired(key, names[1], [], _paired_metrics(results)).to_dict("records"):
        if row[key] == names[0] and row["samples"] > 1:
            lead = f"In pairs, {best} minus {second} is {_gap_in_words(results, row)}."
            choices = other_choices(results, key)
            if choices:
                lead = " ".join([lead, *_range_over(results, key, names, choices)])
            return [lead + _what_would_tell(results, row) + _on_hit_rate(results, row)]
    return []


def margin(results: ResultFrames) -> list[str]:
    """Sets the best contender against the next, pair by pair, if there are enough pairs for an interval."""
    if not results.summary["valid"].any():
        return []
    results, key = headline_systems(results)
    if key == "folder" and other_choices(results, key):
        return _changes(results)
    return _margin(results, key)
