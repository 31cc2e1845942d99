"""What the results show, in sentences, and whether a paper's claims hold."""

import operator
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import pandas as pd

from testbed.analysis.metrics import METRICS
from testbed.analysis.results import Results, half_width
from testbed.report.tables import condition_label, estimate, number, select, telling_columns

_MOST_NAMED = 5
_CONTENDERS = "folder", "prefetch", "cache.response", "edges.mode"
"""The headline ranks the first of these that varies."""


class Verdict(NamedTuple):
    claim: str
    verdict: str
    evidence: str


def finding(results: Results) -> list[str]:
    summary = results.summary[results.summary["valid"]]
    if summary.empty:
        return ["No run is valid, so there is no finding."]
    keys = telling_columns(results)
    key = next((each for each in _CONTENDERS if each in keys), keys[-1])
    # Having no cache is one more contender, not one more condition.
    others = [each for each in keys if each != key and not (key == "prefetch" and each == "cache.kind")]
    others = [each for each in others if summary.groupby(each, dropna=False)[key].nunique().max() > 1]
    score = results.study["layout"].get("score", "qoe_lin")
    words, metrics = METRICS[score].replace("Linear", "linear"), ["hit_rate", "bitrate_mbps", "stall_s", score]
    table = results.means([*others, key], metrics)
    table = table[table["runs"] > 0]
    conditions = 1
    if others:
        # Only conditions that every contender ran are compared, each with the same weight.
        complete = table.groupby(others, dropna=False)[key].transform("nunique") == table[key].nunique()
        table = table[complete] if complete.any() else table
        conditions = len(table.drop_duplicates(others))
    ranked = table.groupby(key, dropna=False)[metrics].mean()
    ranked = ranked.sort_values(score, ascending=False, kind="stable")
    sentences = [
        f"{condition_label([key], [name])}: {row.hit_rate:.1f} % hits, {row.bitrate_mbps:.2f} Mbit/s, "
        f"{row.stall_s:.1f} s stalled, {words} {row[score]:.2f}."
        for name, row in ranked.head(_MOST_NAMED).iterrows()
    ]
    if len(ranked) > 1:
        scope = f"Means over {conditions} conditions" if conditions > 1 else "Means"
        sentences.append(f"{scope}, in order of {words}. The tables give the intervals.")
    return sentences


def _by_repeat(results: Results, where: Mapping[str, Any], metric: str) -> pd.Series:
    rows = select(results.summary[results.summary["valid"]], where)
    return rows.groupby("repeat")[metric].mean().astype(float)


def _sides(results: Results, claim: Mapping[str, Any], where: dict[str, Any]) -> list[pd.Series]:
    """The higher and the lower. One may be a number."""
    sides = [claim["higher"], claim["lower"]]
    found = {
        at: _by_repeat(results, where | side, claim["metric"])
        for at, side in enumerate(sides)
        if isinstance(side, dict)
    }
    return [found[at] if at in found else 0 * found[1 - at] + side for at, side in enumerate(sides)]


def _compare(results: Results, claim: Mapping[str, Any]) -> Verdict:
    """The two sides are compared repeat by repeat, since a repeat's conditions meet the same links.

    A claim holds where the interval of the difference lies above zero; with `at_least`, where it does not lie below.
    `times` multiplies the lower side, and raises a negative one by as much.
    With `about`, the difference must also reach that size.
    `beyond` names other conditions, whose own difference is to be exceeded.
    """
    metric, varied = claim["metric"], claim.get("for_each", {})
    outcomes, evidence = [], ""
    for values in product(*varied.values()):
        where = (
            results.study["layout"].get("where", {}) | claim.get("where", {}) | dict(zip(varied, values, strict=True))
        )
        high, low = _sides(results, claim, where)
        measured, low = low, low + low.abs() * (claim.get("times", 1) - 1)
        if "beyond" in claim:
            high, low = high - low, operator.sub(*_sides(results, claim, where | claim["beyond"]))
        gaps = (high - low).dropna()
        if len(gaps) < 2:
            return Verdict(claim["text"], "not tested", "It needs two valid runs or more of each condition.")
        gap, doubt = gaps.mean(), float(half_width(gaps.std(), len(gaps))) + 1e-9
        outcomes.append(-1 if gap + doubt < claim.get("about", 0) else int(gap > doubt))
        unit = " MB" if metric.endswith("_bytes") else ""
        against = f"{number(metric, low.mean())}{unit}"
        if "times" in claim:
            against = f"the {against} that it takes (from {number(metric, measured.mean())}{unit})"
        evidence = f"It is {number(metric, high.mean())} against {against}, "
        evidence += f"a difference of {estimate(metric, gap, doubt)}."
    held = [outcome >= (0 if claim.get("at_least") else 1) for outcome in outcomes]
    if len(outcomes) > 1:
        evidence = f"Of {len(outcomes)} cases, {outcomes.count(1)} are for it, {outcomes.count(-1)} against it, "
        evidence += f"and {outcomes.count(0)} show no difference."
    return Verdict(claim["text"], "held" if all(held) else "held in part" if any(held) else "not held", evidence)


def verdicts(results: Results) -> list[Verdict]:
    return [_compare(results, claim) for claim in results.study["layout"].get("claims", [])]


def cautions(results: Results) -> list[str]:
    runs, notes = results.runs.values(), list(results.study["layout"].get("notes", []))
    if invalid := sum(not run["valid"] for run in runs):
        notes.append(f"{invalid} of {len(runs)} runs are invalid, and enter no mean.")
    if len(runs) < results.study["runs"]:
        notes.append(f"{results.study['runs'] - len(runs)} of {results.study['runs']} runs have not been done.")
    if retried := sum(bool(run["earlier_attempts"]) and run["valid"] for run in runs):
        notes.append(f"{retried} of {len(runs)} runs fell behind at first, and were done again with less load.")
    assumed = {each for run in runs for each in run.get("assumed_delays_s", {}).items()}
    notes += [
        f"The flooded link {link} states no delay, so {1000 * delay_s:g} ms each way is assumed."
        for link, delay_s in sorted(assumed)
    ]
    if any(run.get("tcp_timers") == "minimum scaled" for run in runs):
        notes.append(
            "This kernel cannot scale TCP's longest retransmission timer (Linux 6.15 can). Above speed 1, recovery "
            "from a long flood or outage may be too slow; confirm such results with --clock virtual."
        )
    if any(run.get("tcp_timers") == "unscaled" for run in runs):
        notes.append(
            "Real hosts' TCP timers and own delays do not scale with the speed; confirm results with --speed 1."
        )
    if unshaped := sorted({name for run in runs for name in run.get("unshaped_links", ())}):
        notes.append(
            f"The inventory names no interface for {', '.join(unshaped[:6])}, so the scenario's rates do not apply."
        )
    if any(
        run.get("hosts") and run["congestion_control"] != run["scenario"]["topology"]["congestion_control"]
        for run in runs
    ):
        notes.append("The hosts' congestion control is not the scenario's. It was left as it is.")
    return notes
