"""Whether the claims in a study's file hold.

A claim says that a metric is `higher` in one selection of runs than in a `lower` one. Either side may be a number
instead. The two are compared sample by sample, since the conditions of a repeat meet the same links. The claim holds
where the 95 % interval of the difference lies above zero. Further keys change the test:

- `for_each` makes a case of each combination of some conditions' values. The claim must hold in all cases, and is
  "held in part" if it does so in only some.
- `at_least` claims only that it is no lower. That holds if the interval rules out a shortfall of more than a margin.
- `times = 1.45` raises the lower side by 45 % of its mean's absolute value.
- `about` is the size that is claimed. The claim also fails if the whole interval lies below it.
- `beyond` names other conditions, whose own difference is to be exceeded.
"""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, Literal, NamedTuple

import pandas as pd

from testbed.analysis.estimates import LATE, draws, half_width, samples
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.tables import LATE_MARK, estimate, number, select

_MARGIN = 0.05
"""The share by which a thing may be lower, and still be "at least as high". The figure is our choice."""
_ROUNDING = 1e-9
"""A difference that is smaller than this is taken for an error of floating-point arithmetic."""

_Claim = Mapping[str, Any]


class Verdict(NamedTuple):
    """Whether a claim held, and why."""

    claim: str
    verdict: str
    evidence: str


class _Case(NamedTuple):
    """The test of a claim under one combination of conditions."""

    points: Literal["for", "against", "neither"]
    """Which way the interval of the difference points."""
    held: bool
    evidence: str
    has_interval: bool
    """Whether the runs are several samples, and not identical repeats."""
    has_late_runs: bool


def _by_sample(summary: pd.DataFrame, where: Mapping[str, Any], metric: str) -> pd.Series:
    """Returns the mean of the selected valid runs in each draw, which is a repeat or a trace: see `draws`."""
    rows = select(summary, where)
    return rows[metric].astype(float).where(rows["valid"]).groupby(draws(rows)).mean()


def _sides(summary: pd.DataFrame, claim: _Claim, where: dict[str, Any]) -> tuple[pd.Series, pd.Series]:
    """Returns the higher and the lower side in each draw. A number stands in each draw that the other side has."""
    higher = claim["higher"]
    lower = claim["lower"]
    if not isinstance(higher, dict):
        low = _by_sample(summary, where | lower, claim["metric"])
        return 0 * low + higher, low
    high = _by_sample(summary, where | higher, claim["metric"])
    if not isinstance(lower, dict):
        return high, 0 * high + lower
    return high, _by_sample(summary, where | lower, claim["metric"])


def _selections(summary: pd.DataFrame, claim: _Claim, where: dict[str, Any]) -> list[pd.DataFrame]:
    """Returns each selection of rows that a case rests on."""
    selections = []
    for conditions in where, where | claim.get("beyond", {}):
        for side in claim["higher"], claim["lower"]:
            if isinstance(side, dict):
                selections.append(select(summary, conditions | side))
    return selections


def _test_case(summary: pd.DataFrame, claim: _Claim, where: dict[str, Any]) -> _Case | None:
    """Tests a claim under these conditions. Returns None if there are too few pairs."""
    metric = claim["metric"]
    high, measured_low = _sides(summary, claim, where)
    # Samples may lie on both sides of zero, so it is the sign of their mean that tells which way is up.
    low = measured_low * (1 + (claim.get("times", 1) - 1) * math.copysign(1, measured_low.mean()))
    if "beyond" in claim:
        other_high, other_low = _sides(summary, claim, where | claim["beyond"])
        high = high - low
        low = other_high - other_low
    gaps = (high - low).dropna()
    if len(gaps) < 2:
        return None
    gap = gaps.mean()
    error = float(half_width(gaps.std(), len(gaps))) + _ROUNDING

    points: Literal["for", "against", "neither"] = "neither"
    if gap + error < claim.get("about", 0):
        points = "against"
    elif gap > error:
        points = "for"
    held = points == "for"
    if claim.get("at_least"):
        held = gap - error >= -_MARGIN * abs(low.mean()) - 2 * _ROUNDING

    selections = _selections(summary, claim, where)
    has_interval = any(samples(rows[rows["valid"]]).nunique() > 1 for rows in selections)
    unit = " MB" if metric.endswith("_bytes") else ""
    against = f"{number(metric, low.mean())}{unit}"
    if "times" in claim:
        against = f"the {against} that it takes (from {number(metric, measured_low.mean())}{unit})"
    difference = estimate(metric, gap, error if has_interval else math.nan)
    return _Case(
        points=points,
        held=held,
        evidence=f"It is {number(metric, high.mean())} against {against}, a difference of {difference}.",
        has_interval=has_interval,
        has_late_runs=any(rows[LATE].any() for rows in selections),
    )


def _evidence(claim: _Claim, cases: list[_Case]) -> str:
    """Gives the figures of a single case, or counts several."""
    if len(cases) == 1:
        text = cases[0].evidence
    else:
        points = [case.points for case in cases]
        text = (
            f"Of {len(cases)} cases, {points.count('for')} are for it, {points.count('against')} against it, "
            f"and {points.count('neither')} show no difference."
        )
    if claim.get("at_least"):
        held = sum(case.held for case in cases)
        text += f" In {held} of {len(cases)}, a shortfall of {100 * _MARGIN:g} % is ruled out."
    without_interval = sum(not case.has_interval for case in cases)
    if without_interval:
        subject = "It" if len(cases) == 1 else f"In {without_interval} of them it"
        text += f" {subject} rests on one sample with no interval, as the repeats are identical."
    if any(case.has_late_runs for case in cases):
        text += f" {LATE_MARK} This leaves out runs that missed their deadline."
    return text


def _judge(results: ResultFrames, claim: _Claim) -> Verdict:
    where = results.study["layout"].get("where", {}) | claim.get("where", {})
    varied = claim.get("for_each", {})
    cases = []
    for values in product(*varied.values()):
        case = _test_case(results.study_rows, claim, where | dict(zip(varied, values, strict=True)))
        if case is None:
            return Verdict(claim["text"], "not tested", "It needs two valid runs or more of each condition.")
        cases.append(case)
    if all(case.held for case in cases):
        verdict = "held"
    elif any(case.held for case in cases):
        verdict = "held in part"
    else:
        verdict = "not held"
    return Verdict(claim["text"], verdict, _evidence(claim, cases))


def verdicts(results: ResultFrames) -> list[Verdict]:
    """Judges each of the study's claims."""
    return [_judge(results, claim) for claim in results.study["layout"].get("claims", [])]
