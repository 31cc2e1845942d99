"""What the results show, in sentences, and whether a paper's claims hold."""

import operator
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from testbed.analysis.estimates import LATE, half_width, sampled_columns, samples
from testbed.analysis.metrics import METRICS
from testbed.analysis.results import Results
from testbed.report.comparisons import contender
from testbed.report.tables import LATE_MARK, condition_label, estimate, number, select

_MOST_NAMED = 5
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


def _ranking(results: Results) -> tuple[pd.DataFrame, str]:
    """The contenders, the best first, and words for the conditions that they are compared on."""
    key, score = contender(results), _score(results)[0]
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
        if len(conditions) > 1:
            scope = f"Means over {len(conditions)} conditions"
        elif complete.any() and not complete.all():
            scope = f"Means for {condition_label(others[:1], conditions.iloc[0][:1])}, where all of them ran"
    ranked = (
        every.groupby(key, dropna=False)[["late_runs"]].sum().join(table.groupby(key, dropna=False)[metrics].mean())
    )
    ranked = ranked[ranked[score].notna() | (ranked["late_runs"] > 0)]
    return ranked.sort_values(score, ascending=False, kind="stable"), scope


def finding(results: Results) -> list[str]:
    if not results.summary["valid"].any():
        return ["No run is valid, so there is no finding."]
    results = results.variants_apart(key := contender(results))
    (score, words), (ranked, scope) = _score(results), _ranking(results)
    sentences = []
    for name, row in ranked.head(_MOST_NAMED).iterrows():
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
        sampled = len(results.summary.drop_duplicates(sampled_columns(results.summary))) > 1
        doubt = "The tables give the intervals." if sampled else "One repeat gives no intervals."
        sentences += [f"{scope}, in order of {words}. {doubt}", *margin(results)]
    return sentences


def margin(results: Results) -> list[str]:
    """The best contender against the next, pair by pair, if there are enough pairs for an interval."""
    results = results.variants_apart(key := contender(results))
    score, words = _score(results)
    if not results.summary["valid"].any() or key in sampled_columns(results.summary):
        return []
    names = _ranking(results)[0][score].dropna().index[:2]
    if len(names) < 2 or names.hasnans:
        return []
    best, second = (condition_label([key], [name]) for name in names)
    for row in results.differences(key, names[1], metrics=[score]).to_dict("records"):
        gap, doubt = row[score], row[f"{score}_ci"]
        if row[key] == names[0] and row["samples"] > 1:
            figure = f"{estimate(score, gap, doubt, row['late_runs'], '+')} in {words}, over {row['samples']} samples"
            return [f"In pairs, {best} minus {second} is {figure}{': no clear difference' * (abs(gap) <= doubt)}."]
    return []


def _by_sample(results: Results, where: Mapping[str, Any], metric: str) -> pd.Series:
    rows = select(results.summary, where)
    return rows[metric].astype(float).where(rows["valid"]).groupby(samples(rows)).mean()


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
        gap, doubt = gaps.mean(), float(half_width(gaps.std(), len(gaps))) + 1e-9
        outcomes.append(-1 if gap + doubt < claim.get("about", 0) else int(gap > doubt))
        held.append(gap - doubt >= -_MARGIN * abs(low.mean()) - 2e-9 if claim.get("at_least") else outcomes[-1] == 1)
        unit = " MB" if metric.endswith("_bytes") else ""
        against = f"{number(metric, low.mean())}{unit}"
        if "times" in claim:
            against = f"the {against} that it takes (from {number(metric, measured.mean())}{unit})"
        evidence = f"It is {number(metric, high.mean())} against {against}, "
        evidence += f"a difference of {estimate(metric, gap, doubt)}."
    if len(outcomes) > 1:
        evidence = f"Of {len(outcomes)} cases, {outcomes.count(1)} are for it, {outcomes.count(-1)} against it, "
        evidence += f"and {outcomes.count(0)} show no difference."
    if claim.get("at_least"):
        evidence += f" In {sum(held)} of {len(held)}, a shortfall of {100 * _MARGIN:g} % is ruled out."
    if late:
        evidence += f" {LATE_MARK} This leaves out runs that missed their deadline."
    return Verdict(claim["text"], "held" if all(held) else "held in part" if any(held) else "not held", evidence)


def verdicts(results: Results) -> list[Verdict]:
    return [_compare(results, claim) for claim in results.study["layout"].get("claims", [])]
