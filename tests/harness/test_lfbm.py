"""Fuzzy bitrate matching in whole runs, and its training."""

import json
import math
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from cache_node.lfbm.model import SHIPPED
from cache_node.lfbm.state import predict
from dashcore.errors import InputError
from testbed.backends.sim.transport import FluidFetcher
from testbed.cli.training import train as train_command
from testbed.planning.sweeping.files import find_scenario, read_document
from testbed.planning.sweeping.sweep import expand
from testbed.study import paper_study
from testbed.training import baselines, episode, regression, trainer
from tests.commands import cli, scenario
from tests.memory import simulated
from tests.test_lfbm_page import listed_files
from topologies.traces import read_trace

# Rungs 0 and 1 get stored. The viewer always asks for rung 2, which the backhaul cannot carry: rung 1 is best.
TOY = """
video = { ladder = ["50kbit", "200kbit", "4Mbit"], segment = "2s", duration = "1000s" }
topology.backhaul.rate = "2Mbit"
cache = { prefetch = "none", capacity = "1GB" }
warmup = "200s"
clients = [
    { abr = "fixed", buffer = "2000s" },
    { abr = "fixed", abr_options.rung = 1, buffer = "2000s", any_rung = false },
    { abr = "fixed", abr_options.rung = 2, buffer = "6s", start = "200s" },
]
"""


def oscillation(response, **viewer):
    document = read_document(find_scenario("oscillation"))
    del document["sweep"]
    document["cache"]["response"] = response
    document["clients"][1] |= viewer
    return simulated(document)


def test_matching_calms_an_oscillating_player_and_the_warm_up_is_left_out():
    (loader, exact), (_, closest) = oscillation("exact"), oscillation("closest")
    assert (loader["segments"], exact["segments"], closest["origin_bytes"]) == (0, 60, 0)
    assert exact["switches"] > 20
    assert (closest["switches"], closest["bitrate_mbps"], closest["virtual_hit_rate"]) == (0, 1, 100)
    assert (closest["real_hit_rate"], closest["qoe_lfbm"]) == (0, pytest.approx(math.log(1000 / 350)))
    assert {(each["rung"], each["size_bytes"]) for each in closest["rows"]} == {(2, 500_000)}
    assert {each["asked_rung"] for each in closest["rows"]} == {0, 4}
    assert oscillation("closest", any_rung=False)[1]["switches"] == exact["switches"]


def test_a_player_fetches_the_init_segment_of_the_rung_it_was_served(monkeypatch):
    urls, fetch = [], FluidFetcher.fetch
    monkeypatch.setattr(
        FluidFetcher, "fetch", lambda self, request, to: urls.append(request.url) or fetch(self, request, to)
    )
    oscillation("closest")
    assert urls.count("http://cache/video1/1000000/init.mp4") == 2


def test_the_reward_is_the_papers():
    assert episode.reward(1.0, 0.4, 0.5, missed=False) == pytest.approx(1 - 0.6 - 1.07)
    assert episode.reward(1.0, None, 0, missed=True) == pytest.approx(-episode.MISS_COST)


def test_our_trees_predict_as_lightgbm_does(monkeypatch):
    boosters, train = [], lightgbm.train
    monkeypatch.setattr(lightgbm, "train", lambda *given: boosters.append(train(*given)) or boosters[0])
    features = np.random.default_rng(1).uniform(size=(400, 5))
    forest = regression.fit_forest(features, features[:, 0] * features[:, 3])
    assert [predict(forest, row) for row in features.tolist()] == pytest.approx(boosters[0].predict(features), abs=1e-4)


def test_the_agent_learns_the_best_action_of_a_toy_case(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # The command sets it, and it is to be put back.
    monkeypatch.setattr(baselines.BASELINES["neural"].model, "max_iter", 2)
    path, out = scenario(tmp_path, TOY, video=""), tmp_path / "model"
    arguments = ["lfbm", "--scenario", str(path), "--episodes", "2", "--out", str(out)]
    assert "episode 2 of 2" in CliRunner().invoke(train_command, arguments, catch_exceptions=False).stderr
    assert pd.read_csv(out / "curve.csv")["segments"].tolist() == [1500, 1500]
    assert len(pd.read_csv(out / "regression.csv")) == 4
    assert (out / "checkpoints" / "episode-2.json").read_text() == (out / "model.json").read_text()
    document = read_document(path)
    document["cache"] |= {"response": "lfbm", "model": str(out / "model.json")}
    assert [each["rung"] for each in simulated(document)[2]["rows"]] == [1] * 500
    (tmp_path / "again").mkdir()
    trainer.train(trainer.training_point(str(path), {}, None, 1), 2, 1, [], tmp_path / "again", id, id)
    assert (
        json.loads((tmp_path / "again" / "model.json").read_text())["actor"]
        == json.loads((out / "model.json").read_text())["actor"]
    )
    seeded = {path.name for path in out.glob("*.*")} - {"model.json", "timings.csv"}
    assert {name for name in listed_files() if "/" not in name} <= {*seeded, "timings.csv"}
    for name in seeded:
        assert (tmp_path / "again" / name).read_bytes() == (out / name).read_bytes(), name
    assert len(pd.read_csv(out / "timings.csv")) == 4 * 5


@pytest.mark.parametrize("key", ["response", "eviction"])
def test_a_model_for_another_ladder_is_refused(key):
    with pytest.raises(InputError, match=r"for the ladder 350, .*testbed train"):
        expand({"name": "x", "cache": {key: "lfbm"}}, Path(), {})


def test_traces_seen_in_training_are_left_out_of_the_study(tmp_path):
    (tmp_path / "traces").mkdir()
    for rate in 1, 2, 3, 4:
        (tmp_path / "traces" / f"{rate}.csv").write_text(f"time_s,rate_mbps\n0,{rate}\n9,1\n")
    trained_on = trainer.training_point("lfbm-lab", {}, tmp_path / "traces", 1).scenario.topology.access.traces
    held = json.loads(SHIPPED.read_text()) | {
        "training": {"traces": [read_trace(Path(each)).digest for each in trained_on]}
    }
    (tmp_path / "model.json").write_text(json.dumps(held))
    study = paper_study("lfbm", {"cache.model": [str(tmp_path / "model.json")]}, None, tmp_path / "traces")
    assert {Path(each).name for point in study.points for each in point.scenario.topology.access.traces} == {
        "2.csv",
        "4.csv",
    }
    assert study.layout["draws_traces"]


def test_the_study_sets_table_4_beside_ours_and_says_that_its_traces_are_generated(tmp_path):
    small = (
        "cache.eviction=lfbm",
        "clients.count=2",
        "clients.within=1min",
        "catalogue.shortest=1min",
        "catalogue.longest=1min",
        "warmup=10s",
    )
    done = cli(
        "reproduce",
        "lfbm",
        "--repeats",
        1,
        *(f"--set={each}" for each in (*small, "catalogue.titles=2")),
        "--out",
        tmp_path,
        report=True,
    )
    assert "generated traces" in done.stdout
    table = pd.read_csv(tmp_path / "tables" / "table-4.csv").set_index(["row", "column"])
    assert table["paper"]["lfbm", "QoE"] == 0.74
    assert table["ours"]["highest", "Hits (%)"] > table["ours"]["exact", "Hits (%)"]
    assert (tmp_path / "figures" / "distributions-lfbm.svg").exists()
