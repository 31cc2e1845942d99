"""`testbed.run`, and metrics of one's own."""

import gc
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import testbed
from cache_node.prefetch import Pick, Prefetch
from cache_node.prefetch.basic import Basic
from tests.commands import cli, scenario, summary
from tests.graphs import VIDEO

SHORT = {"video": VIDEO}
SCRIPT = """
import random, numpy, testbed
from cache_node.prefetch import Pick, Prefetch

WORDS = {"a", "b", "c"}

class Lucky(Prefetch):
    def __init__(self):
        super().__init__()
        self.first = self.random.random()

    def plan(self, session):
        draws = self.first, self.random.random(), random.random(), numpy.random.random()
        print(*draws, len(WORDS))
        return [Pick(session.index + 1, session.rung)]

scenario = {"video": {"ladder": ["1Mbit"], "segment": "1s", "duration": "3s"}, "cache": {"prefetch": Lucky}}
testbed.run(scenario, backend="sim", repeats=2, jobs=JOBS, progress=False)
"""


def run(scenario=SHORT, **arguments):
    return testbed.run(scenario, backend="sim", **arguments)


def ahead(steps):
    class Ahead(Prefetch):
        def plan(self, session):
            return [Pick(session.index + steps, session.rung)]

    return Ahead


def test_classes_run_beside_built_in_policies_and_keep_apart(capsys):
    results = run(set={"cache.prefetch": ["none", Basic, ahead(1), ahead(99)], "cache.alpha": np.float64(0.5)})
    hits = results.summary.set_index("prefetch")["hit_rate"]
    assert list(hits.index) == list(results.summary["cache.prefetch"]) == ["none", "basic", "Ahead", "Ahead-2"]
    assert hits["Ahead"] == hits["basic"] > hits["Ahead-2"] == 0
    assert "100 %" in capsys.readouterr().err
    figure = results.plot("hit_rate")
    assert [bar.get_width() for bar in figure.axes[0].patches] == list(hits)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(results.plot_segments("latency_s").axes[0].lines) == 4
    folder = next(iter(results.folders.values()))
    del results
    gc.collect()
    assert not folder.exists()


def test_a_script_needs_no_guard_and_all_its_chance_follows_the_seed(tmp_path):
    def draws(jobs):
        (tmp_path / "script.py").write_text(SCRIPT.replace("JOBS", str(jobs)))
        done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=True)
        return sorted(done.stderr.split())

    first = draws(1)
    assert draws(1) == first
    # Two runs of two calls each: the constructor's draw is there twice, the others once, and the 3 besides.
    assert len(set(first)) == 2 * (1 + 2 * 3) + 1


def test_a_folder_resumes_with_the_same_class_and_sets_the_runs_of_a_changed_one_aside(tmp_path, capsys):
    run(set={"cache.prefetch": ahead(1)}, out=tmp_path)
    results = run(set={"cache.prefetch": ahead(1)}, out=tmp_path, repeats=2)
    assert "1 run to do (1 already done)" in capsys.readouterr().err
    pd.testing.assert_frame_equal(results.summary, testbed.load_results(tmp_path).summary)
    assert "Ahead" in (tmp_path / "report.html").read_text()
    changed = run(set={"cache.prefetch": ahead(2)}, out=tmp_path)
    assert "Edited: Ahead." in capsys.readouterr().err
    assert not changed.runs.keys() & results.runs.keys()
    assert {each.name for each in tmp_path.glob("old-runs/*/*-r?")} == results.runs.keys()


class Faulty(Prefetch):
    def plan(self, session):
        return [1 / 0]


@pytest.mark.parametrize("debug", [False, True])
def test_a_failure_is_typed_names_the_line_and_keeps_the_other_runs(debug):
    with pytest.raises(testbed.RunError, match=r"test_python.py, line \d+: ZeroDivisionError") as caught:
        run(set={"cache.prefetch": ["none", Faulty]}, debug=debug)
    assert list(caught.value.results.summary["valid"]) == [True, False]
    assert isinstance(caught.value.__cause__, ZeroDivisionError) == debug


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"scenario": "single-10"}, "did you mean 'single-10s'"),
        ({"scenario": {"vidoe": "x"}}, "did you mean 'video'"),
        ({"scenario": 3}, "a name, a path or a dict"),
        ({"job": 2}, "did you mean 'jobs'"),
        ({"jobs": 0}, "1 or more"),
        ({"pcap": "backhaul"}, "use --backend mininet"),
        ({"set": {"cache.prefetch": Basic()}}, "not an instance"),
        ({"set": {"clients.abr": Faulty}}, "Faulty must be a subclass of players.abr.Abr"),
        ({"set": {"cache.prefetch": type("Held", (Basic,), {"lock": threading.Lock()})}}, "cannot be sent"),
        ({"metrics": [lambda viewing: 1]}, "not as a lambda"),
    ],
)
def test_bad_input_is_an_input_error(arguments, words):
    with pytest.raises(testbed.InputError, match=words):
        run(**arguments)


def test_a_metric_of_ones_own_reaches_the_tables_and_figures_of_old_runs(tmp_path):
    out = tmp_path / "out"
    cli("run", scenario(tmp_path), "--backend", "sim", "--set", "clients.abr=fixed,hybrid", "--out", out)
    (tmp_path / "mine.py").write_text(
        "from statistics import fmean\n\ndef _mega(rates):\n    return fmean(rates) / 1e6\n\n"
        "def again(viewing):\n    return _mega([e['bitrate_bps'] for e in viewing.events if 'bitrate_bps' in e])\n"
    )
    assert "again" in cli("report", out, "--metric", tmp_path / "mine.py").stdout
    assert list(summary(out)["again"]) == pytest.approx(list(summary(out)["bitrate_mbps"]))
    assert "again_ci" in pd.read_csv(out / "tables" / "overview.csv")
    assert (out / "figures" / "metric-again.pdf").exists()

    def hit_rate(viewing):
        return 0

    def rungs(viewing):
        return viewing.video["rung"]

    def broken(viewing):
        return viewing.summary["nothing"]

    for metric, words in (hit_rate, "built-in column"), (rungs, "one finite number"), (broken, r"line \d+: KeyError"):
        with pytest.raises(testbed.InputError, match=words):
            testbed.load_results(out, [metric])


def test_each_starter_works_and_overwrites_nothing(tmp_path, monkeypatch):
    for kind in "policy", "abr", "metric", "scenario":
        assert "testbed run" in cli("new", kind, f"my {kind}", cwd=tmp_path).stdout
    assert "exists" in cli("new", "abr", "my abr", cwd=tmp_path, status=2).stderr
    monkeypatch.chdir(tmp_path)
    settings = {"cache.prefetch": "my policy.py:MyPolicy", "clients.abr": "my abr.py:MyAbr"}
    rows = run(Path("my scenario.toml"), set=settings, repeats=1, metrics=["my metric.py"]).summary
    assert (rows["hit_rate"] > 50).all()
    assert rows["my_metric"].between(1, 99).all()


def test_a_studys_paths_start_from_its_own_folder(tmp_path):
    cli("new", "policy", tmp_path / "mine")
    part = '[[parts]]\nscenarios = ["single-10s"]\nset = { "cache.prefetch" = ["mine.py:Mine"] }\n'
    (tmp_path / "study.toml").write_text(part)
    assert "mine.py:Mine" in cli("reproduce", tmp_path / "study.toml", "--backend", "sim", "--dry-run").stdout


def test_what_a_run_leaves_in_its_class_does_not_reach_the_next(tmp_path):
    (tmp_path / "helper.py").write_text("seen = []\n")
    (tmp_path / "leaky.py").write_text(
        "import helper\nfrom cache_node.prefetch.basic import Basic\n\nclass Leaky(Basic):\n    seen = []\n"
        "    def plan(self, session):\n        self.seen.append(1)\n        helper.seen.append(1)\n"
        "        return super().plan(session) if len(self.seen) + len(helper.seen) < 10 else []\n"
    )
    hits = run(set={"cache.prefetch": f"{tmp_path}/leaky.py:Leaky"}, repeats=3, jobs=1).summary["hit_rate"]
    assert hits.min() == hits.max() > 0


def test_too_many_flows_get_plain_words():
    with pytest.raises(testbed.InputError, match=r"^traffic: has 101 entries; the limit is 100$"):
        run({"traffic": [{"rate": "1Mbit", "duration": "1s"}] * 101})
