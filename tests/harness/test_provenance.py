"""A resumed folder never averages runs of different code without a word."""

import json
import os
import shutil

import pytest

from cache_node.lfbm.model import SHIPPED
from dashcore.digests import PACKAGES
from tests.commands import ROOT, cli, scenario, summary

PLUGIN = """
from pathlib import Path
from players.abr import Abr

class Mine(Abr):
    def choose(self, situation):
        return {}
"""
READ_LATE = PLUGIN.format('int(Path(__file__).with_name("weights.txt").read_text())')


def run(folder, *options, search=(), **more):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*search, ROOT]))}
    arguments = "run", folder / "scenario.toml", "--backend", "sim", "--jobs", 1, "--out", folder / "out", *options
    return cli(*arguments, env=environment, cwd=folder, **more).stdout


def records(folder, place="out/runs"):
    return [json.loads(path.read_text()) for path in sorted(folder.glob(f"{place}/*/run.json"))]


def test_a_change_in_the_product_sets_old_runs_aside_unless_they_are_kept(tmp_path):
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package)
    scenario(tmp_path, '[[clients]]\nabr = "fixed"')
    run(tmp_path)
    (old,) = records(tmp_path)
    (tmp_path / "players/abr/fixed.py").write_text(PLUGIN.format(1).replace("Mine", "Fixed"))
    assert "would be set aside" in run(tmp_path, "--dry-run")
    assert "Versions are mixed" in run(tmp_path, "--repeats", 2, "--keep-old-runs", report=True)
    assert "Versions are mixed" in (tmp_path / "out/report.html").read_text()
    assert summary(tmp_path / "out")["bitrate_mbps"].tolist() == [0.4, 0.8]
    said = run(tmp_path, "--repeats", 2)
    assert "Since 1 of these runs were made, the testbed's code has changed" in said
    assert "mixed" not in said
    assert summary(tmp_path / "out")["bitrate_mbps"].tolist() == [0.8, 0.8]
    assert records(tmp_path, f"out/old-runs/{old['code_digest']}") == [old]


@pytest.mark.parametrize(
    ("abr", "files", "changed", "text"),
    [
        ("lab.mine:Mine", {"lab/mine.py": PLUGIN.format(0)}, "lab/mine.py", PLUGIN.format("0 + 1")),
        (
            "lab.mine:Mine",
            {"lab/mine.py": "import rung" + PLUGIN.format("rung.N"), "rung.py": "N = 0"},
            "rung.py",
            "N = +1",
        ),
        ("lab/mine.py:Mine", {"lab/mine.py": READ_LATE, "lab/weights.txt": "0"}, "lab/weights.txt", "1"),
    ],
    ids=["module", "what it imports", "what it opens during a run"],
)
def test_a_change_in_what_a_plug_in_is_made_of_redoes_its_runs_alone(tmp_path, abr, files, changed, text):
    (tmp_path / "lab").mkdir()
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    scenario(tmp_path, f'[sweep]\n"clients.abr" = ["{abr}", "fixed"]')
    run(tmp_path, search=[tmp_path])
    (tmp_path / changed).write_text(text)
    assert f"Since 1 of these runs were made, {tmp_path / changed} has changed" in run(tmp_path, search=[tmp_path])
    assert summary(tmp_path / "out")["bitrate_mbps"].tolist() == [0.8, 0.4]
    assert "0 runs to do" in run(tmp_path, "--dry-run", search=[tmp_path])


def test_a_plug_in_that_has_moved_is_held_against_the_files_now_beside_it(tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/mine.py").write_text(READ_LATE)
    (tmp_path / "a/weights.txt").write_text("0")
    scenario(tmp_path / "a", '[[clients]]\nabr = "mine.py:Mine"')
    run(tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert "0 runs to do" in run(tmp_path / "b", "--dry-run")
    (tmp_path / "b/weights.txt").write_text("1")
    assert "1 run, " in run(tmp_path / "b", "--dry-run")


def test_a_model_named_in_options_counts(tmp_path):
    shutil.copy(SHIPPED, tmp_path / "model.json")
    ladder = [f"{rate}bit" for rate in json.loads(SHIPPED.read_text())["bitrates_bps"]]
    text = '[cache]\nresponse = "lfbm"\nresponse_options = { model = "model.json" }'
    scenario(tmp_path, text, f'video = {{ ladder = {ladder}, segment = "4s", duration = "20s" }}\n')
    run(tmp_path)
    (tmp_path / "model.json").write_text(SHIPPED.read_text() + "\n")
    assert "model.json has changed" in run(tmp_path, "--dry-run")


def test_a_folder_from_before_digests_is_set_aside_unless_it_is_kept(tmp_path):
    scenario(tmp_path)
    run(tmp_path)
    (path,), (record,) = tmp_path.glob("out/runs/*/run.json"), records(tmp_path)
    assert len(record["commit"] or "") == (40 if (ROOT / ".git").exists() else 0)
    newer = "commit", "code", "code_digest", "trace_readings", "clock", "assumed_delays_s"
    path.write_text(json.dumps({key: value for key, value in record.items() if key not in newer}))
    said = run(tmp_path, "--repeats", 2, "--keep-old-runs")
    assert "1 from an earlier release" in said
    assert "code" not in records(tmp_path)[0]
    assert "set aside" in run(tmp_path, "--repeats", 2)
    assert "code" in records(tmp_path)[0]
