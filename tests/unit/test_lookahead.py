"""The prefetch policy `lookahead` and its parts, with the scheduler and the eviction by deadline that it uses."""

import math
from collections import Counter
from itertools import pairwise
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from cache_node.entry import Key
from cache_node.eviction import Item
from cache_node.eviction.deadline import Deadline
from cache_node.knowledge.backhaul import Backhaul
from cache_node.prefetch import Pick, Prefetch, TimedPick, Visit
from cache_node.prefetch.lookahead import Lookahead, rules
from cache_node.prefetch.lookahead.active_viewers import ActiveViewers
from dashcore.clock import SimulatedClock
from dashcore.errors import InputError
from players.abr import Download
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.memory import Bench, is_hit, segment, simulated

RULES = "benchmarks.prefetching.rules"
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


class Insisting(FiveAhead):
    plans_twice = True

    def plan(self, session):
        return [TimedPick(session.index + 1, session.rung, session.now_s + 30, session.now_s + 0.5)]


def test_a_timed_pick_starts_at_its_time_beside_a_demand():
    bench = Bench(prefetch=f"{__name__}:Insisting")
    bench.get("/manifest.mpd")
    bench.start(segment(1))
    bench.wait(0.4)
    assert bench.origin.targets[-1] == segment(1)
    bench.wait(0.2)
    bench.start(segment(11), peer="b")
    assert bench.origin.targets[-2:] == [segment(2), segment(11)]
    assert not any(each.paused for each in bench.origin.transfers[-3:])


def test_a_missing_segment_is_not_asked_for_again_and_again():
    bench = planning()
    bench.origin.files[segment(3)] = lambda _: (404, {}, b"")
    bench.get(segment(1))
    assert bench.origin.targets.count(segment(3)) == 1


def mean(clients, metric):
    return sum(client[metric] for client in clients) / len(clients)


@pytest.mark.parametrize(
    ("clients", "min_hit_rate", "min_gain", "max_waste"),
    [
        # No gain of 1.25 is to be had here. Lookahead gets the 2.94 Mbit/s that it gets with no flood, but so does
        # smart in the many repeats in which TCP recovers soon.
        ([{}], 95, 1.1, 0.1),
        # Here the flood does reach the first viewer, whose bitrate drops and who misses more often. The hit rate is
        # 92 % on average, where with no flood it is 96.7 %. On the virtual clock 3 to 11 % of the origin's bytes are
        # wasted, and the simulator also counts those that are on their way at a cancel.
        ([{}, {"start": "20s"}], 90, 1.25, 0.13),
    ],
)
def test_it_spares_the_viewer_most_of_a_floods_stall(clients, min_hit_rate, min_gain, max_waste):
    # When TCP recovers from a flood is a matter of chance, so one run says little.
    # The set-up is the Smart Cache study's, whose buffer outlasts most of the flood.
    clients = [client | {"buffer": "10 segments"} for client in clients]
    flooded = {"traffic": [FLOOD], "clients": clients, "topology": {"lan": {"rate": "10Mbit"}}}
    store = {"capacity": "10 segments", "forwarding": "store-and-forward"}
    smart = []
    ours = []
    for repeat in range(1, 13):
        smart += simulated(flooded | {"cache": store | {"prefetch": "smart"}}, repeat)
        ours += simulated(flooded | {"cache": store | {"prefetch": "lookahead"}}, repeat)
    assert mean(ours, "hit_rate") >= min_hit_rate
    assert mean(ours, "bitrate_mbps") >= min_gain * mean(smart, "bitrate_mbps")
    assert mean(ours, "stall_s") <= mean(smart, "stall_s") / 5
    assert mean(ours, "wasted_bytes") <= max_waste * mean(ours, "origin_bytes")


@pytest.mark.parametrize("abr", ["hybrid", "throughput", "bba", "ewma", "fixed", f"{RULES}:Aimd", f"{RULES}:Scaled"])
def test_it_learns_a_rule_that_it_has_no_copy_of(abr):
    topology = {"access": {"markov": {"max": "5Mbit", "step": "1s"}}, "backhaul": {"rate": "50Mbit"}}
    scenario = {"video": LADDER, "topology": topology, "clients": [{"abr": abr, "buffer": "40s"}]}
    (ours,), (deep,) = (simulated(scenario | {"cache": {"prefetch": name}}) for name in ("lookahead", "deep"))
    assert ours["hit_rate"] >= max(80, deep["hit_rate"] - 2)


def test_the_rules_choose_alike_singly_and_at_once():
    rng = Random(1)
    ladder = [300_000, 750_000, 1_200_000, 2_850_000, 4_300_000]
    for _ in range(20):
        history = [Download(rng.randrange(5), rng.uniform(1e5, 2e6), rng.uniform(0.5, 6), 0) for _ in range(12)]
        situation = ladder, history, rng.uniform(0, 12), rng.random()
        assert rules.all_choices(*situation).tolist() == [rule.choose(*situation) for rule in rules.RULES]


def crowd(count, backhaul, prefetch, titles, **behaviour):
    clients = [{"abr": "throughput", "count": count, "within": "60s", "buffer": "20s", **behaviour}]
    return simulated(
        {
            "video": LADDER | {"duration": "200s"},
            "catalogue": {"titles": titles, "zipf": 1},
            "topology": {"access": {"rate": "20Mbit"}, "lan": {"rate": "1Gbit"}, "backhaul": {"rate": backhaul}},
            "cache": {"prefetch": prefetch, "capacity": "5GB", "forwarding": "cut-through"},
            "clients": clients,
        }
    )


def test_it_fetches_less_far_ahead_where_viewers_leave():
    ours, deep = (
        crowd(60, "600Mbit", name, 500, watch={"median": "30s", "sigma": 0.5}) for name in ("lookahead", "deep")
    )
    assert 0 < mean(ours, "wasted_bytes") < mean(deep, "wasted_bytes") / 2


def test_a_few_viewers_are_carried_through_a_long_early_flood():
    scenario = {
        "video": LADDER,
        "topology": {"backhaul": {"rate": "50Mbit"}, "lan": {"rate": "100Mbit"}},
        "cache": {"prefetch": "lookahead", "capacity": "500MB"},
        "clients": [{"abr": "throughput", "buffer": "20s", "count": 2, "every": "5s"}],
        "traffic": [{"start": "25s", "duration": "60s", "rate": "500Mbit"}],
    }
    assert mean(simulated(scenario), "stall_s") == 0


def test_a_viewer_who_waits_long_is_not_taken_to_have_left():
    class Viewer(SimpleNamespace):
        __hash__ = object.__hash__

    def staying(closed):
        audience, visits = ActiveViewers(), [Visit(0, 0, 0, None, closed=closed)]
        facts = {"usual_segment_s": 4, "title": "t", "sought": False, "ended": False, "index": 0, "segment_count": 50}
        audience.heard(Viewer(now_s=0, visits=visits, **facts))
        audience.heard(Viewer(now_s=300, visits=visits, **facts))
        return len(audience), audience.staying

    (both, waiting), (one, gone) = staying(closed=False), staying(closed=True)
    assert (both, one) == (2, 1)
    assert waiting > 0.97 > gone


def test_only_a_title_that_several_watch_goes_first(monkeypatch):
    plan, first, titles = Lookahead.plan, set(), {}

    def watched(policy, session):
        picks, titles[session.id] = plan(policy, session), session.title
        first.update(session.title for pick in picks if isinstance(pick, TimedPick))
        return picks

    monkeypatch.setattr(Lookahead, "plan", watched)
    crowd(20, "30Mbit", "lookahead", 20)
    viewers = Counter(titles.values())
    counts = [viewers[title] for title in first]
    assert max(counts) == max(viewers.values())
    assert min(counts) > min(viewers.values()) == 1


def test_ideal_foresees_every_request_and_the_leaving():
    topology = {"access": {"markov": {"max": "5Mbit", "step": "1s"}}, "backhaul": {"rate": "50Mbit"}}
    scenario = {"video": LADDER, "topology": topology, "clients": [{"abr": "bola", "buffer": "20s", "watch": "200s"}]}
    (ideal,), (ours,) = (simulated(scenario | {"cache": {"prefetch": name}}) for name in ("ideal", "lookahead"))
    assert ideal["hit_rate"] >= 95
    assert ideal["wasted_bytes"] < ours["wasted_bytes"] / 3


def test_ideal_runs_only_in_the_simulator():
    with pytest.raises(InputError, match="only the simulator"):
        Bench(prefetch="ideal")
    (point,) = expand({"name": "test", "cache": {"prefetch": "ideal"}}, Path.cwd(), {})
    for clock in "real", "virtual":
        with pytest.raises(InputError, match="--backend sim"):
            deploy(Run(point, 1)).check_clock(clock, 1)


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
    clock = SimulatedClock()
    backhaul = Backhaul(clock)
    for number, (size_bytes, time_s) in enumerate([(1_000_000, 1), *[(50_000, 1)] * 9]):
        backhaul.started(number)
        clock.run(clock.now() + time_s)
        backhaul.stopped(number, size_bytes)
    assert backhaul.typical_bps == 8e6


def test_the_backhauls_rate_is_not_overrated_when_many_share_it():
    clock = SimulatedClock()
    backhaul = Backhaul(clock)
    backhaul.started(0)
    clock.run(0.04)
    backhaul.stopped(0, 1000)
    for number in range(100):
        backhaul.started(number)
    clock.run(4.04)
    for number in range(100):
        backhaul.stopped(number, 500_000)
    assert backhaul.typical_bps == pytest.approx(100e6, rel=0.02)


def test_eviction_by_deadline_finds_the_unwanted_behind_many_that_are_wanted():
    items, policy = [Item(Key(str(n)), 1, n, 1) for n in range(200)], Deadline()
    wanted = {each.key for each in items[:150]}
    policy.plans = lambda key: 500 if key in wanted else math.inf
    for each in items:
        policy.added(each)
    assert policy.victim() is items[150]
    wanted.remove(items[100].key)
    order = []
    for _ in range(51):
        order.append(policy.victim())
        policy.removed(order[-1])
    assert set(order) == {items[100], *items[150:]}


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
