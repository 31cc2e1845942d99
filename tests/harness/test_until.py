"""`--until`: the coverage that its rule keeps, and studies that stop for each of its reasons."""

import functools
import json
import math
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from testbed import InputError, load_results, run
from testbed.analysis import stopping
from testbed.analysis.report.findings import finding
from testbed.analysis.results import Results
from testbed.analysis.student import critical_value
from testbed.cli import main
from testbed.running import until
from testbed.running.targets import read_targets
from tests.commands import scenario

TRIALS = 1000
CAP = 400


def stalls(random, size, share):
    return (random.random(size) < share) * random.exponential(size=size)


# Each is a way to draw samples, with their true mean and deviation.
SHAPES = {
    "normal": (lambda random, size: random.normal(size=size), 0, 1),
    "difference of stalls": (lambda random, size: stalls(random, size, 0.3) - stalls(random, size, 0.15), 0.15, 0.89),
    "exponential": (lambda random, size: random.exponential(size=size), 1, 1),
    "stalls": (lambda random, size: stalls(random, size, 0.3), 0.3, 0.71),
    "rare stalls": (lambda random, size: stalls(random, size, 0.1), 0.1, 0.44),
}


def half_width(values):
    return critical_value(len(values) - 1, 0.95) * values.std(ddof=1) / math.sqrt(len(values))


def by_the_rule(values, target):
    count = stopping.MIN_SAMPLES
    while count < CAP and (needed := stopping.samples_needed(values[:count], target)) > count:
        count = min(stopping.next_stage(count, needed), CAP)
    return values[:count]


def at_first_sight(values, target):
    return next((values[:count] for count in range(3, CAP) if half_width(values[:count]) <= target), values)


def coverage(shape, ideal_count, stop=by_the_rule, trials=TRIALS):
    """The share of intervals that hold the true mean, and the mean number of samples."""
    draw, mean, deviation = SHAPES[shape]
    target = 1.96 * deviation / math.sqrt(ideal_count)
    kept = [stop(values, target) for values in draw(np.random.default_rng(0), (trials, CAP))]
    assert all(half_width(values) <= target or len(values) == CAP for values in kept)
    return np.mean([abs(values.mean() - mean) <= half_width(values) for values in kept]), np.mean([*map(len, kept)])


@pytest.mark.parametrize("ideal_count", [10, 100])
@pytest.mark.parametrize("shape", ["normal", "difference of stalls"])
def test_the_rule_keeps_about_95_percent_coverage(shape, ideal_count):
    covered, count = coverage(shape, ideal_count)
    # The standard error of a share of 1,000 trials is 0.007.
    assert 0.925 <= covered <= 0.98
    assert shape != "normal" or count < 1.3 * ideal_count + 15


@pytest.mark.parametrize(("shape", "least"), [("exponential", 0.9), ("stalls", 0.9), ("rare stalls", 0.87)])
def test_on_samples_skewed_one_way_the_rule_loses_far_less_than_stopping_at_first_sight(shape, least):
    covered, _ = coverage(shape, 25)
    assert covered >= least
    assert coverage(shape, 25, at_first_sight, trials=200)[0] < covered - 0.08


def results_of(gap, repeats, traces=("t",), invalid=lambda repeat: False):
    """Two systems, of which the second leads by `gap(trace, repeat)`."""
    rows = []
    for repeat in range(1, repeats + 1):
        for trace in traces:
            level = 50 * math.sin(repeat)
            labels = {"scenario": "s", "repeat": repeat, "topology.access.trace": trace, "prefetch": "none"}
            rows.append(labels | {"system": "a", "qoe_lin": level, "valid": True})
            rows.append(labels | {"system": "b", "qoe_lin": level + gap(trace, repeat), "valid": not invalid(repeat)})
    frame = pd.DataFrame(rows).assign(missed_deadline=False, run=range(len(rows)))
    frame = frame.assign(hit_rate=0, ready_hit_rate=0, bitrate_mbps=1, stall_s=0)
    return Results(frame, frame, {}, {"swept": ["system", "topology.access.trace"], "layout": {}})


def stop_of(make, target, first=10, cap=200):
    """Goes through the stages as a launch does, and returns the results and the closing words."""
    targets = read_targets({"qoe_lin": target})
    repeats = first
    while step := until.next_step(make(repeats), targets, repeats, cap):
        repeats = step.repeats
    return make(repeats), " ".join(until.outcome(make(repeats), targets))


def wobble(trace, repeat):
    return (-1) ** repeat


def test_it_is_the_paired_interval_that_becomes_narrow_and_invalid_runs_are_made_up_for():
    counts = []
    for invalid in (lambda repeat: False), (lambda repeat: repeat % 3 == 0):
        results, words = stop_of(functools.partial(results_of, wobble, invalid=invalid), 0.4)
        (row,) = results.differences("system", "a", metrics=["qoe_lin"]).to_dict("records")
        assert 0.3 < row["qoe_lin_ci"] <= 0.4
        assert "as asked" in words
        counts.append(results.summary["repeat"].max())
    assert counts[1] > 1.3 * counts[0]


def test_a_study_that_resumes_takes_the_same_steps_whatever_the_break_left():
    targets = read_targets({"qoe_lin": 0.4})
    for repeats in 10, 20:
        step = until.next_step(results_of(wobble, repeats), targets, repeats, 200)
        assert until.next_step(results_of(wobble, step.repeats - 1), targets, repeats, 200) == step


def test_equal_first_samples_do_not_stop_it():
    results, words = stop_of(functools.partial(results_of, lambda trace, repeat: -9 * (repeat % 25 == 0)), 0.1, cap=70)
    assert results.summary["repeat"].max() == 70
    assert "cap of 70 repeats: b minus a has ± 0.36 in qoe_lin, where ± 0.1 was asked for" in words


def test_a_system_with_no_valid_run_is_not_waited_for():
    _, words = stop_of(functools.partial(results_of, wobble, invalid=lambda repeat: True), 0.1)
    assert "after 10 repeats" in words
    assert "For lack of valid runs with a value, b minus a has no interval" in words


def test_on_traces_it_repeats_only_while_that_can_help():
    traces = [str(each) for each in range(8)]
    results, words = stop_of(functools.partial(results_of, lambda trace, _: int(trace), traces=traces), 0.5, first=2)
    assert results.summary["repeat"].max() == 2
    assert "The traces differ too much" in words

    def noise(trace, repeat):
        return np.random.default_rng([int(trace), repeat]).normal()

    results, words = stop_of(functools.partial(results_of, noise, traces=traces), 0.3, first=2)
    assert results.summary["repeat"].max() > 2
    assert "as asked" in words


def test_a_finding_with_no_clear_difference_says_how_many_repeats_would_tell():
    # Tables of power give 34 pairs for a difference of half a deviation.
    assert stopping.samples_to_tell(0.5, critical_value(9, 0.95) / math.sqrt(10), 10) == 34
    said = finding(results_of(lambda trace, repeat: 0.527 + wobble(trace, repeat), 10))[-1]
    assert "no clear difference. About 34 repeats would tell this difference from zero" in said
    assert "traces would tell" in finding(results_of(lambda trace, _: int(trace) - 1, 1, traces="0123"))[-1]
    assert "would" not in finding(results_of(lambda trace, repeat: 9 + wobble(trace, repeat), 10))[-1]
    assert "would" not in finding(results_of(lambda trace, repeat: 0, 10))[-1]


@pytest.mark.parametrize(
    "given",
    [
        {"qoe_lin": 0.05, "stall_s": np.int64(1)},
        "qoe_lin=0.05,stall_s=1",
        "qoe_lin = 0,05; stall_s = ±1",
        ("qoe_lin=5e-2", "stall_s=1", "stall_s=1.0"),
    ],
)
def test_targets_can_be_spelled_in_several_ways(given):
    assert read_targets(given).half_widths == {"qoe_lin": 0.05, "stall_s": 1}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"until": "qoe=1"}, "did you mean"),
        ({"until": "qoe_lin"}, "like qoe_lin=0.05"),
        ({"until": "qoe_lin=0"}, "above zero"),
        ({"until": "qoe_lin=nan"}, "above zero"),
        ({"until": "hit_rate=5%"}, "one point of hit rate"),
        ({"until": "origin_bytes=1,000"}, "two ways"),
        ({"until": "mos=1,mos=2"}, "two half-widths"),
        ({"until": {}}, "name a metric"),
        ({"until": 0.05}, "give a dict"),
        ({"until": "mos=1", "repeats": 1}, "one repeat gives no interval"),
    ],
)
def test_a_bad_target_is_refused_before_anything_runs(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        run(scenario(tmp_path), backend="sim", out=tmp_path / "out", **given)
    assert not (tmp_path / "out/runs").exists()


def test_where_nothing_is_random_it_says_so_and_stops(tmp_path):
    def top(viewing):
        return viewing.video["bitrate_mbps"].max()

    results = run(scenario(tmp_path), backend="sim", until={"top": 0.1}, metrics=[top], progress=False, debug=True)
    assert len(results.runs) == 10
    assert "nothing is random" in results.cautions[0]


RANDOM = """
topology = { backhaul = { rate = "3Mbit", delay = "20ms" } }
clients = [{ count = 2, within = "20s" }]
[systems]
"plain & simple" = { "cache.prefetch" = "none" }
"früh_1" = { "cache.prefetch" = "smart" }
"""


def test_a_study_stops_once_narrow_and_resumes_to_the_same_repeats(tmp_path):
    out = tmp_path / "out"
    words = [
        "run",
        str(scenario(tmp_path, RANDOM)),
        "--backend",
        "sim",
        "--no-report",
        "--debug",
        "--out",
        str(out),
    ]

    def carry_out(*more):
        done = CliRunner().invoke(main, [*words, *more], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return done.output

    capped = " ".join(carry_out("--until", "hit_rate=0.01", "--repeats", "10").split())
    assert "Stopped at the cap of 10 repeats" in capped
    assert "a width of ± 0.01, raise --repeats to about" in capped
    assert "for the width alone" in capped
    gap = functools.partial(Results.differences, key="system", baseline="plain & simple")
    target = float(gap(load_results(out))["hit_rate_ci"].iloc[0]) * 0.9
    said = carry_out("--until", f"hit_rate={target}")
    assert "as asked" in said
    assert "not been done" not in said
    whole = pd.read_csv(out / "summary.csv")
    assert 10 < whole["repeat"].max() == json.loads((out / "study.json").read_text())["until"]["repeats"] < 100
    assert gap(load_results(out))["hit_rate_ci"].iloc[0] <= target

    # A break leaves some runs of a stage done, and others not.
    for folder in [*(out / "runs").glob("*-r12"), *(out / "runs").glob(f"*-r{whole['repeat'].max()}")][1:]:
        shutil.rmtree(folder)
    carry_out("--until", f"hit_rate={target}")
    pd.testing.assert_frame_equal(pd.read_csv(out / "summary.csv"), whole)
