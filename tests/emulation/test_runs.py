import json
import os
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from dashcore.net import programs
from tests.commands import ROOT, TESTBED, cli, command_of, descendants, scenario, summary, wait_for

pytestmark = pytest.mark.mininet

SLOW = 'video = { ladder = ["400kbit"], segment = "4s", duration = "400s" }\n'


def test_table_2_comes_out_of_real_packets(tmp_path):
    # On a busy machine the guard may doubt the latencies. Hit rates bear far more, so that is not worth slower retries.
    command = [*TESTBED, "run", "single-15s", "--repeats", "1", "--speed", "10", "--retries", "0", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert summary(tmp_path)[["prefetch", "segments", "hit_rate"]].values.tolist() == [
        ["basic", 40, 50],
        ["smart", 40, 97.5],
    ]
    assert all(word in done.stdout for word in ("basic", "smart", "Hit rate", str(tmp_path)))
    record = json.loads(next(tmp_path.glob("runs/*/run.json")).read_text())
    assert (record["format"], record["backend"], record["congestion_control"]) == (1, "mininet", "cubic")
    assert {"seed", "speed", "scenario", "versions", "kernel", "tcp_timers"} <= record.keys()
    assert record["qdiscs"][0]["kinds"] == ["htb", "bfifo"]


def test_two_clients_under_a_flood_with_plug_ins_and_either_origin(tmp_path):
    text = f"""
        cache.prefetch = "{ROOT}/examples/hedge_prefetch.py:Hedge"
        [[clients]]
        [[clients]]
        start = "4s"
        abr = "{ROOT}/examples/cautious_abr.py:Cautious"
        [[traffic]]
        start = "5s"
        rate = "50Mbit"
        duration = "5s"
    """
    out = tmp_path / 'odd "name" $x'
    cli("run", scenario(tmp_path, text), "--speed", 5, "--set", "origin.server=apache,http.server", "--out", out)
    table = summary(out)
    assert table["segments"].tolist() == [10] * 4
    assert table["throughput_mbps"].between(2, 10).all()
    for path in out.glob("runs/*/run.json"):
        assert json.loads(path.read_text())["qdiscs"][0]["drops"] > 10_000
    starts = pd.read_csv(out / "segments.csv").groupby("client")["requested_s"].min()
    assert starts.tolist() == pytest.approx([0, 4], abs=0.5)


@pytest.mark.needs("nginx")
def test_nginx_and_no_cache_give_the_same_columns(tmp_path):
    text = "cache.capacity = '1GB'\n[[clients]]\nabr = 'fixed'\ncount = 2\nevery = '10s'"
    cli("run", scenario(tmp_path, text), "--speed", 5, "--set", "cache.kind=nginx,none", "--out", tmp_path / "out")
    assert summary(tmp_path / "out")[["hit_rate", "origin_bytes"]].values.tolist() == [
        [0, 2e6],
        [100, 2e6],
        [0, 4e6],
        [0, 4e6],
    ]


@pytest.mark.needs("varnishd", "traffic_server")
def test_varnish_and_traffic_server_count_hits_joined_fetches_and_bytes_as_we_do(tmp_path):
    # The second client joins the first one's fetch, which takes 4 s. The third comes when all is stored.
    text = """
        video = { ladder = ["2Mbit"], segment = "8s", duration = "8s" }
        cache = { capacity = "200MB", prefetch = "none", forwarding = "cut-through" }
        topology = { access.rate = "100Mbit", backhaul.rate = "4Mbit" }
        clients = [{ count = 2, every = "1.5s" }, { start = "8s" }]
    """
    kinds = "cache.kind=testbed,varnish,trafficserver"
    cli("run", scenario(tmp_path, text, ""), "--speed", 4, "--set", kinds, "--out", tmp_path / "out")
    found = summary(tmp_path / "out")[["hit_rate", "origin_bytes"]].values.tolist()
    assert found == [[0, 2e6], [0, 2e6], [100, 2e6]] * 3


@pytest.mark.needs("nginx")
def test_nginxs_bytes_leave_out_the_warm_up(tmp_path):
    # The first client fetches its 2 MB at once, and the second 4 MB of another rung.
    text = """
        warmup = "12s"
        cache = { kind = "nginx", capacity = "1GB" }
        clients = [{ abr = "fixed" }, { abr = "fixed", abr_options.rung = 1, start = "20s" }]
    """
    cli("run", scenario(tmp_path, text), "--speed", 5, "--out", tmp_path / "out")
    assert summary(tmp_path / "out")["origin_bytes"].tolist() == [4e6, 4e6]


@pytest.mark.needs("nginx")
def test_nginx_keeps_a_waiting_request_no_longer_when_sped_up_and_calls_it_no_hit(tmp_path):
    text = """
        video = { ladder = ["2Mbit"], segment = "4s", duration = "4s" }
        cache.kind = "nginx"
        topology = { access.rate = "100Mbit", backhaul.rate = "4Mbit" }
        clients = [{ count = 2, every = "1s" }]
    """
    before = set(Path("/dev/shm").glob("*faketime*"))
    cli("run", scenario(tmp_path, text, ""), "--speed", 10, "--out", tmp_path / "out")
    first, second = pd.read_csv(tmp_path / "out/segments.csv").to_dict("records")
    assert (second["outcome"], summary(tmp_path / "out")["origin_bytes"][0]) == ("miss", 1e6)
    # It looks again every half second. By the wall clock that would be every 5 s, and 3.9 s after the first.
    assert second["received_s"] - first["received_s"] < 1.5
    assert set(Path("/dev/shm").glob("*faketime*")) == before


def test_a_link_varies_with_a_tc_that_does_not_flush_and_no_sysctl(tmp_path):
    # Like tc from iproute2 7.1 on, grep holds its output back when that is a pipe.
    tools = {"tc": f'{programs.require("tc")} "$@" | grep ""; exit ${{PIPESTATUS[0]}}', "sysctl": "touch $0.used"}
    for name, script in tools.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
        (tmp_path / name).chmod(0o755)
    changes = "[{ at = '1s', rate = '9Mbit' }, { at = '2s', rate = '2Mbit' }]"
    path = scenario(tmp_path, f"topology.access = {{ rate = '10Mbit', changes = {changes} }}")
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    cli("run", path, "--speed", 5, "--out", tmp_path / "out", env=environment)
    assert pd.read_csv(tmp_path / "out/segments.csv")["throughput_mbps"].iloc[-1] < 2.1
    assert not (tmp_path / "sysctl.used").exists()


def test_a_trace_that_opens_with_a_long_outage_gives_a_whole_session(tmp_path):
    (tmp_path / "tunnel.csv").write_text("time_s,rate_mbps\n0,0\n60,5\n600,5\n")
    path = scenario(tmp_path, "[topology]\nkind = 'direct'\naccess = { trace = 'tunnel.csv' }")
    cli("run", path, "--speed", 10, "--out", tmp_path / "out")
    (row,) = summary(tmp_path / "out").to_dict("records")
    assert row["segments"] == 10
    assert 60 < row["startup_s"] < 120


def started(tmp_path, *options):
    """The harness, once its player is playing, and the processes under it by their command."""
    command = [*TESTBED, "run", scenario(tmp_path, video=SLOW), "--out", tmp_path / "out", *options]
    harness = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0)

    def playing():
        pids = {pid: command_of(pid) for pid in descendants(harness.pid)}
        players = [pid for pid, words in pids.items() if "players.process" in words]
        # Its connection is the last thing that a player opens before it reports ready.
        return players and ":1F90 01" in Path(f"/proc/{players[0]}/net/tcp").read_text() and pids

    return harness, wait_for(playing)


def pid_of(processes, word):
    return next(pid for pid, words in processes.items() if word in words)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_nothing_is_left_after_an_interruption(tmp_path, stop):
    interfaces = Path("/proc/net/dev").read_text().count("\n")
    harness, processes = started(tmp_path, "--speed", "1")
    assert any("apache2" in words for words in processes.values())
    harness.send_signal(stop)
    assert "Traceback" not in harness.communicate(timeout=60)[1]
    wait_for(lambda: not any(map(command_of, processes)))
    assert Path("/proc/net/dev").read_text().count("\n") == interfaces
    cli("run", scenario(tmp_path), "--speed", 5, "--out", tmp_path / "out")


@pytest.mark.parametrize(
    ("word", "said"),
    [("cache_node.process", "cache was killed by signal 9"), ("apache2", "origin failed: Apache ended")],
)
def test_a_node_that_dies_fails_the_run_by_name(tmp_path, word, said):
    harness, processes = started(tmp_path, "--speed", "1")
    os.kill(pid_of(processes, word), signal.SIGKILL)
    assert said in harness.communicate(timeout=60)[1]
    assert harness.returncode == 1
    assert summary(tmp_path / "out")["valid"].tolist() == [False]


def test_the_guard_fires_when_a_node_is_starved(tmp_path):
    harness, processes = started(tmp_path, "--speed", "40", "--retries", "0")
    subprocess.run(
        ["sh", "-c", "sleep 1; kill -STOP $0; sleep 1; kill -CONT $0", str(pid_of(processes, "cache_node.process"))],
        check=True,
    )
    harness.communicate(timeout=100)
    (row,) = summary(tmp_path / "out").to_dict("records")
    assert (harness.returncode, row["valid"]) == (1, False)
    assert "cache was" in row["reason"]
    assert "late once" in row["reason"]


def test_a_run_ends_at_its_deadline(tmp_path):
    done = cli("run", scenario(tmp_path, "deadline = '5s'", SLOW), "--speed", 5, "--out", tmp_path / "out", status=1)
    assert "client1 had not finished at the deadline" in done.stderr


def test_a_failed_tc_command_fails_the_run(tmp_path):
    (tmp_path / "tc").write_text("#!/bin/sh\necho 'no such qdisc' >&2; exit 2\n")
    (tmp_path / "tc").chmod(0o755)
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    assert (
        "links: tc failed: no such qdisc"
        in cli("run", scenario(tmp_path), "--out", tmp_path / "out", status=1, env=environment).stderr
    )
    assert "missing shaping" in cli("doctor", status=1, env=environment).stdout


def test_a_missing_program_is_named_before_anything_starts(tmp_path):
    path = scenario(tmp_path, "[[clients]]\nplayer = 'command'\ncommand = 'no-such-player'")
    assert "no-such-player is missing" in cli("run", path, "--out", tmp_path / "out", status=1).stderr
    assert not (tmp_path / "out").exists()


def test_doctor_finds_this_machine_fit():
    assert "ok      namespaces" in cli("doctor").stdout


@pytest.mark.needs("nginx", "memcached")
def test_an_edge_crashes_under_a_crowd_and_no_session_is_lost(tmp_path):
    text = """
        topology = { kind = "edge-group", access.rate = "20Mbit", backhaul.rate = "50Mbit" }
        edges.count = 3
        cache = { prefetch = "basic", capacity = "20MB" }
        clients = [{ count = 9, every = "1s", abr = "fixed", buffer = "8s" }]
        events = [{ at = "15s", edge = 2, action = "crash" }, { at = "25s", edge = 2, action = "join" }]
    """
    cli("run", scenario(tmp_path, text), "--speed", 4, "--out", tmp_path / "out")
    table = summary(tmp_path / "out")
    assert table["segments"].tolist() == [10] * 9
    assert table["edge_changes"].tolist() == [0, 1, 0] * 3
    assert table["peer_hit_rate"].mean() > 20
    assert set(pd.read_csv(tmp_path / "out" / "segments.csv")["size_bytes"]) == {200_000}


def test_the_shipped_model_serves_other_rungs_from_the_real_cache(tmp_path):
    settings = "cache.response=lfbm", "video.duration=40s", "warmup=35s", "clients.2.start=35s"
    cli("run", "oscillation", *(f"--set={each}" for each in settings), "--speed", 8, "--out", tmp_path)
    viewer = summary(tmp_path).iloc[1]
    assert (viewer["segments"], viewer["virtual_hit_rate"] > 50) == (10, True)
