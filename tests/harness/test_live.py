"""Live streams and HLS, from the origin through caches to the player, in the simulator."""

import gc
import math
from collections import Counter
from pathlib import Path
from statistics import fmean

import pytest

import testbed
from cache_node.prefetch import PREFETCHES
from dashcore import events
from dashcore.errors import InputError
from players.abr import ABRS
from testbed.accounting import qoe
from testbed.analysis.report.cautions import cautions
from testbed.analysis.report.findings import finding
from testbed.analysis.report.timelines import timeline
from testbed.backends.sim.world import World
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.memory import simulated

TITLE = {"ladder": ["200kbit", "600kbit", "1Mbit"], "segment": "2s", "duration": "60s"}
WHOLE = TITLE | {"live": True}
CHUNKED = WHOLE | {"chunk": "500ms"}
LINKS = {"access": {"rate": "5Mbit", "delay": "10ms"}, "lan": {"rate": "100Mbit"}, "backhaul": {"delay": "20ms"}}
TIERS = {
    "kind": "graph",
    "role": "cache",
    "access": LINKS["access"],
    "nodes": [{"name": "origin", "role": "origin"}, {"name": "shield"}, {"name": "east"}, {"name": "west"}],
    "links": [
        {"between": list(ends), "delay": "10ms"}
        for ends in (("origin", "shield"), ("shield", "east"), ("shield", "west"))
    ],
}


def world(document, log):
    (point,) = expand({"name": "test", **document}, Path(), {})
    return World(deploy(Run(point, 1)), log)


def asked_of_origin(document):
    """Each request's path, with the status that it got."""
    seen, run = [], world(document, lambda host, event: None)

    def watch():
        origin = run.services[next(role.host for role in run.deployment.roles if role.serves and not role.asks)]
        serve = origin.serve

        def serve_and_note(request, receiver):
            reply = serve(request, receiver)
            _, head = reply._left[0]
            seen.append((request.url, head.status))
            return reply

        origin.serve = serve_and_note

    run.clock.call_later(0, watch)
    run.run()
    return seen


def lateness_s(at_first_s, after_s):
    """Returns what is left of a lateness d after catching up at the speed 1 + 0.5 tanh(2.5 d).

    This solves d' = -0.5 tanh(2.5 d).
    """
    return math.asinh(math.sinh(2.5 * at_first_s) * math.exp(-1.25 * after_s)) / 2.5


@pytest.mark.parametrize("video", [CHUNKED, CHUNKED | {"timeline": True}])
@pytest.mark.parametrize(("topology", "place"), [(LINKS, {}), (TIERS, {"at": ["east", "west"]})])
def test_three_viewers_hold_two_seconds_and_the_origin_sends_each_segment_once(video, topology, place):
    clients = [{"count": 3, "every": "3.3s", "abr": "throughput", "latency": "2s", **place}]
    document = {"video": video, "topology": topology, "clients": clients}
    for viewer, row in enumerate(simulated(document)):
        assert (row["stall_s"], row["ended"], row["rows"][-1]["segment"]) == (0, "finished", 30)
        # The stream is 8 s old at time zero. The second viewer joins at about 3.4 s, so aims at 9.4 s of the stream,
        # and needs one second beyond that. The chunk that ends at 10.5 s brings it, and playback starts at 9.5 s. By
        # then that frame is 0.3 to 0.4 s further behind than the target. The others' chunks come in time.
        began_s = 3.3 * viewer + row["startup_s"]
        late_s = (8 + began_s - 9.5) - 2 if viewer == 1 else 0
        assert late_s < 0.4
        playing = [each for each in row["rows"] if each["live_latency_s"]]
        expected_s = [2 + lateness_s(late_s, each["received_s"] - began_s) for each in playing]
        assert len(playing) >= len(row["rows"]) - 1
        assert [each["live_latency_s"] for each in playing] == pytest.approx(expected_s, abs=0.05)
        assert row["bitrate_mbps"] > 0.95
    segments = Counter(each for each in asked_of_origin(document) if each[0].endswith(".m4s"))
    assert {(status, count) for (_, status), count in segments.items()} == {(200, 1)}


@pytest.mark.parametrize(
    ("video", "target_s"), [(WHOLE, 6), (WHOLE | {"timeline": True}, 6), (WHOLE | {"format": "hls"}, 6), (CHUNKED, 2)]
)
@pytest.mark.parametrize("prefetch", [name for name in PREFETCHES.built_in if name != "ideal"])
def test_no_policy_asks_for_a_segment_before_it_exists(video, target_s, prefetch):
    document = {"video": video | {"duration": "30s"}, "cache": {"prefetch": prefetch}, "clients": [{"announce": True}]}
    assert {status for _, status in asked_of_origin(document)} == {200}
    (row,) = simulated(document)
    assert (row["live_latency_s"], row["stall_s"]) == (pytest.approx(target_s, abs=0.05), 0)


@pytest.mark.parametrize("video", [WHOLE, WHOLE | {"timeline": True}, WHOLE | {"format": "hls"}])
def test_a_viewer_well_behind_the_edge_is_prefetched_for(video):
    client = {"abr": "fixed", "latency": "20s", "start": "20s", "buffer": "6s"}
    (row,) = simulated({"video": video, "cache": {"prefetch": "basic"}, "clients": [client]})
    assert (row["hit_rate"] > 90, row["live_latency_s"]) == (True, pytest.approx(20, abs=0.05))


@pytest.mark.parametrize("abr", ABRS.built_in)
def test_every_abr_plays_chunks_and_every_second_is_accounted_for(abr):
    access = {"rate": "2Mbit", "changes": [{"at": "15s", "rate": "400kbit"}, {"at": "30s", "rate": "2Mbit"}]}
    (row,) = simulated({"video": CHUNKED, "topology": {"access": access}, "clients": [{"abr": abr}]})
    assert sum(each["watched_s"] for each in row["rows"]) == pytest.approx(row["watched_s"])
    playing_s = row["session_s"] - row["startup_s"] - row["stall_s"]
    assert row["watched_s"] / playing_s == pytest.approx(row["playback_rate"], abs=0.02)


@pytest.mark.parametrize("rate_mbps", [0.7, 3, 20])
def test_throughput_is_that_of_the_link_and_not_of_the_encoder(rate_mbps):
    topology = {"kind": "direct", "access": {"rate": f"{rate_mbps}Mbit", "delay": "10ms"}}
    (row,) = simulated({"video": CHUNKED, "topology": topology, "clients": [{"abr": "fixed"}]})
    growing = [each["throughput_mbps"] for each in row["rows"][2:]]
    assert fmean(growing) == pytest.approx(rate_mbps * 1448 / 1514, rel=0.02)


@pytest.mark.parametrize("forwarding", ["store-and-forward", "cut-through"])
@pytest.mark.parametrize("latency", ["2s", "3s", "6s"])
def test_a_narrow_backhaul_shows_in_the_throughput_however_far_behind_the_viewer_is(forwarding, latency):
    video = CHUNKED | {"ladder": ["300kbit", "1Mbit", "2500kbit"]}
    document = {"video": video, "topology": {"backhaul": {"rate": "2Mbit"}}}
    document |= {"cache": {"prefetch": "none", "forwarding": forwarding}}
    (row,) = simulated(document | {"clients": [{"abr": "throughput", "latency": latency}]})
    assert (1.5 < row["throughput_mbps"] < 2, row["stall_s"], row["rows"][-1]["rung"]) == (True, 0, 1)


@pytest.mark.parametrize("form", ["dash", "hls"])
@pytest.mark.parametrize("start", ["10s", "10.5s", "10.9s", "11.5s"])
def test_it_starts_as_soon_as_half_the_target_has_come_from_where_it_joined(form, start):
    video = WHOLE | {"ladder": ["2500kbit"], "format": form}
    (row,) = simulated(
        {"video": video, "topology": {"access": {"rate": "5Mbit"}}, "clients": [{"start": start, "catch_up": "50%"}]}
    )
    enough = row["rows"][2 if start == "11.5s" else 1]
    assert row["startup_s"] == pytest.approx(enough["received_s"] - float(start[:-1]))
    assert row["rows"][-1]["live_latency_s"] == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(
    ("video", "latency", "words"),
    [(WHOLE, "20s", "before the stream's first"), (WHOLE, "2s", "cannot be held"), (CHUNKED, "0.5s", "cannot be held")],
)
def test_a_target_that_cannot_be_had_is_named(video, latency, words):
    def notices(latency):
        seen = []
        world({"video": video, "clients": [{"latency": latency}]}, lambda _, event: seen.append(event)).run()
        return [each.text for each in seen if isinstance(each, events.Notice)]

    assert [words in each for each in notices(latency)][:1] == [True]
    assert notices("6s") == []


def test_a_title_that_is_only_named_takes_the_keys_of_a_video():
    points = expand({"name": "test", "video": "bbb-4s"}, Path(), {"video.format": ["dash", "hls"]})
    assert [each.resolved["video"] for each in points] == [
        {"title": "bbb-4s", "format": form} for form in ("dash", "hls")
    ]


def test_the_report_draws_a_buffer_that_chunks_keep_filled_and_explains_the_hit_rate():
    results = testbed.run("low-latency", backend="sim", repeats=1, set={"video.duration": "30s"}, progress=False)
    buffer = timeline(results, next(iter(results.runs)), "").figure.axes[1].lines[0].get_ydata()
    assert min(buffer[1:]) > 1
    assert "Live latency 2.0" in finding(results)[0]
    assert any("few hits are usual" in each for each in cautions(results))


@pytest.mark.parametrize(
    ("outage", "catch_up", "skips", "last_s"), [("5s", "50%", 0, 2), ("5s", "0%", 0, None), ("20s", "50%", 1, 2)]
)
def test_after_an_outage_it_catches_up_or_jumps(outage, catch_up, skips, last_s):
    access = {"rate": "5Mbit", "outages": [{"at": "10s", "duration": outage}]}
    (row,) = simulated(
        {"video": CHUNKED, "topology": {"access": access}, "clients": [{"abr": "fixed", "catch_up": catch_up}]}
    )
    assert (row["live_skips"], row["stall_s"] > 3, row["playback_rate"] > 1.001) == (skips, True, catch_up != "0%")
    assert row["rows"][-1]["live_latency_s"] == pytest.approx(last_s or 2 + row["stall_s"], abs=0.05)


def test_a_viewer_leaves_after_watching_so_much():
    (row,) = simulated({"video": CHUNKED, "clients": [{"watch": "11s"}]})
    assert (row["ended"], row["watched_s"], row["session_s"] - row["startup_s"]) == (
        "left",
        pytest.approx(11),
        pytest.approx(11),
    )


@pytest.mark.parametrize("more", [{"chunk": "1s"}, {"timeline": True}, {"format": "hls"}])
def test_memory_does_not_grow_with_the_stream(more):
    """`python -m benchmarks.live day` does the same for a whole day."""
    counts = {}

    def count(host, event):
        if isinstance(event, events.SegmentReceived) and event.segment in (700, 1212):
            gc.collect()
            counts[event.segment] = len(gc.get_objects())

    world(
        {"video": WHOLE | more | {"duration": "41min"}, "cache": {"prefetch": "lookahead", "capacity": "10 segments"}},
        count,
    ).run()
    assert counts[1212] - counts[700] < 300


@pytest.mark.parametrize("prefetch", ["none", "smart", "lookahead"])
@pytest.mark.parametrize("abr", ["hybrid", "throughput", "mpc"])
def test_a_title_gives_the_same_results_as_hls(prefetch, abr):
    """Playlists take some milliseconds, which can tip an ABR that goes by the buffer alone over a threshold."""
    base = {"topology": {"access": {"rate": "3Mbit"}, "backhaul": {"rate": "50Mbit"}}, "cache": {"prefetch": prefetch}}
    dash, hls = (
        simulated(base | {"video": {"title": "bbb-10s", "format": form}, "clients": [{"abr": abr}]})[0]
        for form in ("dash", "hls")
    )
    for key in "segment", "rung", "size_bytes", "duration_s", "outcome":
        assert [each[key] for each in hls["rows"]] == [each[key] for each in dash["rows"]]
    assert hls["qoe_lin"] == pytest.approx(dash["qoe_lin"], abs=0.01)


def test_hls_can_be_preloaded_sought_in_and_answered_with_another_rung():
    video = TITLE | {"format": "hls"}
    (row,) = simulated(
        {
            "video": video,
            "cache": {"preload": "all", "capacity": "1GB"},
            "clients": [{"seeks": [{"at": "4s", "to": "50s"}]}],
        }
    )
    assert (row["hit_rate"], row["watched_s"], row["origin_bytes"]) == (100, pytest.approx(14), 0)
    cache = {"preload": {"rungs": [1]}, "capacity": "1GB", "response": "closest", "prefetch": "none"}
    (row,) = simulated({"video": video, "cache": cache, "clients": [{"abr": "fixed"}]})
    assert (row["virtual_hit_rate"], row["bitrate_mbps"]) == (100, 0.6)


def test_an_edge_group_serves_whole_live_segments():
    rows = simulated(
        {
            "video": WHOLE,
            "topology": {"kind": "edge-group"},
            "edges": {"count": 2},
            "clients": [{"count": 4, "abr": "fixed"}],
        }
    )
    assert [(row["stall_s"], row["ended"], round(row["live_latency_s"], 1)) for row in rows] == [(0, "finished", 6)] * 4


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ({"video": TITLE | {"chunk": "1s"}}, "go with live DASH"),
        ({"video": CHUNKED | {"format": "hls"}}, "parts of low-latency HLS"),
        ({"video": WHOLE | {"chunk": "2s"}}, "less than a segment"),
        ({"video": TITLE, "clients": [{"latency": "2s"}]}, "add live = true"),
        ({"video": "bbb-2s", "live": True}, "live is a key of the video"),
        ({"video": WHOLE, "clients": [{"latency": "5min"}]}, "keeps only 60 s"),
        ({"video": WHOLE, "clients": [{"catch_up": 0.1}]}, "'10%' if you mean a fraction"),
        ({"video": WHOLE, "clients": [{"start": "55s"}]}, "ends 52 s into the run"),
        ({"video": WHOLE, "clients": [{"seeks": {"every": "9s"}}]}, "nobody can seek"),
        ({"video": WHOLE, "cache": {"preload": "all", "capacity": "1GB"}}, "cannot be preloaded"),
        ({"video": CHUNKED, "topology": {"kind": "edge-group"}}, "only whole segments"),
    ],
)
def test_what_cannot_be_live_is_refused(document, words):
    with pytest.raises(InputError, match=words):
        simulated(document)


def test_twitchs_qoe():
    segments = [(200e3, 0.5, 1.0, 1.0), (1e6, 0.5, 2.0, 1.25)]
    assert qoe.twitch(segments, 200e3, 1e6, 0.1) == pytest.approx(100 + 500 - 100 - 0.005 - 0.02 - 50 - 16)


def test_a_long_outage_of_the_viewers_link_is_not_the_end_of_an_hls_stream():
    """The outage holds up a playlist that has nothing new, so for 25 s the player hears of no segment."""
    ladder = ["200kbit", "600kbit", "1Mbit", "2Mbit"]
    video = {"ladder": ladder, "segment": "2s", "duration": "90s", "live": True, "format": "hls"}
    access = {"rate": "5Mbit", "outages": [{"at": "10s", "duration": "25s"}]}
    clients = [{"abr": "ewma"}, {}]
    rows = simulated({"video": video, "topology": {"access": access}, "clients": clients})
    assert [(row["live_skips"], row["rows"][-1]["segment"]) for row in rows] == [(1, 45), (1, 45)]
