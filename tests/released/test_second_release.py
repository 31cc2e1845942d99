"""What release 0.2.0 made, with the defaults of its time, still works. The files in `made-0.2` are never edited."""

import gzip
import shutil
from pathlib import Path

import pandas as pd
import pytest

import testbed
from testbed.folder.earlier_defaults import is_same_experiment
from tests.commands import cli, summary
from tests.released import EARLIER_SET_UP

MADE = Path(__file__).with_name("made-0.2")
THEN = pd.read_csv(MADE / "mine/summary.csv")
COMMANDS = {"mine": ["mine.toml"], "single-15s": ["single-15s", "--repeats", 1]}


@pytest.fixture
def made(tmp_path):
    return shutil.copytree(MADE, tmp_path / "made")


def test_its_folder_gives_the_figures_that_it_gave():
    results = testbed.load_results(MADE / "mine")
    numbers = list(THEN.select_dtypes("number").drop(columns=["speed", "group"]).dropna(axis=1))
    assert THEN["stall_s"].max() > 0
    pd.testing.assert_frame_equal(results.summary[numbers], THEN[numbers], check_dtype=False, atol=1e-5)
    assert "An earlier release made these runs" in " ".join(results.cautions)


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("more", [[], ["--keep-old-runs"]])
def test_the_command_that_made_a_folder_sets_its_runs_aside(made, name, more):
    before = {path.parent.name: path.read_bytes() for path in made.glob(f"{name}/runs/*/run.json")}
    said = cli("run", *COMMANDS[name], "--backend", "sim", "--out", name, *more, cwd=made).stdout
    assert "set aside" in said
    assert {path.parent.name: path.read_bytes() for path in made.glob(f"{name}/old-runs/*/*/run.json")} == before
    results = testbed.load_results(made / name)
    assert [run["scenario"]["topology"]["noise"] for run in results.runs.values()] == [True, True]


def test_another_scenario_is_still_refused_there(made):
    more = "--set", "topology.backhaul.delay=30ms"
    said = cli("run", "mine.toml", *more, "--backend", "sim", "--out", "mine", cwd=made, status=2).stderr
    assert "different scenario" in said


def test_the_lines_of_the_upgrade_page_give_the_old_results(made):
    again = testbed.run(made / "mine.toml", backend="sim", set=EARLIER_SET_UP | {"cache.capacity": "1GB"}).summary
    same = ["hit_rate", "bitrate_mbps", "origin_bytes"]
    pd.testing.assert_frame_equal(again[same], THEN[same], check_dtype=False, atol=1e-5)
    # That release's simulator gave two transfers equal shares, so only the sums of their times are as they were.
    times = ["stall_s", "qoe_lin", "qoe_log"]
    assert list(again[times].sum()) == pytest.approx(list(THEN[times].sum()), rel=0.03)


def test_the_model_that_it_trained_chooses_as_it_did(made):
    """That release ran `train lfbm --scenario fuzzy.toml --episodes 3`, and with the model gave these figures."""
    model = made / "model.json"
    model.write_bytes(gzip.decompress((made / "model.json.gz").read_bytes()))
    settings = {"cache.response": "lfbm", "cache.model": str(model)}
    results = testbed.run(made / "fuzzy.toml", backend="sim", repeats=1, set=settings)
    viewer = results.summary.iloc[-1]
    assert list(viewer[["segments", "virtual_hit_rate", "bitrate_mbps"]]) == pytest.approx([200, 100, 0.2])


def test_beside_a_new_folder_both_have_the_same_stall_costs(made):
    settings = {key: value for key, value in EARLIER_SET_UP.items() if not key.startswith("qoe")}
    options = [f"--set={key}={value}" for key, value in (settings | {"cache.capacity": "1GB"}).items()]
    cli("run", made / "mine.toml", "--backend", "sim", *options, "--out", made / "again")
    cli("report", made / "mine", made / "again", "--out", made / "both")
    scores = summary(made / "both").groupby("folder")["qoe_lin"].mean()
    # The two differ only by the simulator's corrections. The old stall cost is more than twice today's.
    assert scores["mine"] == pytest.approx(scores["again"], rel=0.03)
    assert scores["mine"] > THEN["qoe_lin"].mean() / 2


@pytest.mark.parametrize(
    ("earlier", "today"),
    [
        ({"topology": {"lan": {"rate": "10Mbit", "delay": "2ms"}}}, {"topology": {"lan": {"delay": "2ms"}}}),
        ({"cache": {"kind": "none", "prefetch": "smart"}}, {"cache": {"kind": "none", "prefetch": "basic"}}),
    ],
)
def test_what_a_command_now_resolves_to_is_the_same_experiment(earlier, today):
    assert is_same_experiment([earlier], [today])
    assert not is_same_experiment([earlier | {"seed": 2}], [today | {"seed": 1}])


@pytest.mark.parametrize("lan", [{"queue": "20 packets"}, {"transfer_rate": "5Mbit"}])
def test_a_scenario_whose_lan_has_keys_of_a_shaped_link_and_no_rate_still_runs(lan):
    video = {"ladder": ["1Mbit"], "segment": "2s", "duration": "10s"}
    document = {"name": "lan", "video": video, "topology": {"lan": lan}}
    links = testbed.run(document, backend="sim", repeats=1, debug=True, progress=False).links.set_index("link")
    assert links.loc["lan", "rate_mbps"] == 1000
