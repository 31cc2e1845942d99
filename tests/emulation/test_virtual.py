"""Whole runs on the virtual clock."""

import json
import os
import re
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.commands import TESTBED, cli, command_of, descendants, scenario, summary, wait_for
from tests.harness.test_provenance import READ_LATE

pytestmark = pytest.mark.virtual

VIRTUAL = "--clock", "virtual"
CHANCY = """
    topology.access = { delay = "10ms", jitter = "2ms", loss = "0.5%" }
    clients = [{ count = 2, every = "3s", buffer = "12s" }]
    traffic = [{ start = "5s", rate = "20Mbit", duration = "10s" }]
"""
LOOPING = """
from cache_node.prefetch.basic import Basic

class Stuck(Basic):
    def plan(self, session):
        while session.index == 3: {}
        return super().plan(session)
"""


def stuck(folder, body="pass"):
    (folder / "stuck.py").write_text(LOOPING.format(body))
    return "run", scenario(folder, "cache.prefetch = 'stuck.py:Stuck'"), *VIRTUAL, "--out", folder / "out"


def test_table_2_comes_out_with_no_privilege(tmp_path):
    powerless = ["setpriv", "--securebits=+noroot", "--bounding-set=-all", "--inh-caps=-all"] * (os.geteuid() == 0)
    out = tmp_path / "odd 'name\" $x"
    subprocess.run([*powerless, *TESTBED, "run", "single-15s", *VIRTUAL, "--repeats", "1", "--out", out], check=True)
    assert summary(out)[["prefetch", "hit_rate", "backend", "clock", "speed"]].values.tolist() == [
        ["basic", 50, "mininet", "virtual", 1],
        ["smart", 97.5, "mininet", "virtual", 1],
    ]
    assert {path.suffix for path in out.glob("runs/*/*")} == {".json", ".jsonl"}
    assert "on the virtual clock" in cli("run", "single-15s", "--out", out, status=2).stderr


def test_a_seed_fixes_every_time_in_a_run(tmp_path):
    path = scenario(tmp_path, CHANCY)
    cli("run", path, *VIRTUAL, "--repeats", 2, "--out", tmp_path / "one")
    longer = os.environ | {"PATH": f"/nowhere:/else:{os.environ['PATH']}"}
    cli("run", path, *VIRTUAL, "--out", tmp_path / "and another", env=longer)
    one, other = (pd.read_csv(tmp_path / name / "segments.csv") for name in ("one", "and another"))
    first, second = (one.query(f"repeat == {repeat}")["received_s"].tolist() for repeat in (1, 2))
    assert first == other["received_s"].tolist() != second
    record = json.loads(next(tmp_path.glob("one/runs/*/run.json")).read_text())
    assert (record["impairments"], record["assumed_delays_s"]) == ("netem", {"backhaul": 0.001})


@pytest.mark.parametrize(("rate", "real_mb"), [("8Mbit", 22.4), ("11Mbit", 1.6), ("50Mbit", 0.03)])
def test_the_simulator_gets_about_as_much_tcp_through_a_flood(tmp_path, rate, real_mb):
    text = f"""
        video = {{ ladder = ["10kbit"], segment = "4s", duration = "4s" }}
        clients = [{{ start = "115s" }}]
        traffic = [{{ rate = "{rate}", duration = "110s" }}, {{ protocol = "tcp", start = "5s", duration = "100s" }}]
    """

    def through_mb(name, *options):
        cli("run", scenario(tmp_path, text, ""), *options, "--out", tmp_path / name)
        return (
            json.loads(next(tmp_path.glob(f"{name}/runs/*/traffic2.jsonl")).read_text().split("\n")[0])["size_bytes"]
            / 1e6
        )

    assert through_mb("real", *VIRTUAL) == pytest.approx(real_mb, rel=0.3, abs=0.1)
    # Within 1.5 % of the 120 MB that the link could have carried.
    assert through_mb("sim", "--backend", "sim") == pytest.approx(real_mb, abs=min(1.8, real_mb + 0.1))


@pytest.mark.needs("curl")
def test_segments_on_a_long_path_take_as_long_as_curls(tmp_path):
    text = "topology = { kind = 'direct', access = { rate = '100Mbit', delay = '75ms', queue = '10MB' } }"
    path = scenario(tmp_path, text, 'video = { ladder = ["80Mbit"], segment = "1s", duration = "2s" }\n')
    cli("run", path, *VIRTUAL, "--out", tmp_path / "out")
    names = "manifest.mpd", "80000000/init.mp4", "80000000/1.m4s", "80000000/2.m4s"
    urls = " ".join(f"-o /dev/null http://10.0.0.1:8080/video1/{name}" for name in names)
    said = cli("shell", path, *VIRTUAL, input=f"client1 curl -sf --noproxy '*' -w '%{{time_total}} ' {urls}\n").stderr
    init_s, first_s, second_s = (float(word) for word in said.split()[-3:])
    curl_s = [init_s + first_s, second_s]
    assert pd.read_csv(tmp_path / "out/segments.csv")["latency_s"].tolist() == pytest.approx(curl_s, rel=0.03)


@pytest.mark.needs("nginx", "memcached")
def test_an_edge_group_runs_and_outlives_a_crash(tmp_path):
    text = """
        topology = { kind = "edge-group", access.rate = "20Mbit", backhaul.rate = "50Mbit" }
        edges.count = 3
        cache = { prefetch = "basic", capacity = "20MB" }
        clients = [{ count = 9, every = "1s", abr = "fixed", buffer = "8s" }]
        events = [{ at = "15s", edge = 2, action = "crash" }, { at = "25s", edge = 2, action = "join" }]
    """
    cli("run", scenario(tmp_path, text), *VIRTUAL, "--out", tmp_path / "out")
    table = summary(tmp_path / "out")
    assert (table["segments"].tolist(), table["edge_changes"].tolist()) == ([10] * 9, [0, 1, 0] * 3)
    assert table["peer_hit_rate"].mean() > 20


def test_a_file_that_a_plug_in_opens_in_its_node_is_recorded(tmp_path):
    (tmp_path / "weights.txt").write_text("1")
    (tmp_path / "mine.py").write_text(READ_LATE)
    command = "run", scenario(tmp_path, "clients = [{ abr = 'mine.py:Mine' }]"), *VIRTUAL, "--out", tmp_path / "out"
    cli(*command)
    (tmp_path / "weights.txt").write_text("2")
    assert "weights.txt has changed" in cli(*command, "--dry-run").stdout


@pytest.mark.parametrize("body", ["pass", "__import__('os').path.exists('/nowhere')"])
def test_a_node_that_loops_for_ever_is_ended_and_named(tmp_path, body):
    said = cli(*stuck(tmp_path, body), status=1, env=os.environ | {"TESTBED_PATIENCE": "8s"}).stderr
    assert "cache computed for 8 s of wall time" in said
    assert "stuck.py:6 in plan" in said


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_nothing_is_left_after_an_interruption(tmp_path, stop):
    memory_files = set(Path("/dev/shm").glob("vm_file*"))
    harness = subprocess.Popen([*TESTBED, *stuck(tmp_path)], stderr=subprocess.PIPE, text=True)
    wait_for(lambda: list(tmp_path.glob("out/.work/*/client1.jsonl")))
    processes = descendants(harness.pid)
    assert len(processes) > 6
    harness.send_signal(stop)
    assert "Traceback" not in harness.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(command_of, processes)), patience_s=20)
    assert set(Path("/dev/shm").glob("vm_file*")) == memory_files


@pytest.mark.needs("ffmpeg")
def test_ffmpeg_plays_there_and_dashjs_is_refused_by_name(encoded, tmp_path):
    text = "[[clients]]\nplayer = 'command'\ncommand = 'ffmpeg -v error -i {url} -map 0:v:0 -c copy -f null -'"
    cli("run", scenario(tmp_path, text, f"video = '{encoded()}'\n"), *VIRTUAL, "--out", tmp_path / "out")
    assert summary(tmp_path / "out")["segments"][0] >= 6
    path = scenario(tmp_path, "[[clients]]\nplayer = 'dashjs'", f"video = '{encoded()}'\n")
    assert "client1: dash.js" in cli("run", path, *VIRTUAL, "--out", tmp_path / "other", status=2).stderr


def test_doctor_finds_the_kernel():
    said = subprocess.run([*TESTBED, "doctor"], capture_output=True, text=True).stdout
    assert re.search(r"ok +virtual clock +Linux \d+\.\d+\S* boots", said)


@pytest.mark.parametrize("weights", ["b'1' * 900_000_000", "[b'1' * 9_000_000 for _ in range(100)]"])
def test_a_policy_that_runs_out_of_memory_is_told_so(tmp_path, weights):
    said = cli(*stuck(tmp_path, f"self.weights = {weights}; break"), status=1).stderr
    assert "ran out of memory" in said
    assert "TESTBED_VIRTUAL_MEMORY" in said


def test_the_environment_can_give_a_policy_more_memory(tmp_path):
    hungry = stuck(tmp_path, "self.weights = b'1' * 900_000_000; break")
    cli(*hungry, env=os.environ | {"TESTBED_VIRTUAL_MEMORY": "3GB"})
    assert summary(tmp_path / "out")["segments"].tolist() == [10]
