"""Ordinary scenarios give the right conclusion with no option set. `tests/emulation` has those that need packets."""

import pytest

import testbed
from dashcore.errors import InputError
from players.abr import buffer_capacity_s
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.files import read_document
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.commands import CASES, cli
from tests.graphs import VIDEO, chain, node
from tests.memory import simulated


def case(name, **settings):
    return testbed.run(CASES / f"{name}.toml", backend="sim", set=settings, progress=False)


def links(document, repeat=1):
    (point,) = expand({"name": "test", "video": VIDEO, **document}, CASES, {})
    return {link.name: link.model for link in deploy(Run(point, repeat)).topology.links}


def test_a_cache_hides_no_shared_link():
    results = case("shared_lan", **{"cache.kind": ["testbed", "none"]})
    assert results.means()["bitrate_mbps"].tolist() == pytest.approx([3.88, 3.88], abs=0.01)


def test_a_delay_on_the_caches_link_does_not_shape_it():
    assert links({"topology": {"lan": {"delay": "1ms"}}})["lan"].rate is None


def test_a_crowd_does_not_evict_its_own_prefetches():
    results = case("small_store", **{"cache.prefetch": ["none", "smart"]})
    assert results.means()["bitrate_mbps"].tolist() == pytest.approx([3.87, 3.87], abs=0.01)


def test_a_player_that_mostly_stalls_ranks_last():
    rows = case("high_ladder").summary.set_index("abr")
    assert rows["stall_s"]["fixed"] == pytest.approx(219, abs=1)
    assert rows["qoe_lin"]["fixed"] == pytest.approx(25 - 25 * rows["stall_s"]["fixed"] / 150)
    assert (rows["qoe_lin"].idxmin(), rows["qoe_log"].idxmin()) == ("fixed", "fixed")


def test_a_player_does_not_catch_up_on_whole_segments():
    document = read_document(CASES / "catch_up.toml")
    del document["sweep"]
    (row,) = simulated(document)
    assert (row["stall_s"], row["playback_rate"]) == (pytest.approx(6.6, abs=0.1), pytest.approx(1))


@pytest.mark.parametrize(("segment_s", "capacity_s"), [(2, 30), (10, 30), (15, 45)])
def test_the_buffer_holds_30_s_or_three_segments(segment_s, capacity_s):
    assert buffer_capacity_s("auto", segment_s) == capacity_s
    video = {"ladder": ["100kbit"], "segment": f"{segment_s}s", "duration": "3min"}
    (row,) = simulated({"video": video})
    assert max(each["buffer_s"] for each in row["rows"]) == pytest.approx(capacity_s, abs=0.5)


def test_a_queue_holds_the_longest_round_trip_through_it():
    topology = chain(node("a"), node("edge", "cache"), rate="1Gbit", delay="25ms")
    topology["access"] = {"rate": "100Mbit", "delay": "10ms"}
    clients = [{}, {"access": {"delay": "1ms"}}, {"access": {"queue": "7 packets"}}]
    packets = [model.queue_bytes / 1514 for model in links({"topology": topology, "clients": clients}).values()]
    assert packets == [round(1e9 * 0.1 / 8 / 1514)] * 2 + [round(1e8 * 0.02 / 8 / 1514), 100, 7]


def test_each_repeat_has_its_own_noise_about_the_stated_delay():
    document = {"topology": {"backhaul": {"delay": "20ms"}}}
    first, again, second = (links(document, repeat)["backhaul"].noise for repeat in (1, 1, 2))
    assert first == again != second
    assert first == pytest.approx((0.02, 0.0006), abs=0.0005)
    assert links({"topology": {"noise": False}})["backhaul"].noise is None


def test_viewers_announce_to_a_cache_that_follows_announcements():
    (row,) = simulated({"video": VIDEO, "cache": {"prefetch": "nor"}, "clients": [{"abr": "fixed"}]})
    assert row["hit_rate"] == 90


def test_the_simulator_refuses_another_congestion_control():
    said = cli("run", CASES / "bbr.toml", "--backend", "sim", "--dry-run", status=2).stderr
    assert "topology.congestion_control would do nothing" in said
    assert "--clock virtual" in said


@pytest.mark.parametrize("video", [{}, {"video.timeline": True}, {"video.format": "hls"}])
def test_a_response_policy_acts_on_a_live_stream(video):
    results = case("live_response", **video)
    assert results.summary["virtual_hit_rate"].tolist() == [0, 100]
    assert results.summary["bitrate_mbps"].tolist() == [2, 2]
    assert case("live_response", **video, **{"clients.any_rung": False}).summary["virtual_hit_rate"].sum() == 0


def test_a_whole_segment_of_another_rung_answers_a_player_of_chunks():
    segments = case("live_response", **{"video.chunk": "500ms"}).segments.query("client == 2")
    # The first viewer joined nearer to the edge, and so never fetched the earliest segments.
    assert set(segments["outcome"][2:]) == {"virtual"}
    assert (set(segments["rung"][2:]), segments["stall_s"].sum()) == ({2}, 0)


def test_jit_models_each_client_whatever_their_order():
    hits = case("client_order", repeats=1).summary.pivot(index="clients", columns="group", values="hit_rate")
    assert hits["fast"].tolist() == pytest.approx([97.8, 97.8], abs=0.1)
    assert hits["slow"].nunique() == 1


@pytest.mark.parametrize(("video", "at"), [({}, "0.25s"), ({"format": "hls"}, "0.45s"), ({"live": True}, "0.45s")])
def test_a_wait_for_an_init_segment_is_in_its_segments_latency(video, at):
    # The manifest takes 0.2 s, and so does a playlist or the time of day. The init segment is then held up.
    access = {"delay": "100ms", "outages": [{"at": at, "duration": "3s"}]}
    (row,) = simulated({"video": VIDEO | video, "topology": {"kind": "direct", "access": access}})
    first = row["rows"][0]
    assert first["latency_s"] == pytest.approx(first["received_s"] - first["requested_s"])
    assert first["latency_s"] > 3
    assert first["throughput_mbps"] == pytest.approx(8e-6 * first["size_bytes"] / first["latency_s"])


@pytest.mark.parametrize("patience", [{}, {"patience": "8s"}])
def test_start_up_leaves_out_the_warm_up(patience):
    topology = {"access": {"outages": [{"at": "0s", "duration": "10s"}]}}
    document = {"video": VIDEO, "topology": topology, "clients": [patience]}
    (whole,), (rest,) = simulated(document), simulated(document | {"warmup": "6s"})
    assert rest["startup_s"] == pytest.approx(whole["startup_s"] - 6)
    assert rest["session_s"] == pytest.approx(rest["startup_s"] + rest["watched_s"] + rest["stall_s"])


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"topology": {"kind": "direct"}, "sweep": {"cache.prefetch": ["none", "smart"]}}, "the network has no cache"),
        ({"topology": {"kind": "direct"}, "sweep": {"cache.capacity": ["1MB", "9MB"]}}, "compares nothing"),
        ({"topology": {"kind": "direct", "backhaul": {"rate": "1Mbit"}}}, "no such link"),
        ({"cache": {"kind": "nginx", "eviction": "fifo"}}, "nginx takes only a capacity"),
        ({"sweep": {"topology.access.trace_offset": ["0s", "9s"]}}, "nothing to act on"),
        ({"cache": {"prefetch": "smart-trend"}, "sweep": {"cache.alpha": [0.1, 0.9]}}, "nothing to act on"),
        ({"cache": {"prefetch": "none"}, "sweep": {"cache.prefetch_after": ["sent", "fetched"]}}, "nothing to act on"),
        ({"sweep": {"topology.noise": [True, False]}}, "the backend sim does not act on it"),
        ({"topology": {"congestion_control": "bbr"}}, 'simulator_ignores = \\["congestion_control"\\]'),
        ({"simulator_ignores": ["server"], "sweep": {"origin.server": ["http.server"]}}, "leave the key out"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(document, words):
    with pytest.raises(InputError, match=words):
        testbed.run({"video": VIDEO, **document}, backend="sim")


def test_a_scenario_may_let_the_simulator_ignore_a_key_and_the_report_says_so():
    document = {"video": VIDEO, "origin": {"server": "http.server"}, "simulator_ignores": ["server", "queue"]}
    assert "The simulator ignored server, as" in " ".join(testbed.run(document, backend="sim").cautions)


def test_taking_a_built_in_scenarios_cache_away_drops_its_sweep_of_policies():
    results = testbed.run("single-15s", backend="sim", repeats=1, set={"cache.kind": "none"})
    assert results.summary["prefetch"].tolist() == ["none"]


@pytest.mark.parametrize(("key", "usual", "default"), [("delay", "20ms", "0ms"), ("loss", "1%", "0%")])
def test_a_client_that_sets_its_link_back_to_a_default_is_another_scenario(key, usual, default):
    def fingerprint(own):
        document = {
            "name": "a",
            "topology": {"access": {key: usual}},
            "clients": [{"access": {"rate": "5Mbit", **own}}],
        }
        return expand(document, CASES, {})[0].fingerprint

    assert fingerprint({key: default}) != fingerprint({})
