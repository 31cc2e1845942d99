"""VMAF, and the input for ITU-T P.1203."""

import json
import subprocess
from statistics import fmean

import pandas as pd
import pytest

from dashcore.errors import InputError
from origin.titles.scores import read_scores
from tests.commands import cli, scenario, summary
from tests.memory import simulated

LADDER, SCORES = [300_000, 750_000], [[10, 20, 30], [50, 60, 100]]
VIDEO = {"ladder": ["300kbit", "750kbit"], "segment": "4s", "duration": "12s", "vmaf": "scores.csv"}
WIDE = "segment,300000,750000\n1,10,50\n2,20,60\n3,30,100\n"


def read(folder, text):
    (folder / "scores.csv").write_text(text)
    return read_scores(folder / "scores.csv", LADDER, 3)


@pytest.mark.parametrize(
    "text",
    [
        WIDE,
        "Scores\nchunk;750kbit;300kbit\n0;50,0;10,0\n1;60,0;20,0\n2;100,0;30,0\n",
        "300,750\n10,50\n20,60\n30,100\n",
        "50 10\n60 20\n100 30\n",
        "vmaf,bitrate_kbps,segment\n10,300,1\n50,750,1\n20,300,2\n60,750,2\n100,750,3\n30,300,3\n",
        "segment,rung,vmaf\n0,0,10\n1,0,20\n2,0,30\n0,1,50\n1,1,60\n2,1,100\n",
    ],
)
def test_one_table_in_many_forms(tmp_path, text):
    assert read(tmp_path, text) == SCORES


def test_a_file_for_each_rung(tmp_path):
    for number, scores in enumerate(reversed(SCORES)):
        (tmp_path / f"video_{number}").write_text("\n".join(map(str, scores)))
    assert read_scores(tmp_path, LADDER, 3) == SCORES


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WIDE.replace("750000", "900000"), "its rungs are 300000, 900000, but the title's are 300000, 750000"),
        (WIDE.removesuffix("3,30,100\n"), "2 scores at 300000 bit/s, but the title has 3"),
        (WIDE.replace(",100", ",101"), "101 is no VMAF score"),
        ("segment,300000,750000\n1,.8,.9\n2,.8,.9\n3,.8,.9\n", "SSIM"),
        ("segment,rung,vmaf\n1,0,10\n2,0,20\n1,1,50\n", "segment 2 has no score at 750000"),
    ],
)
def test_a_table_of_another_title_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


def test_vmaf_is_the_mean_over_the_time_watched(tmp_path):
    read(tmp_path, WIDE)
    clients = [{"abr": "fixed", "abr_options": {"rung": 1}, "watch": "5s"}, {"abr": "fixed"}]
    rows = simulated({"video": VIDEO, "clients": clients}, folder=tmp_path)
    assert [row["vmaf"] for row in rows] == pytest.approx([(4 * 50 + 60) / 5, 20])


def test_a_catalogue_loops_the_scores_with_the_sizes(tmp_path):
    read(tmp_path, WIDE)
    document = {"video": VIDEO, "catalogue": {"shortest": "20s", "longest": "20s"}, "clients": [{"abr": "fixed"}]}
    assert [each["vmaf"] for each in simulated(document, folder=tmp_path)[0]["rows"]] == [10, 20, 30, 10, 20]


@pytest.mark.needs("ffmpeg")
def test_an_encoded_title_is_scored_and_its_sessions_described(tmp_path):
    """The source is plain and then noisy, so a score that is out of step with its segment shows."""
    picture = "testsrc2=size=320x240:rate=10,noise=alls=60:allf=t:enable='gte(t,1)*lt(t,2)'"
    inputs = ["-f", "lavfi", "-i", picture, "-f", "lavfi", "-i", "sine", "-t", "3", "-c:v", "ffv1"]
    subprocess.run(["ffmpeg", "-v", "error", *inputs, tmp_path / "source.mkv"], check=True)
    options = "--ladder", "30kbit,600kbit", "--segment", "1s", "--vmaf"
    cli("video", "encode", tmp_path / "source.mkv", "--out", tmp_path / "title", *options)
    scores = pd.read_csv(tmp_path / "title" / "vmaf.csv")
    assert (scores["600000"] > scores["30000"] + 10).all()
    assert min(scores["600000"][[0, 2]]) > scores["600000"][1] + 20
    assert scores["600000"][0] > 95
    out, text = tmp_path / "out", 'clients = [{ abr = "fixed", abr_options = { rung = 1 } }]'
    cli("run", scenario(tmp_path, text, 'video = "title"\n'), "--backend", "sim", "--out", out)
    assert summary(out)["vmaf"][0] == pytest.approx(fmean(scores["600000"]), abs=0.01)
    assert "assumed" not in cli("report", out, "--p1203").stdout
    session = json.loads(next((out / "p1203").glob("*.json")).read_text())
    assert {(each["resolution"], each["fps"]) for each in session["I13"]["segments"]} == {("320x240", 10)}
    assert {each["codec"] for each in session["I11"]["segments"]} == {"aaclc"}


def test_p1203_gets_what_was_played_with_stalls_in_media_time(tmp_path):
    text = """
        topology = { kind = "direct", access = { rate = "10Mbit", outages = [{ at = "1s", duration = "20s" }] } }
        clients = [{ abr = "fixed", buffer = "8s", watch = "14s" }, { start = "2s", patience = "1s" }]
    """
    cli("run", scenario(tmp_path, text), "--backend", "sim", "--out", (out := tmp_path / "out"))
    said = cli("report", out, "--p1203").stdout
    assert "states no resolutions" in said
    assert "1 sessions played nothing" in said
    (file,), row = (out / "p1203").glob("*.json"), summary(out).iloc[0]
    session = json.loads(file.read_text())
    played = [(each["start"], each["duration"], each["bitrate"]) for each in session["I13"]["segments"]]
    assert played == [(0, 4, 400), (4, 4, 400), (8, 4, 400), (12, 2, 400)]
    assert session["I23"]["stalling"] == [pytest.approx(each) for each in ([0, row["startup_s"]], [8, row["stall_s"]])]
