"""Scenarios whose times watched come from files: what viewers then do, and that the files count and are packed."""

import tomllib
from pathlib import Path

import pytest

from dashcore.errors import InputError
from testbed.inspection.files import describe
from testbed.planning.deploying.viewers import RunViewers
from testbed.planning.sweeping.sweep import expand
from tests.artifacts import contents, given, simulate, unpacked, write
from tests.memory import simulated
from tests.unit.test_watch_inputs import VIEWS, kuairand, kuairec, own

VIDEO = {"ladder": ["400kbit", "800kbit"], "segment": "1s", "duration": "20s"}
LENGTHS_S = {"1_a": 6, "2_b": 9, "3_c": 4}
LEAVING_S = {"1_a": 2, "2_b": 5, "3_c": 1}
"""Under its curve, all viewers of a title leave within the second that follows."""


def challenge(folder):
    """Writes three made-up titles in the layout of the challenge, and a curve for one more that sorts before them."""
    files = {"data/user_ret/0_other": "0\t1\n1\t1\n2 0", "data/short_video_size/.DS_Store": ""}
    for name, length_s in LENGTHS_S.items():
        for rung, size in enumerate([90_000, 150_000, 230_000]):
            files[f"data/short_video_size/{name}/video_size_{rung}"] = f"{size}\n" * length_s
        rows = [f"{second}\t{int(second <= LEAVING_S[name])}\n" for second in range(length_s + 1)]
        files[f"data/user_ret/{name}"] = "".join(rows) + f"{length_s + 1} 0"
    write(folder, files)


CHALLENGE_FEED = """
[catalogue]
videos = { sizes = "data/short_video_size", ladder = ["750kbit", "1200kbit", "1850kbit"], segment = "1s" }

[[clients]]
count = 10
feed = { titles = 7, watch = "data/user_ret" }
"""


def point_of(folder, document):
    (point,) = expand({"name": "test", **document}, folder, {})
    return point


def test_each_title_of_a_folder_has_its_own_length_and_curve(tmp_path):
    challenge(tmp_path)
    document = tomllib.loads(CHALLENGE_FEED)
    leaving_s = {LENGTHS_S[name]: LEAVING_S[name] for name in LENGTHS_S}
    viewers = RunViewers(point_of(tmp_path, document).scenario, 1).viewers
    views = [view for viewer in viewers for view in viewer.feed]
    assert {view.title.duration_s for view in views} == set(leaving_s)
    assert all(int(view.watch_s) == leaving_s[view.title.duration_s] for view in views)

    document["clients"] = [{"count": 20, "watch": "data/user_ret"}]
    viewers = RunViewers(point_of(tmp_path, document).scenario, 1).viewers
    assert {(each.title.duration_s, int(each.behaviour.watch_s)) for each in viewers} == set(leaving_s.items())

    (tmp_path / "data/user_ret/2_b").unlink()
    for each in document, tomllib.loads(CHALLENGE_FEED):
        with pytest.raises(InputError, match="none for '2_b'"):
            point_of(tmp_path, each)


def test_a_folder_of_sizes_needs_a_ladder(tmp_path):
    challenge(tmp_path)
    with pytest.raises(InputError, match="has sizes but no bitrates"):
        point_of(tmp_path, {"catalogue": {"videos": "data/short_video_size"}})
    titles = describe(str(tmp_path / "data/short_video_size"), None)["titles"]
    assert {each["name"]: each["segments"] for each in titles} == LENGTHS_S
    assert [each["length_s"] for each in describe(str(tmp_path / "data/user_ret"), None)["curves"]] == [1, 6, 9, 4]


@pytest.mark.parametrize("written", [kuairec, kuairand, own])
def test_a_feed_replays_a_log(tmp_path, written):
    (tmp_path / "views.csv").write_text(written(VIEWS))
    feed = {"titles": 3, "watch": "views.csv"}
    document = {"video": VIDEO, "clients": [{"count": 3, "every": "30s", "abr": "fixed", "feed": feed}]}
    rows = simulated(document, folder=tmp_path)
    assert [row["watched_s"] for row in rows] == pytest.approx([0, 4.381 + 6.1 + 1.5, 2], abs=0.002)
    # The last viewer's one video is the first of the viewer before.
    assert rows[2]["hit_rate"] == 100


def test_the_content_of_curves_and_logs_counts_and_not_their_place(tmp_path):
    def fingerprints(folder):
        clients = [[{"feed": {"watch": name}}] for name in ("curves", "curves/one", "views.csv")]
        return [point_of(folder, {"video": VIDEO, "clients": each}).fingerprint for each in clients]

    for name, number in ("here", 5), ("there", 5), ("edited", 6):
        log = f"user,video,watched_s\nann,a,{number}\n"
        write(tmp_path / name, {"curves/one": f"0 1\n4 0.{number}\n", "views.csv": log})
    assert fingerprints(tmp_path / "here") == fingerprints(tmp_path / "there")
    assert not set(fingerprints(tmp_path / "here")) & set(fingerprints(tmp_path / "edited"))


def test_an_artifact_has_the_files_and_runs_without_the_originals(tmp_path):
    author = tmp_path / "author"
    challenge(author / "elsewhere")
    text = CHALLENGE_FEED + '[[clients]]\nfeed = { titles = 2, watch = "views.csv" }\n'
    text = text.replace('"data/', '"../elsewhere/data/').replace("count = 10", "count = 1")
    write(author / "study", {"feed.toml": text, "views.csv": own(VIEWS[:2])})
    simulate(author / "study", "run", "feed.toml")
    summary = (author / "study/out/summary.csv").read_text()
    given(author / "study", "pack", "out", "--out", tmp_path / "artifact.zip")
    names = {Path(name).name for name in contents(tmp_path / "artifact.zip")}
    assert names >= {"views.csv", "video_size_2", *LENGTHS_S}

    words = unpacked(tmp_path / "artifact.zip", tmp_path / "reviewer", remove=[author])
    given(tmp_path / "reviewer", *words[1:])
    assert (tmp_path / "reviewer" / words[words.index("--out") + 1] / "summary.csv").read_text() == summary
