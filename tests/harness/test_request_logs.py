"""Replays of request logs: their hits, their reports, and what they refuse."""

import tomllib
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner

import testbed
from cache_node.cache import Cache
from dashcore.clock import SimulatedClock
from dashcore.errors import InputError
from dashcore.fetch import split_url
from origin.servers.logged_objects import LoggedObjects
from players.replay.client import Replayer
from testbed.accounting.replays import Replay
from testbed.analysis.belady import belady_hits
from testbed.analysis.report.lrb import write_requests
from testbed.backends.sim.world import simulate
from testbed.cli import main
from testbed.folder.run_record import RunRecord
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.roles.cache import CacheRole
from testbed.roles.replay import RequesterRole
from testbed.running.inputs import named_paths
from tests.commands import ROOT
from tests.graphs import VIDEO, graph, link, node
from tests.memory import measured
from tests.pages import file_of
from tests.unit.test_evictions import KEYS, LIBCACHESIM_MISSES, SIZES

TREE = graph(
    [node("origin", "origin"), node("shield", "cache"), node("a", "cache"), node("b", "cache")],
    [link("origin", "shield"), link("shield", "a"), link("shield", "b")],
)
ONE = [{"requests": "log"}]
AT_BOTH = [{"requests": "log", "at": ["a", "b"], "count": 2}]


def write_log(folder, rows, name="log"):
    (folder / name).write_text("".join(f"{time} {key} {size}\n" for time, key, size in rows))


def write_zipf(folder, count=None):
    write_log(folder, [(at, key, SIZES[key]) for at, key in enumerate(KEYS[:count])])


def points(folder, **keys):
    return expand({"name": "test", "clients": ONE, **keys}, folder, {})


def deployed(folder, **keys):
    return [deploy(Run(point, 1)) for point in points(folder, **keys)][0]  # noqa: RUF015 - each point is checked


def replayed(folder, **keys):
    return measured({"clients": ONE, **keys}, folder=folder)


def misses_of(cache):
    return round(cache.requests * (1 - cache.hit_rate / 100))


@pytest.mark.parametrize(("eviction", "in_bytes", "in_20_segments"), LIBCACHESIM_MISSES)
def test_a_replayed_log_has_the_misses_of_libcachesim(tmp_path, eviction, in_bytes, in_20_segments):
    """They were measured with PyPI's libcachesim 0.3.5, on objects of one size for the capacity in segments."""
    write_zipf(tmp_path)
    (cache,) = replayed(tmp_path, cache={"eviction": eviction, "capacity": "2MB"}).caches
    assert (cache.requests, misses_of(cache)) == (5000, in_bytes)
    write_log(tmp_path, [(at, key, 1) for at, key in enumerate(KEYS)])
    (cache,) = replayed(tmp_path, cache={"eviction": eviction, "capacity": "20 segments"}).caches
    assert misses_of(cache) == in_20_segments


class Wire:
    """Hands each request straight to the server that it names."""

    def __init__(self, clock):
        self.clock = clock
        self.servers = {}

    def fetch(self, request, receiver):
        site, target = split_url(request.url)
        reply = self.servers[site].serve(replace(request, url=target), receiver)
        self.clock.call_later(0, reply.resume)
        return reply


def misses_through_whole_caches(deployment):
    """Replays through the client, the caches and the origin that real packets have."""
    clock = SimulatedClock()
    wire = Wire(clock)
    wire.servers["http://origin"] = LoggedObjects(clock)
    for role in deployment.of(CacheRole):
        settings = replace(role.settings, origin=f"http://{role.upstream}")
        wire.servers[f"http://{role.host}"] = Cache(settings, clock, wire)
    clients = deployment.of(RequesterRole)
    replayer = Replayer(clients[0].requests, clock, [(wire, f"http://{each.way[0]}") for each in clients])
    replayer.start(clock.stop)
    clock.run()
    assert not replayer.failure
    return replayer.misses


def simulated_misses(deployment, folder):
    assert not simulate(deployment, folder).failure
    return Replay(folder, RunRecord(valid=True, graph=deployment.record["graph"])).misses


@pytest.mark.parametrize(
    "cache",
    [
        {"capacity": "65kB"},
        {"capacity": "500kB", "eviction": "s3fifo", "forwarding": "store-and-forward"},
        {"capacity": "500kB", "eviction": "gdsf", "admission": "second"},
        {"capacity": "15 segments", "eviction": "sieve"},
        {"capacity": "500kB", "eviction": f"{ROOT}/examples/largest_eviction.py:LargestServed"},
    ],
)
def test_the_simulator_has_the_very_hits_of_whole_caches(tmp_path, cache):
    write_zipf(tmp_path, 500)
    deployment = deployed(tmp_path, cache=cache, topology=TREE, clients=AT_BOTH)
    misses = simulated_misses(deployment, tmp_path)
    assert set(misses) == {0, 1, 2}
    assert misses == misses_through_whole_caches(deployment)


def test_a_whole_cache_holds_as_many_small_objects_as_its_capacity_allows(tmp_path, monkeypatch):
    monkeypatch.setattr("cache_node.storage.store.BOOKKEEPING_BYTES", 10_000)
    write_log(tmp_path, [(0, key, 10) for key in [*range(70), 0]])
    assert misses_through_whole_caches(deployed(tmp_path, cache={"capacity": "700B"}))[-1] == 0


def test_logs_at_two_edges_are_merged_by_time_and_share_their_objects(tmp_path):
    write_log(tmp_path, [(105, "x", 100), (100, "y", 10), (109, "x", 100)], "a")
    write_log(tmp_path, [(103, "x", 100), (104, "y", 11)], "b")
    clients = [{"requests": "a", "at": "a"}, {"requests": "b", "at": "b"}]
    run = replayed(tmp_path, topology=TREE, clients=clients)
    caches = {each.cache: (each.requests, misses_of(each), each.received_bytes) for each in run.caches}
    assert caches == {"shield": (4, 3, 121), "a": (3, 2, 110), "b": (2, 2, 111)}
    assert [(row["requests"], row["byte_hit_rate"], row["origin_bytes"]) for row in run.clients] == [
        (3, pytest.approx(100 * 100 / 210), 121),
        (2, 0, 121),
    ]
    clients[1]["start"] = "3s"
    requests = deployed(tmp_path, topology=TREE, clients=clients).of(RequesterRole)[0].requests
    assert (list(requests.times_s), list(requests.clients)) == ([0, 5, 6, 7, 9], [0, 0, 1, 1, 0])


def test_a_warmup_fills_the_cache_and_belady_and_is_not_counted(tmp_path):
    write_zipf(tmp_path, 600)
    run = replayed(tmp_path, warmup="200s", cache={"capacity": "500kB"})
    best = belady_hits([(key, SIZES[key]) for key in KEYS[:600]], 500_000)[200:]
    best_bytes = sum(SIZES[key] for key, is_hit in zip(KEYS[200:600], best, strict=True) if is_hit)
    (cache,) = run.caches
    assert cache.requests == 400
    assert run.belady[0]["belady_hit_rate"] == run.clients[0]["belady_hit_rate"] == pytest.approx(sum(best) / 4)
    assert run.belady[0]["belady_byte_hit_rate"] == pytest.approx(100 * best_bytes / cache.requested_bytes)


def test_with_no_cache_nothing_is_a_hit(tmp_path):
    write_log(tmp_path, [(0, 1, 5), (1, 1, 5)])
    (row,) = replayed(tmp_path, cache={"kind": "none"}).clients
    assert (row["hit_rate"], row["byte_hit_rate"], row["origin_bytes"]) == (0, 0, 10)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"clients": [*ONE, {}]}, "clients.2: viewers and a request log cannot share"),
        ({"clients": [ONE[0] | {"abr": "bola"}]}, "clients.1: abr would do nothing"),
        ({"clients": [{"requests": "missing"}]}, "clients.1.* requests: .*cannot be read"),
        ({"video": VIDEO}, "video would do nothing"),
        ({"warmup": "1h"}, "nothing to measure"),
        ({"cache": {"prefetch": "basic"}}, "nothing to predict"),
        ({"sweep": {"cache.prefetch": ["none", "smart"]}}, "nothing to predict"),
        ({"sweep": {"topology.backhaul.rate": ["1Mbit", "2Mbit"]}}, "changes no hit"),
        ({"cache": {"eviction": "utility"}}, "watches viewers' sessions"),
        ({"cache": {"preload": "all"}}, "preload would do nothing"),
        ({"cache": {"kind": "nginx"}}, "our own caches alone"),
        ({"topology": {"kind": "edge-group"}}, "our own caches alone"),
        ({"traffic": [{"start": "1s", "rate": "1Mbit", "duration": "1s"}]}, "no competing traffic"),
        ({"events": [{"at": "1s", "node": "cache", "action": "flush"}]}, "no failures"),
    ],
)
def test_what_a_replay_would_ignore_is_refused(tmp_path, keys, words):
    write_zipf(tmp_path, 10)
    with pytest.raises(InputError, match=words):
        deployed(tmp_path, **keys)


@pytest.mark.parametrize(("row", "words"), [((1, 2, 3 * 10**9), "2 ?GB at most"), ((90_000, 2, 1), "24 hours at most")])
def test_real_packets_refuse_a_log_that_the_simulator_takes(tmp_path, row, words):
    write_log(tmp_path, [(0, 1, 1), row])
    deployment = deployed(tmp_path)
    deployment.check_clock("simulated", 0)
    with pytest.raises(InputError, match=words):
        deployment.check_clock("virtual", 1)


def test_the_log_counts_in_the_fingerprint_and_among_the_files_to_pack(tmp_path):
    write_zipf(tmp_path, 10)
    (before,) = points(tmp_path)
    fingerprint = before.fingerprint
    write_zipf(tmp_path, 11)
    assert points(tmp_path)[0].fingerprint != fingerprint
    assert ("requests", tmp_path / "log") in named_paths(before.resolved)


def command(*words):
    done = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_the_manuals_example_reports_hits_beside_beladys_and_no_playback(tmp_path):
    example = file_of("how-to/replay-a-log.md", "requests.toml")
    (tmp_path / "mine.toml").write_text(example)
    (tmp_path / "requests.csv").write_bytes((ROOT / "testbed/scenarios/request-log.log").read_bytes())
    out = tmp_path / "out"
    printed = command("run", tmp_path / "mine.toml", "--backend", "sim", "--debug", "--out", out)
    assert "Belady's" in printed
    assert "Bitrate" not in printed
    summary = pd.read_csv(out / "summary.csv")
    caches = pd.read_csv(out / "caches.csv")
    assert list(summary["cache.eviction"]) == tomllib.loads(example)["sweep"]["cache.eviction"]
    assert summary[["segments", "bitrate_mbps", "stall_s", "qoe_lin"]].isna().all(axis=None)
    assert list(summary["hit_rate"]) == list(caches["hit_rate"])
    assert (caches["hit_rate"] < caches["belady_hit_rate"]).all()
    page = (out / "report.html").read_text()
    assert f"{caches['hit_rate'].max():.1f} % of the requests" in page
    assert "QoE" not in page


def test_a_video_runs_requests_in_lrbs_format_replay_to_the_same_misses(tmp_path):
    cache = {"prefetch": "none", "capacity": "1500kB"}
    video = {"ladder": ["400kbit"], "segment": "2s", "duration": "10s"}
    clients = [{"at": ["a", "b"], "count": 16, "every": "20s"}]
    document = {"name": "video", "video": video, "catalogue": {"titles": 6}, "clients": clients}
    played = testbed.run(document | {"cache": cache, "topology": TREE}, backend="sim", debug=True)
    assert "3 files" in write_requests(played, tmp_path)[0]
    for row in played.caches.itertuples():
        (file,) = tmp_path.glob(f"lrb/*/{row.cache}.tr")
        (again,) = replayed(tmp_path, cache=cache, clients=[{"requests": str(file)}]).caches
        assert 0 < misses_of(row) < row.requests
        assert (again.requests, misses_of(again)) == (row.requests, misses_of(row))
