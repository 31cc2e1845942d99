"""Admission, a warm start, unjoined prefetches, and what links gained for the papers."""

import json

import pytest

import testbed
from cache_node.admission import Admission
from cache_node.lfbm.model import SHIPPED, load_model
from dashcore.errors import InputError
from tests.graphs import VIDEO
from tests.memory import Bench, is_hit, segment, simulated

STORE = {"prefetch": "none", "capacity": "1GB"}
STEADY = {"abr": "fixed", "abr_options": {"rung": 1}}
IN_TURN = [STEADY | {"count": 3, "every": "30s"}]


def hits(cache, clients=IN_TURN, **document):
    rows = simulated({"video": VIDEO, "cache": STORE | cache, "clients": clients, **document})
    assert rows[0]["valid"], rows[0]["reason"]
    return [row["hit_rate"] for row in rows]


@pytest.mark.parametrize(("name", "expected"), [("all", [0, 100, 100]), ("none", [0, 0, 0]), ("second", [0, 0, 100])])
def test_who_hits_under_each_admission(name, expected):
    assert hits({"admission": name}) == expected


def test_the_second_request_rule_lets_prefetches_in():
    slow = [STEADY | {"buffer": "2s"}]
    assert hits({"admission": "second", "prefetch": "basic"}, slow) == [90]
    assert hits({"admission": "none", "prefetch": "basic"}, slow) == [0]


def test_an_admission_policy_is_a_plug_in_like_the_others():
    class Openings(Admission):
        def admit(self, item):
            return item.index < 3

    document = {"video": VIDEO, "cache": STORE | {"admission": Openings}, "clients": IN_TURN}
    results = testbed.run(document, backend="sim", decisions=True)
    assert list(results.summary["hit_rate"]) == [0, 30, 30]
    assert (results.decisions["reason"] == "the admission policy turned it away").sum() == 3 * 7


def test_placement_keeps_whole_versions_by_requests_for_their_size_and_drops_the_rest():
    """There is room for 20 segments at rung 1, or else for those at rung 0 and nothing larger beside them."""
    bench = Bench(admission="utility", admission_options={"period": "100s"}, capacity="45kB")
    bench.get("/manifest.mpd")
    for rung in 0, 1, 1, 1:
        bench.get(segment(1, rung))
    bench.wait(100)
    assert [is_hit(bench.get(segment(1, rung))) for rung in (1, 0, 0)] == [True, False, False]
    for _ in range(9):
        bench.get(segment(2, 0))
    bench.wait(100)
    assert [is_hit(bench.get(segment(1, rung))) for rung in (0, 0, 1)] == [False, True, False]


def test_learnt_placement_counts_a_rung_that_nobody_asks_for(tmp_path):
    """This actor would always serve the top rung."""
    held = json.loads(SHIPPED.read_text()) | {"bitrates_bps": [8_000, 16_000, 32_000, 64_000]}
    held["actor"] = [{"weights": [[0] * 5] * 6, "biases": [0, 0, 0, 50, 0]}]
    (tmp_path / "top.json").write_text(json.dumps(held))
    options = {"period": "10s", "model": str(tmp_path / "top.json")}
    bench = Bench(admission="lfbm", admission_options=options, capacity="165kB")
    bench.get("/manifest.mpd")
    bench.get(segment(1))
    bench.wait(10)
    assert [is_hit(bench.get(segment(1, rung))) for rung in (0, 3, 3)] == [False, False, True]


@pytest.mark.parametrize(
    ("preload", "rate"),
    [("all", 100), ({"rungs": ["800kbit"]}, 100), ([{"rungs": [0]}, {"rungs": -1}], 0), ({"top": 0}, 0)],
)
def test_what_is_preloaded_hits_at_once_and_crosses_no_link(preload, rate):
    (row,) = simulated({"video": VIDEO, "cache": STORE | {"preload": preload}, "clients": [STEADY]})
    assert (row["hit_rate"], row["origin_bytes"], row["wasted_bytes"]) == (rate, 20_000 * (100 - rate), 0)


def test_the_most_popular_titles_can_be_placed():
    crowd, catalogue = [STEADY | {"count": 200}], {"titles": 4, "zipf": 1.0}
    shares = [
        sum(hits({"preload": each, "admission": "none"}, crowd, catalogue=catalogue)) / 200
        for each in ({"top": 1}, {"titles": [2, 3, 4]})
    ]
    assert (shares[0], sum(shares)) == (pytest.approx(48, abs=8), pytest.approx(100))


@pytest.mark.needs("ffmpeg")
@pytest.mark.parametrize("form", ["template", "single-file"])
def test_real_media_are_preloaded_with_their_sound(encoded, form):
    (row,) = simulated({"video": str(encoded(form)), "cache": STORE | {"preload": {"rungs": 1}}, "clients": [STEADY]})
    assert (row["hit_rate"], row["origin_bytes"], row["audio_segments"] > 0) == (100, 0, True)


@pytest.mark.parametrize(
    ("cache", "words"),
    [
        ({"preload": "all", "capacity": "10MB"}, "it takes 16MB, and the cache holds 10MB"),
        ({"preload": {"rungs": ["1Mbit"]}}, "no rung 1Mbit; it has 0 to 3"),
        ({"preload": {"titles": 5}}, r"write \[5\] for that one title, or top = 5"),
        ({"preload": {"titles": [2]}}, "there is no title 2"),
        ({"preload": "all", "kind": "nginx"}, "nginx takes no preload"),
    ],
)
def test_a_preload_that_cannot_be_is_refused(cache, words):
    with pytest.raises(InputError, match=words):
        hits(cache)


@pytest.mark.parametrize("demand_first", [False, True])
def test_without_joining_an_unfinished_prefetch_is_cancelled_and_a_miss(demand_first):
    cache = STORE | {"prefetch": "basic", "prefetch_after": "fetched", "demand_first": demand_first}
    cache["forwarding"] = "store-and-forward"
    document = {"video": VIDEO, "clients": [STEADY], "topology": {"backhaul": {"rate": "2Mbit"}}}
    joined, cut = (simulated(document | {"cache": cache | {"join_prefetch": each}})[0] for each in (True, False))
    assert (joined["hit_rate"], joined["ready_hit_rate"], joined["wasted_bytes"]) == (90, 0, 0)
    assert (cut["hit_rate"], cut["origin_bytes"] - cut["wasted_bytes"]) == (0, 2_000_000)
    # Each prefetch ran for as long as the delivery before it, on a link with a fifth of the rate.
    # Its window then crossed too, which slow start had taken to between 24 and 32 packets.
    assert 24 * 1448 < cut["wasted_bytes"] / 9 - 200_000 / 5 < 32 * 1448


def test_a_prefetch_that_is_opened_early_comes_sooner_and_does_not_slow_the_miss():
    def first_two(moment):
        cache = STORE | {"prefetch": "basic", "prefetch_after": moment, "demand_first": True}
        document = {"video": VIDEO, "clients": [STEADY], "topology": {"backhaul": {"delay": "100ms"}}}
        return [row["latency_s"] for row in simulated(document | {"cache": cache})[0]["rows"][:2]]

    late, early = first_two("fetched"), first_two("requested")
    assert early[0] == pytest.approx(late[0])
    # It needs a second connection, whose slow start takes back part of the gain.
    assert early[1] < late[1] - 0.05


def test_a_floor_a_choice_of_traces_and_a_cap_on_each_transfer(tmp_path):
    for name, rates in {"slow": (0, 1), "fast": (0, 8)}.items():
        (tmp_path / f"{name}.csv").write_text("time_s,rate_mbps\n0,{}\n500,{}\n".format(*rates))

    def throughputs(access, **topology):
        topology = {"access": access, "lan": {"rate": "1Gbit"}, **topology}
        rows = simulated(
            {"video": VIDEO, "topology": topology, "cache": {"kind": "none"}, "clients": [STEADY | {"count": 9}]}
        )
        return {round(row["rows"][1]["throughput_mbps"] * 1514 / 1448, 1) for row in rows}

    ample = {"backhaul": {"rate": "1Gbit"}}
    assert throughputs({"traces": str(tmp_path), "floor": "400kbit"}, **ample) == {0.4, 1, 8}
    assert throughputs({"traces": str(tmp_path), "floor": "400kbit", "least_mean": "1Mbit"}, **ample) == {0.4, 8}
    assert throughputs({}, backhaul={"rate": "1Gbit", "transfer_rate": "2Mbit"}) == {2}
    with pytest.raises(InputError, match=r"theirs are from 0\.5 to 4 Mbit/s"):
        throughputs({"traces": str(tmp_path), "least_mean": "5Mbit"})


@pytest.mark.parametrize(("offset", "mbps"), [("0s", 1), ("500s", 8), ("1000s", 1)])
def test_a_trace_starts_at_its_offset(tmp_path, offset, mbps):
    (tmp_path / "trace.csv").write_text("time_s,rate_mbps\n0,1\n500,8\n")
    topology = {"kind": "direct", "access": {"trace": str(tmp_path / "trace.csv"), "trace_offset": offset}}
    (row,) = simulated({"video": VIDEO, "topology": topology, "clients": [STEADY]})
    assert row["throughput_mbps"] == pytest.approx(mbps * 1448 / 1514, rel=0.01)


def test_belady_is_counted_on_a_runs_own_requests():
    """LRU keeps nothing of a title that is twice its size. The best eviction keeps one half."""
    results = testbed.run(
        {"video": VIDEO, "cache": STORE | {"capacity": "5 segments"}, "clients": IN_TURN}, backend="sim"
    )
    assert results.belady()[["requests", "misses", "belady_misses", "first_requests"]].values.tolist() == [
        [30, 30, 20, 10]
    ]


def test_buffered_climbs_only_with_a_long_buffer():
    video, viewer = VIDEO | {"duration": "80s"}, {"abr": "fixed", "buffer": "30s"}
    cache = STORE | {"preload": {"rungs": 2}, "admission": "none", "response": "buffered"}
    cache["response_options"] = {"climb_s": 20, "stay_s": 12}
    (row,) = simulated({"video": video, "cache": cache, "clients": [viewer]})
    first = next(at for at, each in enumerate(row["rows"]) if each["rung"])
    assert row["rows"][first - 2]["buffer_s"] < 20.4 < row["rows"][first - 1]["buffer_s"]
    assert {each["rung"] for each in row["rows"][first:]} == {2}


def test_buffered_stays_on_a_stored_rung_while_a_crowds_misses_are_each_too_slow():
    cache = STORE | {"preload": {"rungs": 2}, "admission": "none", "response": "buffered"}
    topology = {"backhaul": {"rate": "1Gbit", "transfer_rate": "2Mbit"}, "lan": {"rate": "1Gbit"}}
    clients = [{"abr": "fixed", "abr_options": {"rung": 3}, "count": 20}]
    rows = simulated({"video": VIDEO, "cache": cache, "topology": topology, "clients": clients})
    assert {(row["rows"][0]["rung"], row["switches"]) for row in rows} == {(3, 1)}


def test_a_released_model_still_sees_the_last_bitrate_served(tmp_path):
    (tmp_path / "old.json").write_text(json.dumps(json.loads(SHIPPED.read_text()) | {"format": 1}))
    bench = Bench()
    for target in "/manifest.mpd", segment(1), segment(2):
        bench.get(target)
    session = next(iter(bench.cache._sessions._sessions.values()))
    session.ladder.bitrates_bps = [10**6 * 2**at for at in range(4)]
    session.visits[0].substitute = 3
    old, new = (load_model(each).state(session)[1] for each in (str(tmp_path / "old.json"), "lfbm-placed"))
    assert (round(old, 2), new) == (2.08, 0)
