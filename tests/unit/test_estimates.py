"""Means, paired differences, names of systems and minutes of MOS, from tables small enough to check by eye."""

import math

import pandas as pd
import pytest

from dashcore.errors import InputError
from testbed.accounting.metrics import METRICS
from testbed.analysis.estimates import differences, half_width, means, samples, shared
from testbed.analysis.frames import ResultFrames, labelled_rows
from testbed.analysis.systems import systems_in
from testbed.analysis.windows import mos_by_minute
from testbed.folder.run_record import RunRecord

T_1 = 12.7062
T_2 = 4.30265
"""Student's t at 95 %, for one and for two degrees of freedom."""


def summary_of(columns, *rows):
    """Unless the columns say otherwise, each row is a valid run of its own."""
    frame = pd.DataFrame(rows, columns=columns.split())
    defaults = {"run": [f"run{at}" for at in range(len(rows))], "valid": True, "missed_deadline": False}
    return frame.assign(**{name: value for name, value in defaults.items() if name not in frame})


def results_of(summary, *swept):
    return ResultFrames(summary, pd.DataFrame(), {}, {"swept": list(swept), "layout": {}})


def test_the_half_width_is_students():
    assert half_width(deviation=6, count=3) == pytest.approx(T_2 * 6 / math.sqrt(3), 1e-5)


def test_clients_are_averaged_first_then_runs_and_the_interval_is_over_repeats():
    clients = [("a", 1, 0), ("a", 1, 0), ("a", 1, 3)]
    summary = summary_of("run repeat x", *clients, ("b", 1, 2), ("c", 1, 6), ("d", 2, 11))
    (row,) = means(summary, [], ["x"]).to_dict("records")
    # The runs have 1, 2, 6 and 11, and the repeats 3 and 11.
    expected = {"runs": 4, "invalid_runs": 0, "x": 5, "x_ci": T_1 * 4, "samples": 2, "late_runs": 0}
    assert row == pytest.approx(expected, 1e-5)


def test_groups_keep_their_order_and_an_empty_setting_is_a_group():
    rows = [("z", 1, 1), ("z", 2, 3), (None, 1, 7), (None, 2, 7), ("a", 1, 2), ("a", 2, 6)]
    table = means(summary_of("key repeat x", *rows), ["key"], ["x"])
    assert table["key"].fillna("empty").tolist() == ["z", "empty", "a"]
    assert table["x"].tolist() == [2, 7, 4]
    assert table["samples"].tolist() == [2, 1, 2]
    assert table["x_ci"].tolist() == pytest.approx([T_1, math.nan, 2 * T_1], 1e-5, nan_ok=True)


def test_a_repeat_with_no_valid_run_is_no_sample():
    summary = summary_of("repeat valid x", (1, True, 1), (2, True, 3), (3, False, 9))
    (row,) = means(summary, [], ["x"]).to_dict("records")
    assert (row["samples"], row["x_ci"]) == pytest.approx((2, T_1), 1e-5)


def test_the_group_of_an_empty_setting_is_sampled_by_trace_like_any_other():
    summary = summary_of("key link.trace repeat x", (None, "a", 1, 1), (None, "b", 1, 3), ("k", "a", 1, 5))
    assert means(summary, ["key"], ["x"])["samples"].tolist() == [2, 1]


def test_late_runs_are_counted_among_the_invalid_ones():
    invalid = [(2, False, True, 9), (2, False, True, 9), (3, False, False, 9)]
    summary = summary_of("repeat valid missed_deadline x", (1, True, False, 1), *invalid)
    (row,) = means(summary, [], ["x"]).to_dict("records")
    assert (row["x"], row["runs"], row["invalid_runs"], row["late_runs"], row["samples"]) == (1, 1, 3, 2, 1)


@pytest.mark.parametrize(
    ("columns", "rows", "count"),
    [
        ("repeat x", [(1, 1), (2, 1 + 1e-7)], 1),
        ("repeat x", [(1, 1), (2, 1 + 1e-6)], 2),
        ("repeat x", [(1, 0), (2, -1e-9)], 1),
        ("repeat speed run x", [(1, 1, 1, 5), (2, 4, 2, 5)], 1),
        ("repeat x", [(1, 5), (1, 6), (2, 5), (2, 6)], 1),
        ("repeat x", [(1, 5), (1, 6), (2, 5)], 1),
        ("repeat x", [(1, 5), (1, 6), (2, 5), (2, 7)], 2),
        ("repeat valid x", [(1, True, 5), (2, True, 5), (3, False, 0)], 1),
        ("repeat seed x", [(1, 7, 1), (1, 8, 2), (2, 7, 3), (2, 8, 4), (2, 8, 5)], 4),
        ("repeat link.trace x", [(1, "a", 1), (2, "a", 2), (3, "a", 3), (1, "b", 4)], 2),
        ("repeat link.trace x", [(1, "a", 1), (2, "a", 2), (3, "a", 3)], 3),
    ],
    ids=[
        "same to six decimals",
        "not the same to six decimals",
        "either side of zero",
        "speed is no result",
        "same in each condition",
        "a repeat lacks a run",
        "one condition differs",
        "only an invalid run differs",
        "each seed of each repeat",
        "several traces",
        "one trace",
    ],
)
def test_how_many_samples_there_are(columns, rows, count):
    assert samples(summary_of(columns, *rows)).nunique() == count


def test_equal_differences_of_unequal_repeats_are_several_samples():
    summary = summary_of("key repeat x", ("old", 1, 1), ("new", 1, 3), ("old", 2, 5), ("new", 2, 7))
    (gap,) = differences(summary, "key", "old", [], ["x"]).to_dict("records")
    assert (gap["x"], gap["x_ci"], gap["samples"]) == (2, 0, 2)


def test_a_difference_is_of_the_mean_of_clients_and_its_baseline_may_be_an_empty_setting():
    summary = summary_of("run key x", ("a", None, 0), ("a", None, 0), ("a", None, 3), ("b", 9, 5), ("c", 2, 0))
    gaps = differences(summary, "key", None, [], ["x"])
    assert gaps[["key", "x"]].to_numpy().tolist() == [[9, 4], [2, -1]]


@pytest.mark.parametrize("late", [(True, False), (False, True), (True, True), (False, False)])
def test_a_pair_is_late_if_either_of_its_runs_is(late):
    rows = [(key, is_late, not is_late, 1) for key, is_late in zip(("old", "new"), late, strict=True)]
    gaps = differences(summary_of("key missed_deadline valid x", *rows), "key", "old", [], ["x"])
    assert gaps["late_runs"].tolist() == [any(late)]


def test_a_condition_is_shared_if_two_values_of_the_key_meet_in_one_of_its_values():
    summary = summary_of("key own some empty", ("a", 1, 1, None), (None, 2, 1, None), ("a", 1, 2, 1))
    assert shared(summary, ["key", "own", "some", "empty"], "key") == ["some", "empty"]


RATES = summary_of("prefetch rate x", ("old", 1, 1), ("new", 1, 2), ("old", 2, 10), ("new", 2, 15), ("new", 3, 99))


def test_pairs_agree_in_the_other_conditions():
    results = results_of(RATES, "rate", "cache.prefetch")
    assert results.differences("prefetch", "old", metrics=["x"])["x"].tolist() == [3]
    assert results.differences("prefetch", "old", ["prefetch", "rate"], ["x"])["x"].tolist() == [1, 5]


def test_a_policys_class_stands_for_its_name():
    gaps = results_of(RATES, "rate").differences("prefetch", type("new", (), {}), metrics=["x"])
    assert gaps["x"].tolist() == [-3]


def test_means_are_of_all_metrics_unless_told_otherwise():
    summary = RATES.assign(**dict.fromkeys(METRICS, 1))
    table = ResultFrames(summary, summary, {}, {"swept": []}, own_metrics=["x"]).means()
    assert {*METRICS, "x"} <= set(table)


def test_means_are_by_condition_unless_told_otherwise():
    results = results_of(RATES.assign(**{"cache.prefetch": "any"}), "rate", "cache.prefetch")
    assert results.conditions == ["rate", "prefetch"]
    assert results.means(metrics="x")["x"].tolist() == [1, 2, 10, 15, 99]
    assert results.means([], "x")["x"].tolist() == pytest.approx([127 / 5])


@pytest.mark.parametrize(
    "arguments", [("wrong", "old", [], "x"), ("prefetch", "wrong", [], "x"), ("prefetch", "old", "wrong", "x")]
)
def test_an_unknown_column_or_baseline_is_refused(arguments):
    with pytest.raises(InputError, match="wrong"):
        results_of(RATES, "rate").differences(*arguments)


@pytest.mark.parametrize(
    ("baseline", "names"), [(None, ["a", "b (size=2)"]), ("absent", ["a", "b (size=2)"]), ("b", ["a (size=1)", "b"])]
)
def test_systems_are_named_against_the_baseline_which_is_by_default_the_first(baseline, names):
    results = results_of(summary_of("prefetch cache.size", ("a", 1), ("b", 2)), "cache.size")
    assert results.systems_apart("prefetch", baseline).summary["prefetch"].tolist() == names


def test_a_setting_may_be_grouped_by_even_if_it_went_into_the_names():
    results = results_of(summary_of("prefetch cache.size x", ("a", 1, 1), ("b", 2, 4)), "cache.size")
    gaps = results.differences("prefetch", "a", "cache.size", "x")
    assert gaps[["prefetch", "x"]].to_numpy().tolist() == [["b (size=2)", 3]]


def test_a_default_that_only_another_part_sets_stays_out_of_a_name():
    summary = summary_of("prefetch cache.size", ("a", 1), ("b", 2))
    results = ResultFrames(summary, summary, {"run1": RunRecord(unset=["cache.size"])}, {"swept": ["cache.size"]})
    assert results.systems_apart("prefetch").summary["prefetch"].tolist() == ["a", "b"]


@pytest.mark.parametrize(("ended", "edge_bytes", "has"), [("finished", None, False), ("left", 0, True)])
def test_one_row_is_enough_for_short_sessions_and_for_edges(ended, edge_bytes, has):
    results = results_of(summary_of("ended aggregator_bytes", ("finished", None), (ended, edge_bytes)))
    assert (results.has_short_sessions, results.has_edges) == (has, has)


def test_each_row_gets_the_labels_of_its_list():
    labels = pd.DataFrame({"run": ["a", "b", "c"], "x": "replaced"})
    frame = labelled_rows(labels, [[(1,), (2,)], [], [(3,)]], ["x"])
    assert frame.to_dict("split") == {
        "index": [0, 1, 2],
        "columns": ["run", "x"],
        "data": [["a", 1], ["a", 2], ["c", 3]],
    }


@pytest.mark.parametrize(
    ("columns", "rows", "names"),
    [
        ("prefetch cache.size", [("a", 1), ("a", 2), ("b", 1), ("b", 2)], ["a", "a", "b", "b"]),
        ("prefetch cache.size", [("a", 1), ("b", 1), ("b", 2)], ["a", "b", "b (size=2)"]),
        ("prefetch cache.size", [("a", 1), ("a", 2), ("b", 1)], ["a", "a (size=2)", "b"]),
        ("prefetch cache.size", [("a", 1), ("b", 1), ("b", None)], ["a", "b", "b"]),
        ("prefetch edges.count", [("a", 1), ("b", 1), ("b", 2)], ["a", "b", "b (edges.count=2)"]),
        ("prefetch top.cache.size", [("a", 1), ("b", 1), ("b", 2)], ["a", "b", "b (top.cache.size=2)"]),
        ("prefetch rate", [("a", 1), ("b", 1), ("b", 2)], ["a", "b", "b"]),
        ("prefetch rate", [("a", 1), ("b", 2)], ["a", "b (rate=2)"]),
        ("prefetch link.trace", [("a", "x"), ("b", "y")], ["a", "b"]),
        ("abr cache.size", [("a", 1), ("b", 1), ("b", 2)], ["a", "b", "b"]),
        ("prefetch cache.prefetch_options.n", [("a", 1), ("b", 1)], ["a", "b"]),
        ("prefetch cache.prefetch_options.n", [("a", 1), ("b", 1), ("a", 2), ("b", 2)], ["a", "b", "a", "b"]),
        ("prefetch cache.prefetch_options.n", [("a", 1), ("b", 1), ("b", None)], ["a (n=1)", "b (n=1)", "b"]),
        ("abr abr_options.n", [("a", None), ("b", None), ("b", 2)], ["a", "b", "b (n=2)"]),
        ("prefetch cache.kind", [("a", "testbed"), ("a", "none"), ("b", "none")], ["a", "a (kind=none)", "b"]),
        ("prefetch cache.kind", [("a", "testbed"), ("b", "nginx")], ["a", "b (kind=nginx)"]),
        ("folder rate", [("a", 1), ("b", 2), ("b", 3)], ["a", "b (rate=2)", "b (rate=3)"]),
        ("prefetch cache.kind", [("a", "nginx"), ("b", "nginx")], ["a", "b"]),
        (
            "prefetch cache.kind",
            [("a", "testbed"), ("b", "testbed"), ("a", "nginx"), ("b", "nginx")],
            ["a", "b", "a (kind=nginx)", "b (kind=nginx)"],
        ),
        ("prefetch top.cache.x_options.n", [("a", 1), ("b", 2)], ["a", "b (top.cache.x_options.n=2)"]),
        ("folder rate", [("a", 1), ("b", 2)], ["a", "b"]),
        ("cache.size prefetch", [(1, "a"), (2, "b")], [1, 2]),
    ],
)
def test_a_name_shows_the_settings_that_belong_to_its_system(columns, rows, names):
    key, condition = columns.split()
    assert systems_in(summary_of(columns, *rows), key, rows[0][0], [key, condition], unset={}).names == names


def test_a_policy_whose_default_differs_from_the_baselines_shows_the_setting_that_was_chosen():
    summary = summary_of("prefetch cache.eviction", ("none", "lru"), ("deep", "deadline"), ("deep", "lru"))
    unset = {"run0": ["cache.eviction"], "run1": ["cache.eviction"]}
    systems = systems_in(summary, "prefetch", "none", ["cache.eviction"], unset)
    assert systems == (["none", "deep", "deep (eviction=lru)"], ["cache.eviction"])


def test_a_minutes_mos_is_of_the_video_that_arrived_in_it_and_was_watched():
    segments = summary_of(
        "client kind received_s rung watched_s stall_s",
        (2, "video", 0, 0, 1, 0),
        (2, "audio", 1, 0, 4, 0),
        (2, "video", 59.9, 2, 3, 0),
        (2, "video", 60, 3, 0.5, 3),
        (2, "video", 61, 3, 0.5, 0),
        (2, "video", 62, 0, 0, 0),
        (1, "video", 125, 1, 4, 0),
    )
    minutes = mos_by_minute(segments.assign(run="a", group="g", rungs=4))
    assert minutes[["client", "minute"]].to_numpy().tolist() == [[2, 1], [2, 2], [1, 3]]
    two_rungs = 5.67 * 0.5 - 6.72 * 0.25 + 0.17
    one_stall_a_second = 5.67 - 4.95 * (7 / 8 + 3 / 15 / 8) + 0.17
    assert minutes["mos"].tolist() == pytest.approx([two_rungs, one_stall_a_second, 5.67 * 0.5 + 0.17])
