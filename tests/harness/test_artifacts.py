"""`testbed pack`, and the labels that stand for paths in reports."""

import socket

import pandas as pd
import pytest

import testbed
from testbed.analysis.file_labels import shortest_endings
from testbed.running.provenance import commit
from tests.artifacts import RANDOM_POLICY, contents, given, simulate, trace, unpacked, write
from tests.commands import cli, summary

READER = """
    from pathlib import Path

    import pack_helper
    from cache_node.prefetch import Pick, Prefetch

    class Mine(Prefetch):
        def plan(self, session):
            most = int((Path(__file__).parent.parent / "tables/most.txt").read_text())
            return [Pick(session.index + pack_helper.AHEAD, self.random.randrange(most))]
"""
FAILING = """
    import os
    from cache_node.prefetch import Prefetch

    class Broken(Prefetch):
        def plan(self, session):
            print(__file__, os.environ["USER"])
            raise ValueError(f"{os.environ['USER']} has no {os.getcwd()}/x.txt in {os.getcwd()}")
"""


def test_an_artifact_gives_the_same_summary_elsewhere(tmp_path):
    home, data, review = tmp_path / "home", tmp_path / "my data", tmp_path / "review"
    write(data, {"3g/bus.csv": trace(1), "4g/bus.csv": trace(4), "4g/unused.csv": trace(9)})
    write(data, {"drawn/a.csv": trace(2), "drawn/b.csv": trace(5), "drawn/README": "Not a trace."})
    write(
        data, {"code/mine.py": READER, "code/pack_helper.py": "AHEAD = 1", "code/draft.py": "", "tables/most.txt": "4"}
    )
    write(
        home,
        {"log.csv": "start_s,watched_s\n0,30\n4,20\n", "diary.txt": "", "depth.py": "def rows(v): return len(v.video)"},
    )
    scenario = f"""
        topology.access.traces = "{data}/drawn"
        clients = [{{ sessions = "../log.csv" }}]
    """
    write(home, {"exp/s.toml": scenario})
    flags = ["--set", f"topology.backhaul.trace={data}/3g/bus.csv,{data}/4g/bus.csv", "--metric", "depth.py"]
    flags += ["--set", f"cache.prefetch=none,{data}/code/mine.py:Mine", "--repeats", 2, "--seed", 7]
    cli("run", "exp/s.toml", "--backend", "sim", "--jobs", 1, *flags, "--out", "out", cwd=home)
    before = (home / "out/summary.csv").read_text()
    cli("pack", home / "out", "--out", "a.zip", cwd=tmp_path)

    words = unpacked(tmp_path / "a.zip", review, remove=[home, data])
    cli(*words[1:], "--jobs", 1, cwd=review)
    assert (review / "rerun/summary.csv").read_text() == before == (review / "results/summary.csv").read_text()
    assert set(summary(review / "rerun")["topology.backhaul.trace"]) == {"3g/bus.csv", "4g/bus.csv"}
    names = {name.rpartition("/")[2] for name in contents(tmp_path / "a.zip")}
    assert not names & {"unused.csv", "draft.py", "diary.txt", "README"}
    assert len(testbed.load_results(review / "results").records) == 8


def test_a_study_with_systems_keeps_its_broken_one(tmp_path):
    home, review = tmp_path / "home", tmp_path / "review"
    study = f"""
        [systems]
        "no cache & co" = {{ "cache.prefetch" = "none" }}
        "Größe_1" = {{ "cache.prefetch" = "{home}/mine.py:Mine" }}
        typo = {{ "cache.prefetch" = "typo.py:Typo" }}
        [[parts]]
        scenarios = ["parts/s.toml"]
    """
    write(home, {"study.toml": study, "mine.py": RANDOM_POLICY, "typo.py": "def", "t.csv": trace(2)})
    write(home, {"parts/s.toml": 'topology.access.trace = "../t.csv"'})
    simulate(home, "reproduce", "study.toml", status=1)
    before = summary(home / "out")
    given(home, "pack", "out", "--out", tmp_path / "a.zip")
    words = unpacked(tmp_path / "a.zip", review, remove=[home])
    given(review, *words[1:], "--jobs", 1, "--no-report", status=1)
    pd.testing.assert_frame_equal(summary(review / "rerun"), before)


def test_until_becomes_the_repeats_that_it_came_to(tmp_path):
    scenario = 'sweep."cache.prefetch" = ["none", "smart"]\ntopology.access.trace = "t"'
    write(tmp_path, {"s.toml": scenario, "t/a.csv": trace(1), "t/b.csv": trace(3)})
    simulate(tmp_path, "run", "s.toml", "--until", "qoe_lin=100", "--repeats", 6)
    repeats = summary(tmp_path / "out")["repeat"].max()
    assert 1 < repeats < 6
    assert f"testbed run s.toml --backend sim --repeats {repeats} --out rerun" in given(tmp_path, "pack", "out")


def test_changed_inputs_are_named_and_nothing_is_overwritten(tmp_path):
    files = {"s.toml": 'topology.access.traces = "t"\ncache.prefetch = "mine.py:Mine"\ncache.capacity = "9MB"'}
    write(tmp_path, files | {"t/a.csv": trace(2), "t/b.csv": trace(3), "mine.py": RANDOM_POLICY, "taken.zip": "mine"})
    cli("run", "s.toml", "--backend", "sim", "--jobs", 1, "--out", "out", cwd=tmp_path)
    assert "exists already" in given(tmp_path, "pack", "out", "--out", "taken.zip", status=2)
    assert (tmp_path / "taken.zip").read_text() == "mine"
    for name, old, new in ("t/b.csv", "0,3", "0,4"), ("mine.py", "else 3", "else 2"), ("s.toml", "9MB", "8MB"):
        file = tmp_path / name
        text = file.read_text()
        file.write_text(text.replace(old, new))
        message = given(tmp_path, "pack", "out", status=2)
        assert name in message
        assert "has changed" in message
        file.unlink()
        assert name in given(tmp_path, "pack", "out", status=2)
        file.write_text(text)
    assert not (tmp_path / "artifact.zip").exists()
    given(tmp_path, "pack", "out")


@pytest.fixture
def author(tmp_path, monkeypatch):
    monkeypatch.setenv("USER", "quenneville")
    monkeypatch.setattr(socket, "gethostname", lambda: "zircon7.lab.example")
    return tmp_path / "quenneville/secret-project"


def test_an_anonymous_artifact_and_any_report_hold_no_planted_name(tmp_path, author):
    other = tmp_path / "zircon7"
    write(author, {"s.toml": "", "broken.py": FAILING, "t.csv": trace(2)})
    write(other, {"secret-project/t.csv": trace(4)})
    flags = ["--set", f"cache.prefetch=none,{author}/broken.py:Broken"]
    flags += ["--set", f"topology.access.trace={author}/t.csv,{other}/secret-project/t.csv"]
    given(author, "run", author / "s.toml", "--backend", "sim", "--jobs", 1, *flags, "--out", "out", status=1)
    reported = [file for file in (author / "out").rglob("*") if file.suffix in (".html", ".csv", ".tex", ".svg")]
    assert [file.name for file in reported if str(tmp_path) in file.read_text()] == []
    assert summary(author / "out")["topology.access.trace"].nunique() == 2
    assert any(b"quenneville has no" in file.read_bytes() for file in (author / "out").rglob("*.traceback.log"))

    given(author, "pack", "out", "--out", tmp_path / "a.zip", "--anonymous", "--hide", "secret-project")
    files = contents(tmp_path / "a.zip")
    assert "results/report.html" in files
    assert any(name.endswith(".traceback.log") for name in files)
    planted = ["quenneville", "zircon7", "secret-project", tmp_path.name, testbed.__path__[0], commit() or "no commit"]
    assert [
        (name, word) for name, data in files.items() for word in planted if word.encode() in name.encode() + data
    ] == []


def test_a_name_in_the_authors_own_plugin_is_refused(tmp_path, author):
    write(author, {"s.toml": 'cache.prefetch = "mine.py:Mine"', "mine.py": "    # By J. Quenneville" + RANDOM_POLICY})
    simulate(author, "run", "s.toml")
    assert "mine.py, line 1: 'Quenneville'" in given(author, "pack", "out", "--anonymous", status=2)
    assert not (author / "artifact.zip").exists()
    given(author, "pack", "out", "--anonymous", "--allow", "quenneville")


def test_files_of_one_name_keep_different_labels():
    paths = ["/a/3g/x.csv", "/b/3g/x.csv", "/b/4g/x.csv", "/b/y.csv", "/b/z.csv", "/z.csv"]
    labels = list(shortest_endings(paths, taken=["y.csv", "z.csv"]).values())
    assert labels == ["a/3g/x.csv", "b/3g/x.csv", "4g/x.csv", "b/y.csv", "b/z.csv", ".../z.csv"]
