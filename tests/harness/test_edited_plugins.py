"""The same command after an edit of a plug-in, and what a refusal says after any other change."""

import contextlib

import pytest

import testbed
from testbed.folder.result_folder import ResultFolder
from testbed.planning.sweeping.command_line import parse_settings
from testbed.running import playback
from testbed.running.chosen_runs import ChosenRuns
from testbed.running.launch import Choices, Launch, choose_backend
from testbed.study import scenario_study
from tests.commands import scenario
from tests.harness.test_systems import DEEP, NONE, PLUGIN, VIDEO

ABR = """
from players.abr import Abr

class Mine(Abr):
    def choose(self, situation):
        return RUNG
"""
IN_THE_FILE = 'clients = [{ abr = "abr.py:Mine" }]\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    choose(tmp_path, "0")
    (tmp_path / "a.csv").write_text("time_s,rate_mbps\n0,5\n60,5\n")


def choose(folder, rung):
    """Saves the ABR as an editor does. A file that this process opened to write would count as a run's output."""
    (folder / "draft").write_text(ABR.replace("RUNG", rung))
    (folder / "draft").replace(folder / "abr.py")


def study(folder, text, *settings):
    return scenario_study(str(scenario(folder, text, VIDEO)), parse_settings(settings))


def launch(made, out):
    """Carries out a study in this process. Returns its records and what it said, without the cost of its metrics."""
    said = []
    with Launch(made, Choices(backend="sim", debug=True), out, []).carried_out(said.append, shown=False):
        return ResultFolder(out).records(), "\n".join(said)


def runs_in(folder, where):
    return {path.parent.name for path in folder.glob(f"out/{where}/*/run.json")}


@pytest.mark.parametrize(
    ("text", "settings", "kept"),
    [
        ("", ["clients.abr=bola,abr.py:Mine"], 1),
        (IN_THE_FILE, [], 0),
        (f"[systems]\n{NONE}", ["clients.abr=bola,abr.py:Mine"], 1),
        (IN_THE_FILE + '[systems]\nmine = {}\nbola = { "clients.abr" = "bola" }', [], 1),
    ],
)
def test_only_the_runs_of_a_mended_plugin_are_done_again(tmp_path, text, settings, kept):
    choose(tmp_path, "1 / 0")
    before, _ = launch(study(tmp_path, text, *settings), tmp_path / "out")
    failed = {run for run, record in before.items() if not record.valid}
    choose(tmp_path, "1")
    mended = study(tmp_path, text, *settings)
    planned = []
    Launch(mended, Choices(backend="sim"), tmp_path / "out", []).dry_run(planned.append)
    assert planned[-1].startswith("1 run")
    assert runs_in(tmp_path, "runs") == before.keys()

    after, said = launch(mended, tmp_path / "out")
    assert said.startswith(f"Edited: {tmp_path / 'abr.py'}.")
    assert [record.valid for record in after.values()] == [True] * (kept + 1)
    assert runs_in(tmp_path, "old-runs/*") == failed
    assert len(after.keys() & before.keys()) == kept


def test_a_system_that_is_not_picked_keeps_no_run_of_the_old_code(tmp_path):
    text = f"{IN_THE_FILE}[systems]\n{NONE}{DEEP}"
    launch(study(tmp_path, text), tmp_path / "out")
    choose(tmp_path, "2 - 1")
    records, _ = launch(study(tmp_path, text, "system=deep"), tmp_path / "out")
    assert [record.swept["system"] for record in records.values()] == ["deep"]


def test_an_edited_policy_may_ask_for_another_eviction(tmp_path):
    for more in "", '    eviction = "fifo"\n':
        (tmp_path / "mine.py").write_text(PLUGIN + more)
        records, _ = launch(study(tmp_path, "", "cache.prefetch=mine.py:Mine"), tmp_path / "out")
    assert [record.scenario["cache"]["eviction"] for record in records.values()] == ["fifo"]


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_refusal_names_the_key_or_the_file(tmp_path, is_edited):
    text = 'topology.access.trace = "a.csv"'
    both = "clients.abr=bola,abr.py:Mine"
    launch(study(tmp_path, text, both), tmp_path / "out")
    if is_edited:
        choose(tmp_path, "2 - 1")

    def refusal(text, *settings):
        with pytest.raises(testbed.InputError, match="to resume, or choose another --out") as caught:
            launch(study(tmp_path, text, *settings), tmp_path / "out")
        return str(caught.value)

    assert "cache.alpha is 0.9 in the folder, and 0.5 here" in refusal(text, both, "cache.alpha=0.5")
    assert "seed is 1 in the folder, and 2 here" in refusal(text, both, "seed=2")
    assert "in the folder, and mpc, bola, abr.py:Mine here" in refusal(text, f"{both},mpc")
    assert "abr is bola, abr.py:Mine in the folder, and abr.py:Mine here" in refusal(text, "clients.abr=abr.py:Mine")
    assert "[systems]" in refusal(f"{text}\n[systems]\n{NONE}", both)
    (tmp_path / "a.csv").write_text("time_s,rate_mbps\n0,10\n60,5\n")
    assert f"the content of {tmp_path / 'a.csv'} has changed" in refusal(text, both)
    assert not runs_in(tmp_path, "old-runs/*")


def test_the_folder_of_a_confirmation_follows_an_edit(tmp_path):
    for rung in "0", "2 - 1":
        choose(tmp_path, rung)
        choices = Choices(debug=True)
        with contextlib.closing(choose_backend("sim", choices)) as backend:
            made = study(tmp_path, "", "clients.abr=bola,abr.py:Mine")
            runs = ChosenRuns(made, [1], backend, choices.options, tmp_path / "out")
            runs.carry_out(print, print)
    assert len(runs.attempts) == len(runs_in(tmp_path, "old-runs/*")) == 1
    assert len(runs_in(tmp_path, "runs")) == 2


def test_playing_again_with_an_edited_abr_sets_the_earlier_playbacks_aside(tmp_path, monkeypatch):
    monkeypatch.setattr(playback, "_play", lambda settings, speed, log: "")

    def play(name="m.mpd"):
        playback.play_alone(f"http://127.0.0.1:9/{name}", "abr.py:Mine", "30s", 1, tmp_path / "out")

    play()
    first = runs_in(tmp_path, "runs")
    choose(tmp_path, "2 - 1")
    with pytest.raises(testbed.InputError, match=r"video is \S+m.mpd in the folder"):
        play("other.mpd")
    play()
    assert runs_in(tmp_path, "old-runs/*") == first
    assert len(runs_in(tmp_path, "runs") - first) == 1
