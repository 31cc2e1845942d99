"""What the results show, in sentences, and whether a paper's claims hold."""

import math
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from testbed.analysis.estimates import LATE, draws, half_width, sampled_columns, samples
from testbed.analysis.report.comparisons import contender, other_choices
from testbed.analysis.report.tables import LATE_MARK, condition_label, estimate, number, select
from testbed.analysis.results import Results
from testbed.analysis.run_rows import METRICS

_MAX_NAMED = 5
_MARGIN = 0.05
"""The share by which a thing may be lower, and still be "at least as high"."""


class Verdict(NamedTuple):
    """Whether a claim held, and why."""

    claim: str
    verdict: str
    evidence: str


def _score(results: Results) -> tuple[str, str]:
    """The metric that ranks, and its name within a sentence."""
    score = results.study["layout"].get("score", "qoe_lin")
    return score, METRICS[score].replace("Linear", "linear")


def _ranking(results: Results, key: str) -> tuple[pd.DataFrame, str]:
    """The contenders, the best first, and words for the conditions that they are compared on."""
    score = _score(results)[0]
    metrics = list(dict.fromkeys(["hit_rate", "ready_hit_rate", "bitrate_mbps", "stall_s", score]))
    metrics += [each for each in ("gave_up_rate", "live_latency_s") if each in results.summary]
    others = results.shared_conditions(key)
    every = results.means([*others, key], metrics)
    table, scope = every[every["runs"] > 0], "Means"
    if others:
        # Only conditions that every contender ran are compared, each with the same weight.
        complete = table.groupby(others, dropna=False)[key].transform("nunique") == table[key].nunique()
        table = table[complete] if complete.any() else table
        conditions = table[others].drop_duplicates()
        if not complete.any():
            scope = "Means over the conditions that each ran, which are not the same for all"
        elif len(conditions) > 1:
            scope = f"Means over {len(conditions)} conditions" + " in which all of them ran" * (not complete.all())
        elif not complete.all():
            varying = other_choices(results, key) or others
            scope = f"Means for {condition_label(varying, conditions[varying].iloc[0])}, where all of them ran"
    ranked = (
        every.groupby(key, dropna=False)[["late_runs"]].sum().join(table.groupby(key, dropna=False)[metrics].mean())
    )
    ranked = ranked[ranked[score].notna() | (ranked["late_runs"] > 0)]
    return ranked.sort_values(score, ascending=False, kind="stable"), scope


def _headline_systems(results: Results) -> tuple[Results, str]:
    """Returns the runs that the headline is about, with their systems apart, and the key that names those."""
    chosen = select(results.summary, results.study["layout"].get("where", {}))
    if chosen["valid"].any():
        results = replace(results, summary=chosen)
    key = contender(results)
    return results.systems_apart(key), key


def finding(results: Results) -> list[str]:
    if not results.summary["valid"].any():
        return ["No run is valid, so there is no finding."]
    results, key = _headline_systems(results)
    if key == "folder" and other_choices(results, key):
        return _changes(results) or ["The folders have no condition in common, so there is no finding."]
    (score, words), (ranked, scope) = _score(results), _ranking(results, key)
    sentences = []
    for name, row in ranked.head(_MAX_NAMED).iterrows():
        figures = (
            f"{row.hit_rate:.1f} % hits ({row.ready_hit_rate:.1f} % ready), {row.bitrate_mbps:.2f} Mbit/s, "
            f"{row.stall_s:.1f} s stalled, {words} {row[score]:.2f}."
        )
        figures += f" Live latency {row.live_latency_s:.2f} s." if pd.notna(row.get("live_latency_s")) else ""
        figures += f" {row.gave_up_rate:.1f} % of its viewers gave up." if row.get("gave_up_rate", 0) > 0 else ""
        late = f" {LATE_MARK} {row.late_runs:.0f} of its runs missed the deadline, and are left out." * bool(
            row.late_runs
        )
        sentences.append(f"{condition_label([key], [name])}: {'no result.' if pd.isna(row[score]) else figures}{late}")
    if len(ranked) > 1:
        sentences += [f"{scope}, in order of {words}. {_on_intervals(results, key, score)}", *_margin(results, key)]
    return sentences


def _on_intervals(results: Results, key: str, score: str) -> str:
    if results.means([key], [score])["samples"].max() > 1:
        return "The tables give the intervals."
    if len(results.summary.drop_duplicates(sampled_columns(results.summary))) > 1:
        return "The repeats are identical, and give no intervals."
    return "One repeat gives no intervals."


def _gap_in_words(results: Results, row: Mapping[str, Any]) -> str:
    """Puts a row of paired differences into words."""
    score, words = _score(results)
    gap, doubt = row[score], row[f"{score}_ci"]
    figure = f"{estimate(score, gap, doubt, row['late_runs'], '+')} in {words}"
    if row["samples"] < 2:
        return f"{figure}, from one sample"
    return f"{figure}, over {row['samples']} samples{': no clear difference' * (abs(gap) <= doubt)}"


def _changes(results: Results) -> list[str]:
    """Sets later folders against the first, condition by condition.

    A mean over the conditions would hide a change in one policy behind a baseline that has not changed.
    """
    score = _score(results)[0]
    first = results.summary["folder"].iloc[0]
    choices = other_choices(results, "folder")
    gaps = results.paired("folder", first, choices, [score]).dropna(subset=score)
    gaps = gaps.sort_values(score, key=abs, ascending=False, kind="stable")
    sentences = []
    for row in gaps.head(_MAX_NAMED).to_dict("records"):
        condition = condition_label(choices, [row[each] for each in choices])
        sentences.append(f"{condition}: in pairs, {row['folder']} minus {first} is {_gap_in_words(results, row)}.")
    if len(gaps) > _MAX_NAMED:
        sentences.append(f"These are the largest of {len(gaps)} changes. The table of differences has them all.")
    return sentences


def _range_over(results: Results, key: str, names: Sequence[Any], choices: list[str]) -> list[str]:
    """Says how the lead of the first of two contenders varies among the conditions that its mean pools."""
    score = _score(results)[0]
    gaps = results.paired(key, names[1], choices, [score])
    rows = gaps[gaps[key] == names[0]].dropna(subset=score).sort_values(score).to_dict("records")
    if len(rows) < 2:
        return []
    least, most = (
        f"{number(score, row[score], '+')} ({condition_label(choices, [row[each] for each in choices])})"
        for row in (rows[0], rows[-1])
    )
    return [f"That is a mean over {len(rows)} conditions, in which it goes from {least} to {most}."]


def _margin(results: Results, key: str) -> list[str]:
    score = _score(results)[0]
    if key in sampled_columns(results.summary):
        return []
    names = _ranking(results, key)[0][score].dropna().index[:2]
    if len(names) < 2 or names.hasnans:
        return []
    best, second = (condition_label([key], [name]) for name in names)
    for row in results.paired(key, names[1], [], [score]).to_dict("records"):
        if row[key] == names[0] and row["samples"] > 1:
            lead = f"In pairs, {best} minus {second} is {_gap_in_words(results, row)}."
            choices = other_choices(results, key)
            return [" ".join([lead, *(_range_over(results, key, names, choices) if choices else ())])]
    return []


def margin(results: Results) -> list[str]:
    """The best contender against the next, pair by pair, if there are enough pairs for an interval."""
    if not results.summary["valid"].any():
        return []
    results, key = _headline_systems(results)
    if key == "folder" and other_choices(results, key):
        return _changes(results)
    return _margin(results, key)


def _by_sample(results: Results, where: Mapping[str, Any], metric: str) -> pd.Series:
    rows = select(results.summary, where)
    return rows[metric].astype(float).where(rows["valid"]).groupby(draws(rows)).mean()


def _has_samples(results: Results, where: Mapping[str, Any]) -> bool:
    """Tells whether these runs are several samples, and not one run or identical repeats of it."""
    rows = select(results.summary, where)
    return bool(samples(rows[rows["valid"]]).nunique() > 1)


def _sides(results: Results, claim: Mapping[str, Any], where: dict[str, Any]) -> list[pd.Series]:
    """The higher and the lower. One may be a number."""
    sides = [claim["higher"], claim["lower"]]
    found = {
        at: _by_sample(results, where | side, claim["metric"])
        for at, side in enumerate(sides)
        if isinstance(side, dict)
    }
    return [found[at] if at in found else 0 * found[1 - at] + side for at, side in enumerate(sides)]


def _compare(results: Results, claim: Mapping[str, Any]) -> Verdict:
    """The two sides are compared sample by sample, since the conditions of a repeat meet the same links.

    A claim holds where the interval of the difference lies above zero; with `at_least`, above a small margin
    below zero, so that noise cannot make it hold.
    `times` multiplies the lower side, and raises a negative one by as much.
    With `about`, the difference must also reach that size.
    `beyond` names other conditions, whose own difference is to be exceeded.
    """
    metric, varied = claim["metric"], claim.get("for_each", {})
    outcomes, held, evidence, late = [], [], "", False
    unsampled = 0
    for values in product(*varied.values()):
        where = (
            results.study["layout"].get("where", {}) | claim.get("where", {}) | dict(zip(varied, values, strict=True))
        )
        high, low = _sides(results, claim, where)
        sides = [side for side in (claim["higher"], claim["lower"]) if isinstance(side, dict)]
        places = [where, where | claim.get("beyond", {})]
        late |= any(select(results.summary, place | side)[LATE].any() for place in places for side in sides)
        measured, low = low, low + low.abs() * (claim.get("times", 1) - 1)
        if "beyond" in claim:
            high, low = high - low, operator.sub(*_sides(results, claim, where | claim["beyond"]))
        gaps = (high - low).dropna()
        if len(gaps) < 2:
            return Verdict(claim["text"], "not tested", "It needs two valid runs or more of each condition.")
        is_sampled = any(_has_samples(results, place | side) for place in places for side in sides)
        unsampled += not is_sampled
        gap, doubt = gaps.mean(), float(half_width(gaps.std(), len(gaps))) + 1e-9
        outcomes.append(-1 if gap + doubt < claim.get("about", 0) else int(gap > doubt))
        held.append(gap - doubt >= -_MARGIN * abs(low.mean()) - 2e-9 if claim.get("at_least") else outcomes[-1] == 1)
        unit = " MB" if metric.endswith("_bytes") else ""
        against = f"{number(metric, low.mean())}{unit}"
        if "times" in claim:
            against = f"the {against} that it takes (from {number(metric, measured.mean())}{unit})"
        evidence = f"It is {number(metric, high.mean())} against {against}, "
        evidence += f"a difference of {estimate(metric, gap, doubt if is_sampled else math.nan)}."
    if len(outcomes) > 1:
        evidence = f"Of {len(outcomes)} cases, {outcomes.count(1)} are for it, {outcomes.count(-1)} against it, "
        evidence += f"and {outcomes.count(0)} show no difference."
    if claim.get("at_least"):
        evidence += f" In {sum(held)} of {len(held)}, a shortfall of {100 * _MARGIN:g} % is ruled out."
    if unsampled:
        cases = "It" if len(outcomes) == 1 else f"In {unsampled} of them it"
        evidence += f" {cases} rests on one sample with no interval, as the repeats are identical."
    if late:
        evidence += f" {LATE_MARK} This leaves out runs that missed their deadline."
    return Verdict(claim["text"], "held" if all(held) else "held in part" if any(held) else "not held", evidence)


def verdicts(results: Results) -> list[Verdict]:
    return [_compare(results, claim) for claim in results.study["layout"].get("claims", [])]
