"""`testbed check`: how often its test fails unchanged code and finds a loss, and the command on real folders."""

import json
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from testbed.accounting.metrics import METRICS
from testbed.analysis.checking.losses import Samples, changes
from testbed.analysis.checking.matching import Match
from testbed.cli import main
from tests.commands import ROOT, scenario

# Each draws a metric with a deviation of about 1.
SHAPES = {
    "normal": lambda random, size: 20 + random.normal(size=size),
    "stalls": lambda random, size: (random.random(size) < 0.3) * random.exponential(1.4, size),
    "counts": lambda random, size: random.poisson(1, size).astype(float),
}


def share_failed(shape, old_count, new_count, is_paired, tests, loss=0, trials=200):
    """How often a family of so many tests fails, if the first of them has this loss."""
    random = np.random.default_rng(0)
    failed = 0
    for _ in range(trials):
        old = SHAPES[shape](random, (tests, old_count))
        new = SHAPES[shape](random, (tests, new_count))
        new[0] += loss
        family = [Samples(METRICS["stall_s"], *sides, is_paired, False) for sides in zip(old, new, strict=True)]
        failed += any(change.is_worse for change in changes(family))
    return failed / trials


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("old_count", "new_count", "is_paired", "tests"),
    [(10, 10, True, 1), (5, 5, True, 8), (5, 30, False, 3), (30, 3, False, 3)],
)
def test_unchanged_code_passes_at_least_95_times_in_100(shape, old_count, new_count, is_paired, tests):
    # A single test comes nearest to the bound, so its share takes more trials to measure.
    trials = 2000 if tests == 1 else 200
    assert share_failed(shape, old_count, new_count, is_paired, tests, trials=trials) <= 0.05


@pytest.mark.parametrize("is_paired", [True, False])
def test_a_loss_of_three_deviations_is_found_among_many_tests(is_paired):
    assert share_failed("normal", 10, 10, is_paired, tests=15, loss=3, trials=100) >= 0.9


@pytest.mark.parametrize(
    ("metric", "old", "new", "is_exact", "is_worse"),
    [
        ("hit_rate", [90], [89], True, True),
        ("hit_rate", [90], [89.99], True, False),
        ("hit_rate", [64], [90], True, False),
        ("stall_s", [0], [1], True, True),
        ("stall_s", [0], [1e-9], True, False),
        ("hit_rate", [90], [87], False, False),
        ("hit_rate", [90], [64], False, True),
        ("hit_rate", [90, 90], [70, 58], True, True),
        ("switches", [3, 4], [4, 5], False, False),
        ("switches", [3, 4] * 4, [4, 5] * 4, False, True),
    ],
)
def test_with_too_few_samples_a_real_loss_fails_and_rounding_does_not(metric, old, new, is_exact, is_worse):
    (change,) = changes([Samples(METRICS[metric], np.array(old, float), np.array(new, float), True, is_exact)])
    assert change.is_worse == is_worse


@pytest.mark.parametrize(("seed", "is_paired", "old"), [(1, True, [10, 30]), (2, False, [10, 30, 50])])
def test_runs_are_paired_where_they_share_seeds(seed, is_paired, old):
    def rows(seed, rates):
        repeats = range(len(rates))
        labels = {"the draw": [f"{seed} {each}" for each in repeats], "the trace": "", "clock": "real", "valid": True}
        return pd.DataFrame({"hit_rate": rates, "repeat": repeats, "run": repeats, **labels})

    samples = Match("", rows(1, [10, 30, 50]), rows(seed, [11, 32])).samples(METRICS["hit_rate"])
    assert (samples.is_paired, samples.is_exact) == (is_paired, False)
    assert (list(samples.old), list(samples.new)) == (old, [11, 32])


def command(*words, status=0):
    done = CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.output


NETWORK = """
topology = { backhaul = { rate = "10Mbit", delay = "20ms" } }
clients = [{ count = 1 }]
"""


def systems(mine="smart", name="früh & spät_1"):
    return f'[systems]\nplain = {{ "cache.prefetch" = "none" }}\n"{name}" = {{ "cache.prefetch" = "{mine}" }}\n'


def folder_of(place, text, *flags, status=0):
    place.mkdir(exist_ok=True)
    path = scenario(place, NETWORK + text)
    out = place / "out"
    command("run", path, "--backend", "sim", "--no-report", "--debug", "--out", out, *flags, status=status)
    return out


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return folder_of(tmp_path_factory.mktemp("reference"), systems(), "--repeats", 3)


@pytest.mark.parametrize("flags", [("--repeats", 1), ("--repeats", 3, "--seed", 77)])
def test_a_system_that_lost_its_hits_is_named_and_unchanged_ones_pass(tmp_path, reference, flags):
    same = folder_of(tmp_path / "same", systems(), *flags)
    assert "Nothing in" in command("check", same, "--against", reference)
    worse = folder_of(tmp_path / "worse", systems("none"), *flags)
    said = command("check", worse, "--against", reference, status=1)
    assert "früh & spät_1 is worse: hit_rate went from" in said
    assert "plain is" not in said
    assert ("differ in seed" in said) == ("--seed" in flags)


def test_a_system_that_is_missing_invalid_or_unfinished_fails(tmp_path, reference):
    renamed = folder_of(tmp_path / "renamed", systems(name="other"))
    said = command("check", renamed, "--against", reference, status=1)
    assert "früh & spät_1 is missing" in said
    assert "other is not checked" in said
    late = folder_of(tmp_path / "late", systems(), "--set", "deadline=5s", status=1)
    assert "plain has invalid runs, 1 of 1" in command("check", late, "--against", reference, status=1)
    cut = shutil.copytree(reference, tmp_path / "cut")
    shutil.rmtree(next((cut / "runs").iterdir()))
    assert "1 of 6 runs have not been done" in command("check", cut, "--against", reference, status=1)


def test_a_plain_sweep_is_matched_by_its_values_and_a_single_setting_is_the_change(tmp_path, reference):
    sweep = ("--set", "cache.prefetch=none,smart")
    old = folder_of(tmp_path / "old", "", *sweep)
    command("check", reference, "--against", old)
    slow = folder_of(tmp_path / "slow", "", *sweep, "--set", "topology.backhaul.rate=1Mbit")
    said = command("check", slow, "--against", old, status=1)
    assert "none is worse: bitrate_mbps" in said
    assert "differ in topology.backhaul.rate" in said


def test_traces_are_matched_by_name_and_none_may_be_missing(tmp_path):
    def on_traces(name, rates_mbps):
        traces = tmp_path / name / "traces"
        traces.mkdir(parents=True)
        for number, rate in enumerate(rates_mbps):
            (traces / f"{number}.txt").write_text("".join(f"{second} {rate}\n" for second in range(9)))
        return folder_of(tmp_path / name, "", "--set", f"topology.access.trace={traces}")

    old = on_traces("old", [1, 3, 8])
    command("check", on_traces("same", [1, 3, 8]), "--against", old)
    assert "is worse: bitrate_mbps" in command("check", on_traces("slow", [1, 3, 1]), "--against", old, status=1)
    assert "reference has: 2.txt" in command("check", on_traces("fewer", [1, 3]), "--against", old, status=1)


def test_an_own_metric_needs_a_direction(tmp_path, reference):
    file = tmp_path / "mine.py"
    file.write_text("def misses(viewing):\n    return 100 - viewing.summary['hit_rate']\n")
    words = ["check", folder_of(tmp_path, systems("none")), "--against", reference, "--metric"]
    assert "which way is better" in command(*words, file, status=2)
    assert "is worse: misses" in command(*words, f"{file}:misses=lower", status=1)
    command(*words, f"{file}=higher")


@pytest.mark.parametrize("folder", ["made/results", "made-0.2/mine"])
def test_a_folder_of_an_earlier_release_is_a_reference_for_its_own_scenario_only(folder, reference):
    earlier = ROOT / "tests/released" / folder
    command("check", earlier, "--against", earlier)
    assert "in common" in command("check", reference, "--against", earlier, status=2)


@pytest.mark.parametrize(
    ("metric", "message"), [("hitrate", "did you mean"), ("segments", "which way"), ("vmaf", "has a value of vmaf")]
)
def test_a_metric_that_cannot_be_checked_is_bad_input(reference, metric, message):
    assert message in command("check", reference, "--against", reference, "--metric", metric, status=2)


@pytest.mark.parametrize("name", ["früh & spät_1", "plain"])
def test_one_system_can_be_checked_alone(tmp_path, reference, name):
    alone = folder_of(tmp_path, systems("none"), "--set", f"system={name}")
    check = ["check", alone, "--against", reference]
    assert f"add --system {shlex.quote(name)} to" in command(*check, status=1)
    said = command(*check, "--system", name, status=int(name != "plain"))
    assert "missing" not in said
    assert ("is worse" in said) == (name != "plain")
    assert "is missing" in command(*check, "--system", "plain, früh & spät_1", status=1)
    assert "plain" in command(*check, "--system", "plane", status=2)


def test_a_swept_value_stands_for_a_system(tmp_path):
    both = folder_of(tmp_path / "both", "", "--set", "cache.prefetch=none,smart")
    one = folder_of(tmp_path / "one", "", "--set", "cache.prefetch=smart")
    assert "add --system smart to" in command("check", one, "--against", both, status=1)
    command("check", one, "--against", both, "--system", "smart")
    assert "none is missing" in command("check", one, "--against", both, "--system", "none", status=1)


@pytest.mark.parametrize(("kernel", "status"), [("Linux 6.12", 1), ("Linux 6.18", 0)])
def test_a_small_loss_on_the_virtual_clock_counts_only_on_the_same_kernel(tmp_path, kernel, status):
    def as_if_virtual(name, kernel, access):
        folder = folder_of(tmp_path / name, systems(), "--repeats", 1, "--set", f"topology.access.rate={access}")
        for path in folder.glob("runs/*/run.json"):
            path.write_text(json.dumps(json.loads(path.read_text()) | {"clock": "virtual", "kernel": kernel}))
        return folder

    old = as_if_virtual("old", "Linux 6.12", "10Mbit")
    new = as_if_virtual("new", kernel, "9.95Mbit")
    command("check", new, "--against", old, "--metric", "throughput_mbps", status=status)
