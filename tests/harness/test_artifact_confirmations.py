"""What an artifact holds of `testbed confirm` and says of the code, and what becomes of a search's folder."""

import json
import shutil

import pytest

from dashcore.digests import code_digest
from testbed.confirming import confirmation
from testbed.running.provenance import commit
from testbed.tuning import search_folder
from tests.artifacts import RANDOM_POLICY, contents, given, simulate, write

PLACE = f"{confirmation.FOLDER}/virtual"


@pytest.fixture(scope="module")
def author(tmp_path_factory):
    """A study in whose confirmation simulated runs stand in for Mininet's."""
    folder = tmp_path_factory.mktemp("author")
    systems = '[systems]\nSmart = {}\nMine = { "cache.prefetch" = "mine.py:Mine" }\n'
    write(folder, {"s.toml": systems, "mine.py": RANDOM_POLICY})
    simulate(folder, "run", "s.toml", "--repeats", 1)
    confirmed = folder / "out" / PLACE
    shutil.copytree(folder / "out/runs", confirmed / "runs")
    study = json.loads((folder / "out/study.json").read_text())
    (confirmed / "study.json").write_text(json.dumps(study | {"command": []}))
    (confirmed / confirmation.VERDICT_JSON).write_text('{"clock": "virtual", "repeats": 1}')
    (confirmed / confirmation.VERDICT_TEXT).write_text(f"It stands at Uppsala, with {folder}/mine.py")
    return folder


def test_a_confirmation_is_packed_and_made_anonymous(author, tmp_path):
    given(author, "pack", "out", "--out", tmp_path / "a.zip", "--anonymous", "--hide", "Uppsala")
    files = contents(tmp_path / "a.zip")
    assert files[f"results/{PLACE}/verdict.txt"] == b"It stands at anonymous, with mine.py"
    assert files[f"results/{PLACE}/summary.csv"] == files["results/summary.csv"]
    runs = [content for name, content in files.items() if PLACE in name and name.endswith("run.json")]
    assert len(runs) == 2
    assert any(b'"../../../mine.py:Mine"' in run for run in runs)
    readme = files["README.md"].decode()
    assert "testbed confirm rerun --clock virtual --repeats 1 --max-runs 2" in readme
    assert code_digest() in readme
    assert "No commit" in readme


def test_an_outdated_confirmation_is_left_out_with_a_word(author, tmp_path):
    shutil.copytree(author / "out", tmp_path / "out")
    file = next((tmp_path / "out" / PLACE).glob("runs/*/run.json"))
    file.write_text(json.dumps(json.loads(file.read_text()) | {"point": "0123456789"}))
    output = given(author, "pack", tmp_path / "out", "--out", tmp_path / "a.zip")
    assert f"{PLACE} is left out, since the study has changed" in output
    files = contents(tmp_path / "a.zip")
    assert not any(PLACE in name for name in files)
    assert (commit() or "No commit") in files["README.md"].decode()


@pytest.mark.parametrize("inside", [confirmation.FOLDER, PLACE])
def test_a_confirmation_alone_points_to_its_study(author, inside):
    assert given(author, "pack", f"out/{inside}", status=2).endswith(f"testbed pack {author}/out\n")


@pytest.mark.parametrize("inside", [".", search_folder.HELD_OUT, f"{search_folder.HELD_OUT}/trial-3"])
def test_a_search_is_refused_as_one(tmp_path, inside):
    (tmp_path / inside).mkdir(parents=True, exist_ok=True)
    (tmp_path / search_folder.SEARCH).write_text("{}")
    assert f"'testbed tune' made {tmp_path}," in given(tmp_path, "pack", inside, status=2)
