"""Servers that crash, start and are flushed, and caches with several parents, in the simulator."""

import tomllib
from pathlib import Path

import pytest

from dashcore.errors import InputError
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.memory import measured, simulated
from tests.pages import file_of

SEGMENT_BYTES = 250_000
TITLE_BYTES = 20 * SEGMENT_BYTES
LAN = {
    "video": {"ladder": ["1Mbit"], "segment": "2s", "duration": "40s"},
    "cache": {"prefetch": "none"},
    "clients": [{"abr": "fixed", "buffer": "6s"}],
}
TWO_IN_TURN = LAN | {"clients": [LAN["clients"][0] | {"count": 2, "every": "60s"}]}


def events(*entries):
    return {"events": [{"at": f"{at_s}s", "node": node, "action": action} for at_s, node, action in entries]}


def shields(first_link=None, edge=None, **more):
    """An edge below the shields a and b, on links so slow that a segment takes a second."""
    nodes = [
        {"name": "origin", "role": "origin"},
        {"name": "core"},
        {"name": "a", "role": "cache"},
        {"name": "b", "role": "cache"},
        {"name": "edge", "role": "cache", "parent": ["a", "b"]} | (edge or {}),
    ]
    links = [{"between": ends} for ends in (["origin", "core"], ["core", "a"], ["core", "b"])]
    links.append({"between": ["a", "edge"], "rate": "2Mbit"} | (first_link or {}))
    links.append({"between": ["b", "edge"], "rate": "2Mbit", "delay": "3ms"})
    topology = {"kind": "graph", "nodes": nodes, "links": links, "link": {"delay": "2ms"}}
    return LAN | {"topology": topology, "clients": [{"abr": "fixed", "buffer": "10s", "at": "edge"}]} | more


def caches_of(run):
    return {row.cache: row._asdict() for row in run.caches}


@pytest.mark.parametrize(
    "happening", [[(50, "cache", "flush")], [(45, "cache", "crash"), (50, "cache", "start")]], ids=["flush", "crash"]
)
def test_the_store_is_lost_and_the_counts_stay_whole(happening):
    assert [row["hit_rate"] for row in simulated(TWO_IN_TURN)] == [0, 100]
    run = measured(TWO_IN_TURN | events(*happening))
    assert [row["hit_rate"] for row in run.clients] == [0, 0]
    assert run.clients[0]["origin_bytes"] == 2 * TITLE_BYTES
    assert caches_of(run)["cache"]["requests"] == 40


@pytest.mark.parametrize("node", ["cache", "origin"])
@pytest.mark.parametrize("prefetch", ["none", "smart", "lookahead"])
def test_a_viewer_waits_for_a_server_that_starts_again(node, prefetch):
    # The start lies after the time at which the viewer would have been done.
    (row,) = simulated(LAN | {"cache": {"prefetch": prefetch}} | events((1, node, "crash"), (900, node, "start")))
    assert len(row["rows"]) == 20
    assert 890 < row["stall_s"] < 902
    assert TITLE_BYTES <= row["origin_bytes"] <= TITLE_BYTES + 3 * SEGMENT_BYTES
    assert row["unused_prefetches"] <= 3


@pytest.mark.parametrize("node", ["cache", "origin"])
def test_a_server_whose_first_event_is_a_start_is_down_until_then(node):
    (row,) = simulated(LAN | events((12, node, "start")))
    assert 12 < row["startup_s"] < 14.5


@pytest.mark.parametrize("node", ["cache", "origin"])
@pytest.mark.parametrize("prefetch", ["none", "lookahead"])
def test_a_server_that_never_returns_fails_the_run(node, prefetch):
    run = measured(LAN | {"cache": {"prefetch": prefetch}} | events((2, node, "crash")))
    assert "cannot get" in run.record.reason


@pytest.mark.parametrize("happening", [[(11, "cache", "flush")], [(11, "cache", "crash"), (11, "cache", "start")]])
def test_prefetches_that_are_lost_are_waste(happening):
    document = LAN | {"cache": {"prefetch": "deep", "prefetch_options": {"depth": 3}}}
    assert simulated(document)[0]["wasted_bytes"] == 0
    (row,) = simulated(document | events(*happening))
    assert row["wasted_bytes"] == 3 * SEGMENT_BYTES
    assert row["origin_bytes"] == TITLE_BYTES + row["wasted_bytes"]


def test_only_the_first_life_has_the_preload():
    document = LAN | {"cache": {"prefetch": "none", "preload": "all"}}
    assert simulated(document | events((5, "cache", "start")))[0]["hit_rate"] == 100
    assert simulated(document | events((0, "cache", "crash"), (5, "cache", "start")))[0]["hit_rate"] == 0


@pytest.mark.parametrize("forwarding", ["cut-through", "store-and-forward"])
def test_a_cache_fails_over_in_mid_transfer_and_returns(forwarding):
    document = shields(cache={"prefetch": "none", "forwarding": forwarding})
    run = measured(document | events((2.8, "a", "crash"), (16, "a", "start")))
    caches = caches_of(run)
    assert run.clients[0]["stall_s"] == 0
    assert caches["edge"]["requests"] == 20
    assert caches["a"]["sent_bytes"] + caches["b"]["sent_bytes"] == caches["edge"]["received_bytes"] == TITLE_BYTES
    assert caches["b"]["sent_bytes"] % SEGMENT_BYTES, "b has sent only the rest of one segment"
    assert caches["b"]["received_bytes"] == caches["b"]["sent_bytes"]
    assert 5 * SEGMENT_BYTES < caches["b"]["sent_bytes"] < 12 * SEGMENT_BYTES
    assert [caches[name]["tier"] for name in ("edge", "a", "b")] == [1, 2, 2]


def test_a_cache_leaves_a_silent_parent_and_returns():
    run = measured(shields(first_link={"outages": [{"at": "12.5s", "duration": "10s"}]}))
    assert run.clients[0]["stall_s"] == 0
    assert 3 * SEGMENT_BYTES < caches_of(run)["b"]["sent_bytes"] < 9 * SEGMENT_BYTES


def test_a_second_parent_is_not_asked_while_the_first_works():
    assert caches_of(measured(shields()))["b"]["sent_bytes"] == 0


def test_a_live_stream_goes_on_at_the_second_parent():
    video = LAN["video"] | {"live": True, "chunk": "500ms"}
    (row,) = simulated(shields(video=video, clients=[{"abr": "fixed", "at": "edge"}]) | events((9.2, "a", "crash")))
    assert row["stall_s"] < 0.5
    assert {each["size_bytes"] for each in row["rows"][1:-1]} == {SEGMENT_BYTES}


@pytest.mark.parametrize("eviction", ["lru", "lfu"])
def test_an_edge_in_a_graph_takes_events(eviction):
    document = shields(edge={"role": "edge", "parent": "a"}, cache={"prefetch": "none", "eviction": eviction})
    document["clients"] = [document["clients"][0] | {"count": 2, "every": "60s"}]
    assert simulated(document)[1]["hit_rate"] == 100
    assert simulated(document | events((50, "edge", "flush")))[1]["hit_rate"] == 0
    assert simulated(document | events((50, "edge", "crash"), (65, "edge", "start")))[1]["startup_s"] > 5


def test_an_edge_of_a_group_may_be_named_either_way():
    group = TWO_IN_TURN | {"topology": {"kind": "edge-group"}, "edges": {"count": 2}}
    by_number = [{"at": "9s", "edge": 1, "action": "crash"}, {"at": "30s", "edge": 1, "action": "join"}]
    by_name = events((9, "edge1", "crash"), (30, "edge1", "start"))
    figures = [
        [(row["hit_rate"], row["server_changes"], row["origin_bytes"]) for row in simulated(group | each)]
        for each in ({"events": by_number}, by_name)
    ]
    assert figures[0] == figures[1]
    assert figures[0][0][1] >= 1


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (LAN | events((1, "cahce", "crash")), "events.1: .*cahce.*cache"),
        (LAN | events((1, "cache", "crash"), (2, "cache", "crash")), "'cache' cannot crash at 2 s: it is down then"),
        (LAN | events((1, "cache", "crash"), (2, "cache", "flush")), "cannot flush at 2 s: it is down then"),
        (LAN | events((1, "cache", "flush"), (2, "cache", "start")), "cannot start at 2 s: it is up then"),
        (LAN | events((1, "origin", "flush")), "an origin has no store"),
        (LAN | events((1, "cache", "leave")), "goes with the number of an edge"),
        (LAN | events((90, "cache", "crash")) | {"deadline": "80s"}, "deadline of 80 s"),
        (LAN | events((1, "cache", "flush")) | {"cache": {"kind": "nginx"}}, "crash and start it"),
        (LAN | {"events": [{"at": "1s", "action": "crash"}]}, "give either a node"),
        (LAN | {"events": [{"at": "1s", "edge": 1, "action": "crash"}]}, 'need topology.kind = "edge-group"'),
        (shields() | events((1, "core", "crash")), "has the role router"),
        (shields(edge={"cache": {"kind": "none"}}) | events((1, "edge", "crash")), "switched off"),
        (shields(edge={"parent": ["a", "edge"]}), "loop: 'edge' asks 'edge'"),
        (shields(edge={"parent": ["a", "a"]}), "named twice"),
        (shields(edge={"parent": ["a", "core"]}), "serves nothing"),
        (shields(edge={"parent": []}), "or a list of them"),
        (shields(edge={"role": "nginx"}), "takes one parent"),
        (shields(edge={"role": "edge"}), "takes one parent"),
    ],
)
def test_what_cannot_happen_is_refused(document, message):
    with pytest.raises(InputError, match=message):
        deploy(Run(expand({"name": "test", **document}, Path(), {})[0], 1))


@pytest.mark.parametrize("deadline", [{}, {"deadline": "200s"}])
def test_an_event_after_the_run_is_noted(deadline):
    run = measured(LAN | events((30, "cache", "flush"), (90, "cache", "crash")) | deadline)
    assert (run.record.valid, run.clients[0]["stall_s"]) == (True, 0)
    assert [note.partition(" comes")[0] for note in run.record.notes] == ["The crash of cache at 90 s"]


def test_the_second_parent_is_not_reached_through_the_first():
    # The shortest way from b leads through a, and so over the link that fails.
    document = shields(first_link={"outages": [{"at": "12.5s", "duration": "20s"}]})
    document["topology"]["links"][-1]["delay"] = "30ms"
    assert simulated(document)[0]["stall_s"] == 0


@pytest.mark.parametrize("backup", [{"parent": ["a", "b"]}, {"server": ["a", "b"]}], ids=str)
def test_a_backup_changes_nobody_elses_parent(backup):
    document = shields(edge={"parent": backup.get("parent", "a")})
    topology = document["topology"]
    topology["links"][-1]["delay"] = "30ms"
    topology["nodes"].append({"name": "other", "role": "cache"})
    topology["links"] += [{"between": ["a", "other"]}, {"between": ["b", "other"], "delay": "30ms"}]
    document["clients"][0]["server"] = backup.get("server", "edge")
    (point,) = expand({"name": "test", **document}, Path(), {})
    assert point.scenario.plan.upstream["other"] == "a"


def test_a_parent_counts_the_rest_of_a_segment_as_media():
    document = shields(cache={"prefetch": "none", "forwarding": "cut-through"})
    document["clients"].append({"abr": "fixed", "at": "b", "start": "1s", "buffer": "2s"})
    run = measured(document | events((2.8, "a", "crash")))
    caches = caches_of(run)
    assert caches["b"]["received_bytes"] % SEGMENT_BYTES, "b, which knows the title, has fetched the rest of a segment"
    assert caches["a"]["received_bytes"] + caches["b"]["received_bytes"] == run.clients[0]["origin_bytes"]


def test_the_manuals_viewer_turns_to_the_origin_and_comes_back():
    run = measured(tomllib.loads(file_of("how-to/crash-a-server.md", "crash.toml")))
    assert (run.clients[0]["server_changes"], run.clients[0]["stall_s"]) == (2, 0)


def test_a_viewer_plays_through_the_crash_of_a_shield():
    text = """
        video = { ladder = ["1Mbit"], segment = "2s", duration = "1min" }
        events = [{ at = "20s", node = "shield", action = "crash" }, { at = "35s", node = "shield", action = "start" }]
        clients = [{ buffer = "10s" }]

        [topology]
        kind = "graph"
        nodes = [
          { name = "origin", role = "origin" },
          { name = "shield", role = "cache" },
          { name = "edge", role = "cache", parent = ["shield", "origin"] },
        ]
        links = [{ between = ["origin", "shield"], delay = "40ms" }, { between = ["shield", "edge"], delay = "5ms" }]
    """
    run = measured(tomllib.loads(text))
    caches = caches_of(run)
    assert run.clients[0]["stall_s"] == 0
    assert 0 < caches["shield"]["sent_bytes"] < caches["edge"]["received_bytes"]
