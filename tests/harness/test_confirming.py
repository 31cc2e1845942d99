"""`testbed confirm`: which runs it does again, that they are the same runs, and what it concludes."""

import json
import math
from functools import partial

import pandas as pd
import pytest

import testbed
from cache_node.prefetch.deep import Deep
from dashcore.errors import InputError
from testbed.backends.sim.backend import DebuggedSimBackend
from testbed.cli import confirming
from testbed.confirming import confirmation, restoring, verdicts
from testbed.confirming.headline import Difference, Headline, sample_of
from testbed.confirming.verdicts import REVERSED, STANDS, UNTOLD, Comparison
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from tests.commands import scenario
from tests.harness.test_tuning import FIXED, RUNG, VIDEO, write_traces

SYSTEMS = {"low": {RUNG: 0}, "hoch & schön_1": {RUNG: 3}}


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """Drawing a report would take most of each test's time."""
    monkeypatch.setattr("testbed.analysis.results.Results.report", lambda self, folder: None)


simulate = partial(testbed.run, backend="sim", progress=False, debug=True)


def confirm(folder, *flags):
    confirming.confirm.main([str(folder), *map(str, flags)], standalone_mode=False)


def content(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stand_in(monkeypatch):
    """Puts the simulator in Mininet's place, and lists the runs' folders."""
    names = []

    class StandIn(DebuggedSimBackend):
        name = "mininet"

        def load(self, deployment, speed):
            return 1

        def execute(self, deployment, speed, folder):
            names.append(folder.name)
            return super().execute(deployment, speed, folder)

    monkeypatch.setattr(confirmation, "choose_backend", lambda name, choices: StandIn())
    return names


def test_the_same_runs_are_done_again_from_anywhere_and_resumed(tmp_path, monkeypatch, stand_in):
    class Mine(Deep):
        pass

    monkeypatch.chdir(tmp_path)
    write_traces(tmp_path / "traces", 2)
    file = scenario(tmp_path, FIXED + 'topology.access.traces = "traces"', VIDEO)
    systems = SYSTEMS | {"mine": {RUNG: 1, "cache.prefetch": Mine}}
    simulated = simulate(file.name, systems=systems, repeats=3, out="out")
    file.unlink()
    out = tmp_path / "out"
    before = content(out)
    monkeypatch.chdir(tmp_path / "traces")

    confirm(out, "--dry-run")
    assert content(out) == before
    confirm(out, "--repeats", 2)
    confirm(out)
    assert sorted(stand_in) == sorted(simulated.runs)
    assert before.items() <= content(out).items()
    saved = json.loads((out / "confirmation/virtual/verdict.json").read_text())
    pairs = [(each["system"], each["other"]) for each in saved["pairs"]]
    assert pairs == [("hoch & schön_1", "mine"), ("hoch & schön_1", "low"), ("mine", "low")]
    assert all(each["real"] == pytest.approx(each["simulator"]) for each in saved["pairs"])
    assert saved["verdict"] == STANDS


def test_some_systems_and_repeats_are_set_beside_the_same_runs_of_the_simulator(tmp_path, capsys, stand_in):
    out = tmp_path / "out"
    simulate(scenario(tmp_path, FIXED, VIDEO), systems=SYSTEMS | {"a, b": {RUNG: 1}}, repeats=6, out=out)

    def said(*flags):
        confirm(out, *flags)
        return "".join(capsys.readouterr())

    def pairs():
        saved = json.loads((out / "confirmation/virtual/verdict.json").read_text())
        return [(each["system"], each["other"]) for each in saved["pairs"]]

    planned = said("--max-runs", 4, "--dry-run")
    assert "15 runs, and more than --max-runs 4, because no system is cut below 5 repeats. Use --repeats" in planned
    assert "more than" not in said("--dry-run")
    assert "Simulator, same runs" in said("--system", "a, b", "--system", "hoch & schön_1", "--repeats", 1)
    assert pairs() == [("hoch & schön_1", "a, b")]
    assert len(stand_in) == 2
    assert "same runs" not in said("--system", "a, b")
    assert pairs() == [("a, b", "low")]
    for names, message in ("low", "is the baseline"), ("low,hoch", "hoch & schön_1"):
        with pytest.raises(InputError, match=message):
            confirm(out, "--system", names)


GRAPH = """
[topology]
kind = "graph"
link = { delay = "5ms" }
nodes = [{ name = "o", role = "origin" }, { name = "c", role = "cache", cache = { prefetch = "smart" } }, {name = "r"}]
links = [{ between = ["o", "c"], delay = "0ms" }, { between = ["c", "r"], rate = "9Mbit" }]
[cache]
prefetch = "none"
"""


@pytest.mark.parametrize(
    "text",
    [
        GRAPH,
        'topology.access.delay = "9ms"\nclients = [{ access = { delay = "0ms" } }, { access = { rate = "3Mbit" } }]',
        'topology.backhaul.delay = "0ms"\n'
        'traffic = [{ link = "backhaul", protocol = "udp", rate = "1Mbit", duration = "2s" }]',
    ],
)
def test_a_default_that_was_written_to_overrule_another_is_restored(tmp_path, text):
    [record] = simulate(scenario(tmp_path, text, VIDEO)).records.values()
    run = Run(restoring.point_of(record, 1), 1)
    assert (run.id, run.seed) == (record.id, record.seed)
    assert deploy(run).topology.outline() == record.topology


@pytest.mark.parametrize("name", ["mine.py", "traces/t1.csv"])
def test_a_changed_or_missing_file_is_refused(tmp_path, stand_in, name):
    write_traces(tmp_path / "traces", 2)
    (tmp_path / "mine.py").write_text("from cache_node.prefetch.deep import Deep\nclass Mine(Deep): pass\n")
    text = 'topology.access.trace = "traces"\nsweep."cache.prefetch" = ["none", "mine.py:Mine"]'
    simulate(scenario(tmp_path, text, VIDEO), out=tmp_path / "out")
    with (tmp_path / name).open("a") as file:
        file.write("15,2\n")
    with pytest.raises(InputError, match=f"{name}.* has changed"):
        confirm(tmp_path / "out")
    (tmp_path / name).unlink()
    with pytest.raises(InputError, match=name):
        confirm(tmp_path / "out")
    assert not (tmp_path / "out/confirmation").exists()


def test_a_folder_that_compares_nothing_or_is_not_simulated_is_refused(tmp_path):
    out = tmp_path / "out"
    simulate(scenario(tmp_path, "", VIDEO), out=out)
    with pytest.raises(InputError, match="no two systems"):
        confirm(out)
    (out / "study.json").write_text((out / "study.json").read_text().replace('"sim"', '"mininet"'))
    with pytest.raises(InputError, match="real TCP already"):
        confirm(out)


@pytest.mark.parametrize(
    ("traces", "sizes", "repeats", "cuts"),
    [
        (4, 2, 3, []),
        (200, 1, 3, ["1 of 3 repeats", "50 of 200 traces"]),
        (1, 1, 200, ["50 of 200 repeats"]),
        (20, 40, 1, ["5 of 20 traces", "10 of 40 conditions"]),
    ],
)
def test_a_huge_sweep_is_sampled_in_whole_pairs(traces, sizes, repeats, cuts):
    conditions = ["link.trace", "size"]
    levels = [["a", "b"], range(traces), range(sizes), range(1, repeats + 1)]
    summary = pd.MultiIndex.from_product(levels, names=["system", *conditions, "repeat"]).to_frame(index=False)
    summary["point"] = summary.groupby(["system", *conditions]).ngroup()
    sample = sample_of(Headline(summary, "system", conditions, "qoe_lin", []), None, 100)
    assert sample.cuts == cuts
    assert len(sample.points) * len(sample.repeats) == min(len(summary), 100)
    assert set(summary[summary["point"].isin(sample.points)].groupby(conditions)["system"].nunique()) == {2}


def gap(mean, half_width=0.5, samples=5, invalid_pairs=0):
    return Difference(mean, half_width, samples, invalid_pairs)


@pytest.mark.parametrize(
    ("reported", "on_sample", "real", "word"),
    [
        (gap(1), gap(1), gap(2), STANDS),
        (gap(-1), gap(-1), gap(-2), STANDS),
        (gap(1), gap(1), gap(-2), REVERSED),
        (gap(1), gap(1), gap(-0.4), UNTOLD),
        (gap(1), gap(1), gap(2, math.nan, samples=1), UNTOLD),
        (gap(1), gap(1), gap(2, invalid_pairs=1), UNTOLD),
        (gap(1), gap(-1), gap(-2), UNTOLD),
    ],
)
def test_the_verdict_on_one_pair(reported, on_sample, real, word):
    assert Comparison("a", "b", reported, on_sample, real).verdict.word == word


def test_the_conclusion_rests_on_the_differences_that_the_simulator_found():
    def pair(simulated, real):
        return Comparison("a", "b", gap(simulated), gap(simulated), gap(real))

    assert verdicts.overall([pair(0.1, 0.1), pair(1, 1)]) == STANDS
    assert verdicts.overall([pair(1, 0.1), pair(1, 1)]) == UNTOLD
    assert verdicts.overall([pair(0.1, 0.1)]) == UNTOLD
    assert verdicts.overall([pair(1, 1), pair(1, -1)]) == REVERSED


@pytest.mark.virtual
def test_a_pair_runs_again_on_the_virtual_clock(tmp_path):
    simulated = simulate(scenario(tmp_path, FIXED, VIDEO), systems=SYSTEMS, out=tmp_path / "out")
    confirm(tmp_path / "out")
    folder = tmp_path / "out/confirmation/virtual"
    real = testbed.load_results(folder)
    assert set(real.summary["clock"]) == {"virtual"}
    assert [run["seed"] for run in real.runs.values()] == [run["seed"] for run in simulated.runs.values()]
    [pair] = json.loads((folder / "verdict.json").read_text())["pairs"]
    assert pair["real"]["mean"] > 0
    assert pair["verdict"] == UNTOLD
