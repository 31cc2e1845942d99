"""A warm start, and a cap on each transfer, with real packets."""

import pytest

from testbed import load_results
from tests.commands import cli
from tests.emulation.test_links import CLOCKS
from tests.graphs import written


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_placed_rung_hits_and_each_miss_gets_its_own_capped_rate(tmp_path, clock):
    video = {"ladder": ["1Mbit", "1500kbit", "2Mbit"], "segment": "4s", "duration": "16s"}
    topology = {"backhaul": {"rate": "100Mbit", "transfer_rate": "2Mbit", "queue": "2000 packets"}}
    topology |= {"access": {"rate": "50Mbit"}, "lan": {"rate": "100Mbit"}}
    cache = {
        "prefetch": "none",
        "admission": "none",
        "preload": {"rungs": [1]},
        "capacity": "9MB",
        "forwarding": "cut-through",
    }
    clients = [{"abr": "fixed", "abr_options": {"rung": rung}} for rung in range(3)]
    path = written(tmp_path, video=video, topology=topology, cache=cache, clients=clients)
    cli("run", path, "--clock", clock, "--out", tmp_path / "out")
    rows = load_results(tmp_path / "out").summary
    assert list(rows["hit_rate"]) == [0, 100, 0]
    assert list(rows["throughput_mbps"][[0, 2]]) == pytest.approx([2 * 1448 / 1514] * 2, rel=0.05)
    assert rows["origin_bytes"][0] == 6_000_000
