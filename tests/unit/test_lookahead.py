import math
from itertools import pairwise
from typing import ClassVar

import pytest

from cache_node.eviction import Item
from cache_node.eviction.deadline import Deadline
from cache_node.knowledge.backhaul import Backhaul
from cache_node.prefetch import Pick, Prefetch
from cache_node.prefetch.lookahead import Lookahead
from cache_node.storage.entry import Key
from dashcore.clock import VirtualClock
from players.abr import ABRS
from tests.memory import Bench, is_hit, segment, simulated

FLOOD = {"start": "40s", "rate": "100Mbit", "volume": "1.6GB"}
LADDER = {"ladder": ["500kbit", "1Mbit", "2Mbit", "4Mbit"], "segment": "4s", "duration": "400s"}


class FiveAhead(Prefetch):
    demand_first = True
    eviction = "deadline"

    def plan(self, session):
        return [Pick(session.index + n, session.rung, session.now_s + 30 * n) for n in range(1, 6)]


def planning(capacity="10 segments"):
    bench = Bench(prefetch=f"{__name__}:FiveAhead", capacity=capacity)
    bench.get("/manifest.mpd")
    return bench


def test_picks_go_one_at_a_time_and_only_as_far_as_the_store_holds():
    bench = planning("3 segments")
    bench.get(segment(1))
    fetches = bench.logged("FetchEnded")[1:]
    assert [each.target for each in fetches] == [segment(n) for n in (1, 2, 3, 4)]
    assert all(later.started_s >= earlier.time_s for earlier, later in pairwise(fetches))
    assert all(is_hit(bench.get(segment(n))) for n in range(2, 21))


def test_sessions_share_the_slots_by_deadline():
    bench = planning("4 segments")
    bench.get(segment(1), peer="a")
    bench.get(segment(11), peer="b")
    held = [
        n for n in range(1, 21) if bench.get(segment(n), method="HEAD", cache_control="only-if-cached").status == 200
    ]
    assert held == [2, 3, 12, 13]


def test_a_demand_pauses_a_prefetch_and_a_wrong_plan_is_cancelled():
    bench = planning()
    bench.start(segment(1), peer="a")
    bench.wait(1.3)
    prefetch = bench.origin.transfers[-1]
    bench.start(segment(11), peer="b")
    assert (prefetch.paused, prefetch.cancelled) == (True, False)
    bench.start(segment(2, rung=1), peer="a")
    assert prefetch.cancelled


def test_a_missing_segment_is_not_asked_for_again_and_again():
    bench = planning()
    bench.origin.files[segment(3)] = lambda _: (404, {}, b"")
    bench.get(segment(1))
    assert bench.origin.targets.count(segment(3)) == 1


def mean(clients, metric):
    return sum(client[metric] for client in clients) / len(clients)


@pytest.mark.parametrize("clients", [[{}], [{}, {"start": "20s"}]])
def test_it_spares_the_viewer_most_of_a_floods_stall(clients):
    # When TCP recovers from a flood is a matter of chance, so one run says little.
    flooded = {"traffic": [FLOOD], "clients": clients}
    smart, ours = (
        [client for repeat in range(1, 6) for client in simulated(flooded | {"cache": {"prefetch": name}}, repeat)]
        for name in ("smart", "lookahead")
    )
    assert mean(ours, "hit_rate") >= 95
    assert mean(ours, "bitrate_mbps") >= 1.1 * mean(smart, "bitrate_mbps")
    assert mean(ours, "stall_s") <= mean(smart, "stall_s") / 5
    assert mean(ours, "wasted_bytes") <= 0.1 * mean(ours, "origin_bytes")


class Watched(Lookahead):
    taken_for: ClassVar = []

    def plan(self, session):
        picks = super().plan(session)
        self.taken_for.append(type(session.notes.abr))
        return picks


@pytest.mark.parametrize("abr", ["hybrid", "throughput", "bba", "bola", "mpc", "festive", "fineas"])
def test_it_finds_out_the_abr(abr):
    topology = {"access": {"markov": {"max": "5Mbit", "step": "1s"}}, "backhaul": {"rate": "50Mbit"}}
    cache, clients = {"prefetch": f"{__name__}:Watched"}, [{"abr": abr, "buffer": "40s"}]
    Watched.taken_for.clear()
    (client,) = simulated({"video": LADDER, "topology": topology, "cache": cache, "clients": clients})
    later = Watched.taken_for[len(Watched.taken_for) // 2 :]
    assert later.count(ABRS.find(abr)) >= 0.9 * len(later) > 0
    assert client["hit_rate"] >= 90


def test_it_does_not_lure_a_viewer_above_the_backhaul():
    def viewer(pacing):
        cache = {"prefetch": "lookahead", "prefetch_options": {"pacing": pacing}, "forwarding": "cut-through"}
        topology = {"access": {"rate": "50Mbit"}, "backhaul": {"rate": "2.6Mbit"}}
        return simulated(
            {"video": LADDER, "topology": topology, "cache": cache, "clients": [{"abr": "throughput", "buffer": "20s"}]}
        )[0]

    paced, lured = viewer(True), viewer(False)
    assert paced["switches"] < lured["switches"] / 2
    assert paced["bitrate_mbps"] < lured["bitrate_mbps"]


def test_small_slow_fetches_do_not_move_the_backhauls_typical_rate():
    clock = VirtualClock()
    backhaul = Backhaul(clock)
    for number, (size_bytes, time_s) in enumerate([(1_000_000, 1), *[(50_000, 1)] * 9]):
        backhaul.started(number)
        clock.run(clock.now() + time_s)
        backhaul.stopped(number, size_bytes)
    assert backhaul.typical_bps == 8e6


def test_eviction_by_deadline_in_order():
    def item(name, used_s, uses):
        return Item(Key(name), 1, used_s, uses)

    items = [
        item("stale", 0, 0),
        item("soon", 80, 0),
        item("dropped", 85, 0),
        item("late", 90, 0),
        item("played", 99, 1),
    ]
    policy, order = Deadline(), []
    policy.plans = lambda key: {"soon": 110, "late": 150}.get(key.target, math.inf)
    for each in items:
        policy.added(each)
    for _ in items:
        order.append(policy.victim())
        policy.removed(order[-1])
    assert [each.key.target for each in order] == ["stale", "played", "dropped", "late", "soon"]
