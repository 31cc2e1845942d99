"""What was made with commit c09a1d1 still works. That commit wrote `made/results`, and its files are never edited."""

import gzip
import shutil
from pathlib import Path

import pandas as pd
import pytest

import testbed
from testbed.inspection.files import describe
from tests.commands import cli, summary
from tests.memory import simulated
from tests.released import EARLIER_SET_UP

MADE = Path(__file__).with_name("made")
THEN = pd.read_csv(MADE / "results/summary.csv")


@pytest.fixture
def made(tmp_path):
    return shutil.copytree(MADE, tmp_path / "made")


def assert_as_then(now, columns):
    pd.testing.assert_frame_equal(now[columns], THEN[columns], check_dtype=False, atol=1e-5)


def test_its_result_folder_gives_every_column_that_it_gave(made):
    cli("report", made / "results")
    assert_as_then(summary(made / "results"), list(THEN))
    assert len(testbed.load_results(made / "results").segments) == THEN["segments"].sum()
    assert (made / "results/report.html").stat().st_size > 10_000


def test_its_scenario_and_its_plug_ins_run_with_the_same_results(made):
    # It states its own capacity, and had no shared link, as its access links vary.
    moved = {key: value for key, value in EARLIER_SET_UP.items() if key not in ("cache.capacity", "topology.lan.rate")}
    settings = [f"--set={key}={value}" for key, value in moved.items()]
    cli("run", made / "study.toml", *settings, "--backend", "sim", "--out", made / "again")
    # A run's id and its seed follow from the paths of its plug-ins, and nothing here draws on that seed.
    again = summary(made / "again")
    # Every viewer makes the choices that it made. Times moved with the corrections in docs/upgrading.md: a latency
    # includes the wait for an init segment, and the simulator's transfers follow TCP's windows.
    corrected = ["latency_s", "throughput_mbps", "startup_s"]
    assert_as_then(again, [name for name in THEN if name not in ("run", "forecast_error", *corrected)])
    pd.testing.assert_frame_equal(again[corrected], THEN[corrected], rtol=0.1)
    # The second viewer's first segment is a hit, for which the forecast was corrected.
    assert list(again["forecast_error"]) == pytest.approx([44.727354, 9.26997, 43.113264, 16.142888])


def test_its_model_and_its_inventory_are_read(made):
    (model := made / "model.json").write_bytes(gzip.decompress((made / "model.json.gz").read_bytes()))
    video = {
        "ladder": [f"{rate}bit" for rate in describe(str(model), None)["bitrates_bps"]],
        "segment": "2s",
        "duration": "20s",
    }
    cache = {"response": "lfbm", "model": str(model), "preload": {"rungs": [1]}, "capacity": "1GB", "prefetch": "none"}
    (row,) = simulated({"video": video, "cache": cache})
    assert (row["segments"], row["virtual_hit_rate"] > 0) == (10, True)
    assert list(describe(str(made / "inventory.toml"), None)["hosts"]) == ["origin", "client1"]
