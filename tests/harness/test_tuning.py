"""`testbed tune`: what it varies, that its halves share nothing, and that it resumes."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import testbed
from dashcore.errors import InputError, RunError
from testbed.backends.sim.backend import DebuggedSimBackend, SimBackend
from testbed.cli import tuning
from testbed.planning.sweeping.command_line import parse_settings
from testbed.tuning import proposals, search
from testbed.tuning.adoption import how_to_use
from testbed.tuning.halves import divide
from testbed.tuning.ranges import parse_varied
from testbed.tuning.subject import load_subject
from tests.commands import scenario

VIDEO = 'video = { ladder = ["200kbit", "400kbit", "600kbit", "800kbit"], segment = "4s", duration = "12s" }\n'
WANDERING = 'topology.access = { markov = { rates = ["4Mbit", "8Mbit"], step = "1s", stay = 0.5 } }\n'
FIXED = 'cache.prefetch = "none"\nclients = [{ abr = "fixed", abr_options = { rung = 0 } }]\n'
RUNG = "clients.abr_options.rung"


@pytest.fixture
def executed(monkeypatch):
    """Simulates in this process, and lists the runs' folders."""
    names = []

    class Listing(DebuggedSimBackend):
        def load(self, deployment, speed):
            return 1

        def execute(self, deployment, speed, folder):
            names.append(folder.name)
            return super().execute(deployment, speed, folder)

    monkeypatch.setattr(search, "choose_backend", lambda name, choices: Listing())
    return names


def tune(file, out, *flags):
    tuning.tune.main([str(file), "--out", str(out), *map(str, flags)], standalone_mode=False)
    return json.loads((out / "best.json").read_text())


def write_traces(folder, count):
    folder.mkdir()
    for n in range(count):
        (folder / f"t{n}.csv").write_text(f"time_s,mbps\n0,{4 + n}\n5,{5 + n}\n10,{4 + n}\n")
    return folder


@pytest.mark.parametrize(
    ("text", "first", "inside", "last"),
    [
        ("2..64", 2, 33, 64),
        (" -3 .. 3 ", -3, 0, 3),
        ("0.1..0.9", 0.1, 0.3, 0.9),
        ("1e-3..10", 0.001, 0.01, 10),
        ("10s..60s", "10s", "30.1s", "60s"),
        ("10..60s", "10s", "30s", "60s"),
        ("500ms..1min", "500ms", "5s", "60s"),
        ('"10s".."60s"', "10s", "30s", "60s"),
        ("10MB..1GB", "10MB", "100MB", "1GB"),
        ("500kbit..2 Mbps", "500kbit", "1Mbit", "2Mbit"),
        ("0..5%", "0%", "0.07%", "5%"),
        ("2..10 segments", "2 segments", "3 segments", "10 segments"),
        ("lru,fifo,lfu", "lru", "fifo", "lfu"),
        ("../a.py:A,../b.py:B,c", "../a.py:A", "../b.py:B", "c"),
    ],
)
def test_ranges_and_choices_give_round_values(text, first, inside, last):
    values = parse_varied(f"key={text}").values
    assert (values[0], values[-1]) == (first, last)
    assert inside in values
    assert len(set(values)) == len(values)


def test_whole_ends_give_whole_numbers_unless_the_key_takes_reals():
    assert parse_varied("key=0..1").values == [0, 1]
    assert 0.25 in parse_varied("key=0..1", takes_reals=True).values


@pytest.mark.parametrize(
    "text",
    ["64..2", "2..2", "2..", "..2", "2...64", "2-64", "0,5..1,5", "1..5,9", "10s..5MB", "a..b", "1..1e999", "a,a"],
)
def test_a_bad_range_is_refused(text):
    with pytest.raises(InputError, match="--vary key="):
        parse_varied(f"key={text}")


def test_proposals_close_in_on_the_best_and_never_repeat():
    varied = [parse_varied("x=0..999")]
    tried = []
    while len(tried) < 32:
        tried += [proposals.Tried(each, abs(each[0] - 700)) for each in proposals.next_round(varied, tried, 4, seed=1)]
    assert len({each.positions for each in tried}) == 32
    losses = pd.Series([each.loss for each in tried])
    assert losses[-12:].median() < losses[:12].median() / 2


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ('topology.access.trace = "traces"', []),
        ('topology.access.traces = "traces"', []),
        ('clients = [{ access = { traces = "traces" } }]', []),
        ('topology.access.trace = "traces"\ntopology.backhaul.traces = "traces"', []),
        ('topology.access.trace = "traces"\ntopology.backhaul.trace = "traces"', []),
        ('systems.a = { "topology.access.traces" = "traces" }', []),
        ("", ["topology.access.traces=traces"]),
        ("", ["topology.access.trace=traces"]),
    ],
)
def test_the_halves_share_no_recording_and_no_repeat(tmp_path, monkeypatch, text, settings):
    monkeypatch.chdir(tmp_path)
    folder = write_traces(tmp_path / "traces", 4)
    for n in range(4):
        (folder / f"copy{n}.csv").write_bytes((folder / f"t{n}.csv").read_bytes().replace(b"\n", b"\r\n"))
    subject = load_subject(scenario(tmp_path, text, VIDEO), parse_settings(settings), None, [])
    halves = divide(subject.conditions, None)
    met = []
    for half in halves:
        links = [link for point in subject.points("x", {}, half.conditions) for link in point.scenario.all_links()]
        met.append({Path(path).stem[-1] for link in links for path in link.trace_files})
    assert [len(each) for each in met] == [2, 2]
    assert not met[0] & met[1]
    assert not set(halves.tuning.repeats) & set(halves.held_out.repeats)


def test_a_trace_that_another_link_always_follows_is_not_held_out(tmp_path):
    write_traces(tmp_path / "traces", 2)
    for n in range(2):
        text = f'topology.access.traces = "traces"\ntopology.backhaul.trace = "traces/t{n}.csv"'
        halves = divide(load_subject(scenario(tmp_path, text, VIDEO), {}, None, []).conditions, None)
        assert halves.held_out.as_json()["traces"] == [f"t{1 - n}.csv"]


def test_the_means_are_those_of_a_plain_run_on_each_half(tmp_path, executed, capsys):
    write_traces(tmp_path / "traces", 4)
    file = scenario(tmp_path, FIXED + 'topology.access.trace = "traces"', VIDEO)
    best = tune(file, tmp_path / "out", "--vary", f"{RUNG}=1..3", "--metric", "latency_s")
    assert best["values"] == {RUNG: 1}
    assert "tuned minus untuned is +" in capsys.readouterr().out

    held_out = best["halves"]["held_out"]["traces"]
    on_held_out = [name for name in executed if any(trace in name for trace in held_out)]
    assert on_held_out == executed[-4:]
    assert all("tuned" in name for name in on_held_out)

    summary = testbed.run(file, set={RUNG: [0, 1]}, repeats=2, backend="sim", progress=False, debug=True).summary
    summary["held_out"] = summary["topology.access.trace"].map(lambda path: Path(path).name in held_out)
    summary = summary[summary["repeat"] == summary["held_out"] + 1]
    mean = summary.groupby([RUNG, "held_out"])["latency_s"].mean()
    assert best["tuning"] == pytest.approx(mean[1, False], rel=1e-3)
    assert best["held_out"] == pytest.approx(mean[1, True], rel=1e-3)
    assert best["difference"]["mean"] == pytest.approx(mean[1, True] - mean[0, True], rel=1e-3)


def test_a_search_that_is_broken_off_and_extended_tries_the_same(tmp_path, executed, monkeypatch):
    file = scenario(tmp_path, "repeats = 2\n" + FIXED + WANDERING, VIDEO)
    flags = ["--vary", f"{RUNG}=0..3", "--vary", "clients.buffer=10s..60s", "--metric", "bitrate_mbps", "--batch", 2]
    whole = tune(file, tmp_path / "whole", *flags, "--trials", 5)
    out = tmp_path / "parts"
    tune(file, out, *flags, "--trials", 1)
    with monkeypatch.context() as patch:
        patch.setattr(search.Search, "_announce", lambda *_: (_ for _ in ()).throw(SystemExit(130)))
        with pytest.raises(SystemExit):
            tune(file, out, *flags, "--trials", 5)
    executed.clear()
    assert tune(file, out, *flags, "--trials", 5)["values"] == whole["values"]
    assert len([name for name in executed if "tuned" not in name]) == 3
    assert (out / "trials.csv").read_text() == (tmp_path / "whole/trials.csv").read_text()

    for other, cause in (["--seed", 2], "seed"), (["--metric", "stall_s"], "metric"), (["--repeats", 4], "repeats"):
        with pytest.raises(InputError, match=f"another search.*{cause}"):
            tune(file, out, *flags, *other)


def test_a_trial_that_fails_on_one_trace_does_not_win(tmp_path, executed):
    folder = write_traces(tmp_path / "traces", 4)
    file = scenario(tmp_path, 'deadline = "40s"\n' + FIXED + 'topology.access.trace = "traces"', VIDEO)
    # The top rung cannot finish by the deadline on the slow traces, of which each half has at least one.
    for n in range(3):
        (folder / f"t{n}.csv").write_text(f"time_s,mbps\n0,0.2{n}\n5,0.2{n}\n")
    best = tune(file, tmp_path / "out", "--vary", f"{RUNG}=3,0", "--metric", "bitrate_mbps")
    assert best["values"] == {RUNG: 0}
    trials = pd.read_csv(tmp_path / "out/trials.csv").set_index(RUNG)
    assert "deadline" in trials["failure"][3]
    with pytest.raises(RunError, match="all 2 trials failed"):
        tune(file, tmp_path / "none", "--vary", f"{RUNG}=3,2", "--set", "deadline=5s")


SYSTEMS = """
[systems]
none = { "cache.prefetch" = "none" }
"tief & weit_ü" = { "cache.prefetch" = "deep", "cache.prefetch_options.depth" = 1 }
"""


def test_the_system_that_takes_the_key_is_tuned_by_workers_that_start_once(tmp_path, monkeypatch):
    workers = set()
    execute = SimBackend.execute

    def noting(self, *arguments):
        outcome = execute(self, *arguments)
        workers.update(self._workers)
        return outcome

    monkeypatch.setattr(SimBackend, "execute", noting)
    file = scenario(tmp_path, "repeats = 2\n" + WANDERING + SYSTEMS, VIDEO)
    best = tune(file, tmp_path / "out", "--vary", "cache.prefetch_options.depth=2..3", "--batch", 1, "--jobs", 1)
    assert best["system"] == "tief & weit_ü"
    assert best["untuned"]["values"] == {"cache.prefetch_options.depth": 1}
    assert len(workers) == 1


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (SYSTEMS, ["--vary", "cache.capacity=1MB..9MB"], "several systems.*--system"),
        (SYSTEMS, ["--vary", "cache.prefetch_options.dept=2..9"], "no system takes"),
        (SYSTEMS, ["--vary", "cache.prefetch_options.depth=0..9"], "depth must be"),
        (SYSTEMS, ["--vary", "cache.alpha=0..1", "--system", "nine"], "unknown system"),
        ("", ["--vary", "cache.capacity=1..9"], "no unit"),
        ("", ["--vary", "cache.alpha=0..1", "--metric", "qoe"], "unknown metric"),
        ("", ["--vary", "cache.alpha=0..1", "--metric", "segments"], "--better"),
        ("", ["--vary", "cache.alpha=0..1", "--repeats", 1], "cannot be divided"),
        ("", ["--vary", "qoe.stall_cost=0..9"], "how a setting is judged"),
        ('cache.kind = "none"', ["--vary", "cache.capacity=1MB..9MB"], "compares nothing"),
        ("", ["--vary", "topology.congestion_control=cubic,bbr"], "would do nothing"),
        ('sweep."cache.prefetch" = ["none", "deep"]', ["--vary", "cache.prefetch_options.depth=2..9"], "--set cache"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(tmp_path, executed, text, flags, message):
    with pytest.raises(InputError, match=message):
        tune(scenario(tmp_path, WANDERING + text, VIDEO), tmp_path / "out", *flags)
    assert not executed
    assert not (tmp_path / "out").exists()


def test_a_folder_of_the_users_is_left_alone(tmp_path, executed):
    (tmp_path / "best.json").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        tune(scenario(tmp_path, WANDERING, VIDEO), tmp_path, "--vary", "cache.alpha=0..1")
    assert (tmp_path / "best.json").read_text() == "mine"


def test_one_recording_under_two_names_is_nothing_random(tmp_path, executed):
    folder = write_traces(tmp_path / "traces", 1)
    shutil.copy(folder / "t0.csv", folder / "again.csv")
    file = scenario(tmp_path, FIXED + 'topology.access.trace = "traces"', VIDEO)
    with pytest.raises(InputError, match="nothing in the scenario is random"):
        tune(file, tmp_path / "out", "--vary", f"{RUNG}=0..3")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("system", "values"),
    [
        ("mein & ü", {"cache.prefetch_options.depth": 7, "clients.buffer": "20s"}),
        ("mein & ü", {"cache.prefetch": "basic"}),
        (None, {"cache.prefetch": "deep", "cache.prefetch_options.depth": 7, "clients.buffer": "5 segments"}),
    ],
)
def test_what_is_printed_to_paste_gives_the_tuned_system(tmp_path, system, values):
    (tmp_path / "mine.py").write_text("from cache_node.prefetch.deep import Deep\nclass Mine(Deep): pass\n")
    text = WANDERING
    if system:
        text += '[systems]\n"mein & ü" = { "cache.prefetch" = "mine.py:Mine", "cache.prefetch_options.depth" = 1 }\n'
    subject = load_subject(scenario(tmp_path, text, VIDEO), {}, system, list(values))
    _, line, advice = how_to_use(subject, values, divide(subject.conditions, None).tuning)
    if system:
        pasted = load_subject(scenario(tmp_path, text + line, VIDEO), {}, f"{system} tuned", [])
    else:
        pasted = load_subject(scenario(tmp_path, text, VIDEO), parse_settings(shlex.split(line)[1::2]), None, [])
    assert pasted.conditions[0].untuned.digest == subject.points("tuned", values, subject.conditions)[0].digest
    assert str(tmp_path) not in line
    assert "--seed other than 1" in advice
