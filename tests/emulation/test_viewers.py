"""Viewers who leave, seek, give up and abandon requests, on real TCP."""

import pytest

from testbed import load_results
from tests.commands import cli
from tests.emulation.test_links import CLOCKS
from tests.graphs import written

VIDEO = {"ladder": ["300kbit", "1Mbit", "3Mbit"], "segment": "2s", "duration": "40s"}
STEADY = {"abr": "fixed", "buffer": "6s", "startup": "1 segment"}
CLIENTS = [
    STEADY | {"watch": "9s", "announce": True},
    STEADY | {"seeks": [{"at": "5s", "to": "31s"}]},
    STEADY | {"patience": "4s", "access": {"outages": [{"at": "5.3s", "duration": "60s"}]}},
    {
        "abr": "ewma",
        "buffer": "10s",
        "watch": "24s",
        "access": {"changes": [{"at": "7s", "rate": "500kbit"}], "rate": "8Mbit"},
    },
]


@pytest.mark.parametrize("clock", CLOCKS)
def test_each_acts_when_it_should_and_as_in_the_simulator(tmp_path, clock):
    topology = {
        "access": {"rate": "8Mbit", "queue": "20 packets"},
        "lan": {"rate": "100Mbit"},
        "backhaul": {"rate": "50Mbit"},
    }
    cache = {"prefetch": "nor", "capacity": "100MB"}
    path = written(tmp_path, video=VIDEO, topology=topology, cache=cache, clients=CLIENTS)
    cli("run", path, "--clock", clock, "--out", tmp_path / "real")
    cli("run", path, "--backend", "sim", "--out", tmp_path / "sim")
    for results in map(load_results, [tmp_path / "real", tmp_path / "sim"]):
        rows, segments = results.summary, results.segments
        assert list(rows["ended"]) == ["left", "finished", "gave-up", "left"]
        assert list(rows["watched_s"]) == pytest.approx([9, 14, 10, 24])
        assert list(rows["stall_s"][:3]) == pytest.approx([0, 0, 4], abs=0.5)
        parts_s = rows[["startup_s", "watched_s", "stall_s", "seek_wait_s"]].sum(axis=1)
        assert list(parts_s) == pytest.approx(list(rows["session_s"]), abs=0.5)
        landing = segments.query("client == 2 and segment == 16")["requested_s"].item()
        assert landing == pytest.approx(rows["startup_s"][1] + 5, abs=0.5)
        assert rows["hit_rate"][0] > 80
        assert min(rows["abandoned_requests"][3], rows["abandoned_bytes"][3]) > 0
        # The lowest rung cannot be abandoned, and real TCP may go silent over it for many seconds.
        assert segments.query("client == 4 and bitrate_mbps > 0.3")["latency_s"].max() < 6
