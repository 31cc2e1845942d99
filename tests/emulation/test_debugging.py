"""Looking into a run with real packets."""

import struct
import subprocess
import sys

import pandas as pd
import pytest

from tests.commands import ROOT, cli, summary
from tests.emulation.test_links import CLOCKS
from tests.harness.test_debugging import plugin


def packets(path):
    data, at = path.read_bytes(), 24
    assert struct.unpack_from("I", data)[0] == 0xA1B23C4D
    while at < len(data):
        seconds, nanoseconds, kept, whole = struct.unpack_from("IIII", data, at)
        yield seconds + nanoseconds / 1e9, kept, whole
        at += 16 + kept


@pytest.mark.parametrize("clock", CLOCKS)
def test_prints_reach_the_terminal_and_a_link_is_captured(tmp_path, clock):
    path, out = plugin(tmp_path, "print('ready for', session.index)", "return []"), tmp_path / "out"
    done = cli("run", path, "--clock", clock, "--debug", "--pcap", "backhaul", "--pcap", "access1", "--out", out)
    assert "[cache] ready for 8\n" in done.stdout
    assert (pd.read_csv(out / "decisions.csv")["action"] == "requested").sum() == 10
    for name in "backhaul", "access1":
        times_s, kept, whole = zip(*packets(next(out.glob(f"runs/*/{name}.pcap"))), strict=True)
        assert max(kept) <= 14 + 20 + 60
        assert sum(whole) - sum(kept) == pytest.approx(summary(out)["origin_bytes"][0], rel=0.05)
    assert max(times_s) == pytest.approx(pd.read_csv(out / "segments.csv")["received_s"].max(), abs=1)


@pytest.mark.mininet
def test_a_node_that_loops_is_stopped_before_the_deadline_and_its_line_named(tmp_path):
    done = cli("run", plugin(tmp_path, "while True: pass"), "--speed", 30, "--out", tmp_path / "out", status=1)
    assert "mine.py, line 6: plan() did not return" in done.stderr


@pytest.mark.mininet
def test_a_client_can_ping_the_cache_by_name():
    said = cli("shell", "single-10s", input="client1 ping -c 1 cache\ncache ping -c 1 origin\n").stderr
    assert said.count(" 1 received") == 2


@pytest.mark.mininet
def test_the_trained_example_runs_on_mininet_unchanged():
    command = [sys.executable, ROOT / "examples" / "train_prefetch.py", "mininet"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    hits = {name: float(rate) for name, rate in map(str.split, done.stdout.splitlines()[1:])}
    assert hits["Trained"] >= hits["basic"] > 50 > hits["none"]
