"""The verdicts on a study's claims, and which conditions a report compares."""

import pandas as pd
import pytest

from testbed.accounting.metrics import METRICS
from testbed.analysis.frames import ResultFrames
from testbed.analysis.report.claims import verdicts
from testbed.analysis.report.comparisons import all_comparisons, contender, left_out, other_choices

NEW_ABOVE_OLD = {"text": "", "metric": "mos", "higher": {"prefetch": "new"}, "lower": {"prefetch": "old"}}


def runs(old, new, rate=1):
    """Returns a run of each policy for each repeat. A score of None is a run that missed its deadline."""
    rows = []
    for policy, scores in ("old", old), ("new", new):
        for repeat, score in enumerate(scores, 1):
            labels = {"prefetch": policy, "rate": rate, "repeat": repeat, "run": f"{policy} {rate} {repeat}"}
            is_late = score is None
            rows.append(labels | {"valid": not is_late, "missed_deadline": is_late, "mos": -99 if is_late else score})
    return rows


def judged(rows, **claim):
    study = {"swept": ["rate"], "layout": {"claims": [NEW_ABOVE_OLD | claim]}}
    (verdict,) = verdicts(ResultFrames(pd.DataFrame(rows), pd.DataFrame(), {}, study))
    return verdict


# Two differences that are 0.2 apart have a half-width of 12.706 times 0.1.
@pytest.mark.parametrize(
    ("old", "new", "claim", "verdict"),
    [
        ([1, 5], [2.2, 6.4], {}, "held"),
        ([1, 5], [2.1, 6.3], {}, "not held"),
        ([1, 5], [1 + 1e-12, 5 + 1e-12], {}, "not held"),
        ([1, 5], [2.2, 6.4], {"about": 2.5}, "held"),
        ([1, 5], [2.2, 6.4], {"about": 2.6}, "not held"),
        ([10, 30], [9, 29], {"at_least": True}, "held"),
        ([10, 30], [8.9, 28.9], {"at_least": True}, "not held"),
        ([-10, -30], [-11, -31], {"at_least": True}, "held"),
        ([10, 30], [10, 30.2], {"at_least": True}, "not held"),
        ([10, 10, 40], [9, 9, 39], {"at_least": True}, "held"),
        ([0, 0], [0, 0], {"at_least": True}, "held"),
        ([2, 4], [3.1, 6.1], {"times": 1.5}, "held"),
        ([2, 4], [2.9, 5.9], {"times": 1.5}, "not held"),
        ([-2, -4], [-1.1, -2.1], {"times": 1.5}, "not held"),
        ([0, 0], [3, 3], {"lower": 2.9}, "held"),
        ([0, 0], [3, 3], {"lower": 3.1}, "not held"),
        ([3, 3], [0, 0], {"higher": 3.1}, "held"),
        ([3, 3], [9, 9], {"higher": 2.9}, "not held"),
        ([0, 0], [0, 0], {"lower": -1}, "held"),
        ([0, 0], [0, 0], {"higher": 1}, "held"),
        ([1, 5], [2, None], {}, "not tested"),
    ],
)
def test_a_claim_holds_where_the_interval_of_its_differences_allows(old, new, claim, verdict):
    assert judged(runs(old, new), **claim).verdict == verdict


@pytest.mark.parametrize(
    ("old", "new", "claim", "evidence"),
    [
        ([1, 5], [2.2, 6.4], {}, "It is 4.30 against 3.00, a difference of 1.30 ± 1.27."),
        ([0, 0, 0], [1, 1, 4], {}, "It is 2.00 against 0.00, a difference of 2.00 ± 4.30."),
        (
            [1, 1, 7],
            [4, 4, 16],
            {"times": 2},
            "It is 8.00 against the 6.00 that it takes (from 3.00), a difference of 2.00 ± 0.00.",
        ),
        (
            [1, 1],
            [3, 3],
            {},
            "It is 3.00 against 1.00, a difference of 2.00. "
            "It rests on one sample with no interval, as the repeats are identical.",
        ),
        (
            [1, 1, 1],
            [2.2, 2.4, None],
            {},
            "It is 2.30 against 1.00, a difference of 1.30 ± 1.27. † This leaves out runs that missed their deadline.",
        ),
    ],
)
def test_the_evidence_gives_the_figures_and_what_they_rest_on(old, new, claim, evidence):
    assert judged(runs(old, new), **claim).evidence == evidence


@pytest.mark.parametrize(("rate", "other_rate", "verdict"), [(1, 2, "held"), (2, 1, "not held")])
def test_a_claim_beyond_other_conditions_must_exceed_their_difference(rate, other_rate, verdict):
    rows = runs([1, 2], [4, 5], rate=1) + runs([7, 9], [9, 11], rate=2)
    assert judged(rows, where={"rate": rate}, beyond={"rate": other_rate}).verdict == verdict


def test_a_claim_that_holds_in_some_cases_is_held_in_part():
    rows = runs([1, 1], [2, 2], rate=1) + runs([3, 4, 5], [1, 2, None], rate=2) + runs([1, 2], [1, 2], rate=3)
    verdict = judged(rows, for_each={"rate": [1, 2, 3]}, at_least=True)
    assert verdict.verdict == "held in part"
    assert verdict.evidence == (
        "Of 3 cases, 1 are for it, 1 against it, and 1 show no difference. "
        "In 2 of 3, a shortfall of 5 % is ruled out. "
        "In 1 of them it rests on one sample with no interval, as the repeats are identical. "
        "† This leaves out runs that missed their deadline."
    )


def test_a_claim_that_pools_conditions_takes_their_mean_in_each_repeat():
    rows = runs([0, 1], [1, 2], rate=1) + runs([0, 1], [1, 2], rate=2) + runs([0, 1], [7, 8], rate=3)
    assert judged(rows).evidence == "It is 3.50 against 0.50, a difference of 3.00 ± 0.00."


def study_of(columns, *rows):
    """Each row is a valid run, in which every metric is the square of the row's position."""
    summary = pd.DataFrame(rows, columns=columns.split())
    metrics = dict.fromkeys(METRICS, summary.index**2)
    summary = summary.assign(run=summary.index, valid=True, missed_deadline=False, ended="finished", **metrics)
    return ResultFrames(
        summary, pd.DataFrame(), {}, {"swept": [each for each in columns.split() if each != "prefetch"]}
    )


@pytest.mark.parametrize(
    ("columns", "key"), [("folder prefetch", "folder"), ("edges.mode rate", "edges.mode"), ("delay rate", "rate")]
)
def test_the_contender_is_the_likeliest_condition_or_else_the_last(columns, key):
    assert contender(study_of(columns, (1, 1), (2, 2))) == key


def test_other_choices_vary_and_were_not_drawn():
    results = study_of("prefetch rate delay seed", ("a", 1, 0, 1), ("b", 1, 0, 1), ("a", 2, 0, 2))
    assert other_choices(results, "prefetch") == ["rate"]


@pytest.mark.parametrize(
    ("alone", "named"),
    [
        ([("a", 2), ("b", 3)], "rate 2, a; rate 3, b"),
        ([("b", 2), ("b", 3), ("b", 4)], "rate 2, b; rate 3, b; rate 4, b"),
        ([("b", 2), ("b", 3), ("b", 4), ("b", 5)], "rate 2, b; rate 3, b; rate 4, b; and 1 more"),
    ],
)
def test_conditions_without_a_partner_are_named(alone, named):
    results = study_of("prefetch rate", ("a", 1), ("b", 1), *alone)
    assert left_out(results) == [
        f"The differences from a leave out what has no partner under the same conditions: {named}."
    ]


@pytest.mark.parametrize(
    ("columns", "rows"),
    [
        ("prefetch rate", [("a", 1), ("b", 1), ("a", 2), ("b", 2)]),
        ("prefetch rate", [("a", 1), ("b", 1)]),
        ("access.trace seed", [(1, 1), (1, 2), (2, 1)]),
    ],
    ids=["all have partners", "nothing else varies", "draws are not compared"],
)
def test_nothing_is_said_to_be_left_out(columns, rows):
    assert left_out(study_of(columns, *rows)) == []


@pytest.mark.parametrize(
    ("columns", "name", "cells"),
    [
        ("prefetch rate", "pairs", [["1", "b", "1", "+1.0"], ["2", "b", "1", "+5.0"]]),
        ("prefetch seed", "pairs", [["b", "2", "+3.0 ± 25.4"]]),
        ("folder rate", "differences", [["1", "b", "1", "+1.0"], ["2", "b", "1", "+5.0"]]),
        ("folder seed", "differences", [["1", "b", "1", "+1.0"], ["2", "b", "1", "+5.0"]]),
    ],
)
def test_differences_from_the_first_pool_draws_unless_they_are_of_folders(columns, name, cells):
    (table,) = all_comparisons(study_of(columns, ("a", 1), ("b", 1), ("a", 2), ("b", 2)))
    assert (table.name, table.title) == (name, "Differences from a")
    assert [row[: table.labels + 2] for row in table.rows] == cells


@pytest.mark.parametrize(("ended", "is_shown"), [("finished", False), ("gave-up", True)])
def test_differences_show_who_gave_up_if_sessions_were_short(ended, is_shown):
    results = study_of("prefetch", ("a",), ("b",))
    results.summary["ended"] = ended
    (table,) = all_comparisons(results)
    assert "qoe_lin" in table.numbers
    assert ("gave_up_rate" in table.numbers) == is_shown


@pytest.mark.parametrize("rows", [[("a", 1)], [("a", 1), ("a", 2)]])
def test_one_policy_has_no_table_of_differences(rows):
    assert all_comparisons(study_of("prefetch seed", *rows)) == []


def test_there_is_no_table_of_differences_without_a_pair():
    assert all_comparisons(study_of("prefetch rate", ("a", 1), ("b", 2), ("c", 2))) == []


def test_an_empty_setting_can_be_a_condition_with_partners():
    assert left_out(study_of("prefetch rate", ("a", 1), ("b", 1), ("a", None), ("b", None))) == []


def test_the_evidence_gives_bytes_as_megabytes():
    rows = [row | {"origin_bytes": 1e6 * row["mos"]} for row in runs([1, 2], [4, 5])]
    assert judged(rows, metric="origin_bytes").evidence == "It is 4.5 against 1.5 MB, a difference of 3.0 ± 0.0."
