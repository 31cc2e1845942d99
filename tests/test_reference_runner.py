"""`make reference` skips what is current, resumes what was interrupted, and records what each part took."""

import time
import types

import pandas as pd
import pytest

from benchmarks.reference import job as jobs
from benchmarks.reference import records, runner, sittings
from benchmarks.reference.plots import dot_plot
from benchmarks.reference.records import ROOT, record_in
from benchmarks.reference.runner import Runner
from benchmarks.report import Report


@pytest.fixture
def world(monkeypatch):
    """A clock that only a part moves, on which the processor works half the time, and code that a test can change."""
    world = types.SimpleNamespace(now_s=time.monotonic(), product="a", benchmarks="a", calls=[])
    monkeypatch.setattr(sittings, "time", types.SimpleNamespace(monotonic=lambda: world.now_s))
    monkeypatch.setattr(sittings, "_processor_s", lambda: world.now_s / 2)
    monkeypatch.setattr(runner, "code_digest", lambda: world.product)
    monkeypatch.setattr(records, "digest_of_code", lambda source: world.product + world.benchmarks)
    monkeypatch.setattr(records, "this_commit", lambda: "abc1234")
    monkeypatch.setattr(jobs, "in_new_process", lambda function, *arguments: function(*arguments))
    return world


def _runner(tmp_path, files=None, **parts):
    (tmp_path / "kept").mkdir(exist_ok=True)
    return Runner(parts, tmp_path / "work", tmp_path / "kept", files or {})


def _three_runs(world, interrupt_at=None):
    """Returns a part with three runs of a minute each."""

    def part(job):
        for run in "abc":
            if run == interrupt_at:
                raise KeyboardInterrupt
            if not (job.work / run).exists():
                world.now_s += 60
                world.calls.append(run)
                (job.work / run).touch()
        return {"table": "text"}

    return part


def test_an_interrupted_part_goes_on_and_its_sittings_are_summed(tmp_path, world):
    with pytest.raises(KeyboardInterrupt):
        _runner(tmp_path, part=_three_runs(world, interrupt_at="c")).measure_each(["part"])
    resumed = _runner(tmp_path, part=_three_runs(world))
    assert "begun, with 2.0 minutes spent" in resumed.plan(["part"])
    assert resumed.measure_each(["part"]) == []
    record = record_in(tmp_path / "kept/part")
    assert (world.calls, record.wall_minutes, record.processor_minutes) == (list("abc"), 3, 1.5)
    assert (tmp_path / "kept/part/table.md").read_text() == "text"
    assert resumed.plan(["part"]).splitlines()[1].split() == ["part", "3.0", "current"]


@pytest.mark.parametrize(("changed", "runs"), [("benchmarks", "abc"), ("product", "abcabc")])
def test_other_code_measures_again_and_the_part_looks_neither_quicker_nor_slower(tmp_path, world, changed, runs):
    measuring = _runner(tmp_path, part=_three_runs(world))
    measuring.measure_each(["part"])
    setattr(world, changed, "b")
    assert not measuring.is_current("part")
    measuring.measure_each(["part"])
    assert measuring.is_current("part")
    assert (world.calls, record_in(tmp_path / "kept/part").wall_minutes) == (list(runs), 3)


def test_runs_that_nobody_timed_give_no_minutes(tmp_path, world):
    (tmp_path / "work/part").mkdir(parents=True)
    (tmp_path / "work/part/a").touch()
    _runner(tmp_path, part=_three_runs(world)).measure_each(["part"])
    assert record_in(tmp_path / "kept/part").wall_minutes is None


def test_a_benchmark_with_no_folder_is_not_repeated_after_a_failure_but_is_when_forced(tmp_path, world):
    def benchmark(name):
        world.now_s += 60
        world.calls.append(name)
        if world.calls == ["first", "second"]:
            raise SystemExit("no wrk")
        return Report([])

    def part(job):
        job.benchmark("first", benchmark, "first")
        job.benchmark("second", benchmark, "second")
        return {}

    measuring = _runner(tmp_path, part=part, needy=lambda job: job.file("traces"), last=lambda job: {})
    measuring.files["traces"] = None
    assert measuring.measure_each(["part", "needy", "last"]) == ["part failed: no wrk", "needy needs --traces"]
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["last"]
    measuring.measure_each(["part"])
    measuring.measure_each(["part"])
    assert world.calls == ["first", "second", "second"]
    measuring.measure_each(["part"], force=True)
    assert world.calls[3:] == ["first", "second"]
    assert record_in(tmp_path / "kept/part").wall_minutes == 2


def test_other_public_files_outdate_only_the_part_that_read_them(tmp_path, world):
    traces = tmp_path / "traces"
    traces.mkdir()
    (traces / "one").write_text("1")
    parts = {"reads": lambda job: {"name": job.file("traces").name}, "other": lambda job: {}}
    measuring = _runner(tmp_path, {"traces": traces}, **parts)
    measuring.measure_each(list(parts))
    (traces / "one").write_text("2")
    assert [measuring.is_current(name) for name in parts] == [False, True]
    assert _runner(tmp_path, {"traces": None}, **parts).is_current("reads")


def test_a_parts_code_is_its_own_benchmarks_and_not_those_of_others_or_the_pages():
    found = {
        str(path.relative_to(ROOT / "benchmarks"))
        for path in records.benchmarks_of(ROOT / "benchmarks/reference/clocks.py")
    }
    assert {"reference/clocks.py", "fidelity.py", "equivalence.py", "measuring.py"} <= found
    assert not {"hits.py", "reference/pages.py", "reference/jit.py"} & found


def test_a_plot_has_each_mean_on_its_own_line_with_its_interval_and_no_date(tmp_path):
    frame = pd.DataFrame({"link": ["b", "a"], "qoe": [1.0, 3.0], "qoe_ci": [0.5, 0.25]})
    figure = dot_plot(frame, "link", {"qoe": "Linear QoE"})
    (axes,) = figure.axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["b", "a"]
    intervals = [segment.tolist() for segment in axes.collections[0].get_segments()]
    assert intervals == [[[0.5, 0], [1.5, 0]], [[2.75, 1], [3.25, 1]]]
    jobs.Job(tmp_path, tmp_path, {}).keep_plot("plot", figure)
    text = (tmp_path / "plot.svg").read_text()
    assert "Linear QoE" in text
    assert "dc:date" not in text
