"""Viewers whose access link moves, in the simulator."""

import tomllib
from itertools import pairwise
from pathlib import Path

import pytest

from cache_node.settings import spare_connections
from dashcore.errors import InputError
from testbed.accounting.sessions import SEGMENT_COLUMNS
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.roles.cache import CacheRole
from testbed.roles.origin import OriginRole
from testbed.roles.viewer import ViewerRole
from tests.graphs import VIDEO, Simulated, graph, link, node
from tests.memory import measured
from tests.pages import file_of

ROOT = Path(__file__).parents[2]
SEGMENT_BYTES = 800_000
"""At the top rung, of which the title has ten."""
TOP = {"abr": "fixed", "abr_options": {"rung": -1}, "at": "a", "buffer": "4s", "init_segments": False}
ACCESS = {"rate": "20Mbit", "delay": "10ms"}


def towns(role="cache", **access):
    nodes = [node("origin", "origin"), *(node(name, role) for name in "abc")]
    links = [link("origin", name, rate="50Mbit", delay="20ms") for name in "abc"]
    return graph(nodes, links, access=ACCESS | access)


def moving(moves, topology=None, prefetch="none", client=None, **document):
    clients = [TOP | {"moves": moves} | (client or {})]
    return Simulated(topology or towns(), clients=clients, cache={"prefetch": prefetch}, **document)


def column(run, name):
    return [row[SEGMENT_COLUMNS.index(name)] for row in run.segments[0]]


def points(client, sweep=None, folder=Path(), **document):
    document = {"name": "test", "video": VIDEO, "topology": towns(), "clients": [client], **document}
    return expand(document, folder, sweep or {})


def planned(point, repeat=1):
    return [viewer.settings.moves for viewer in deploy(Run(point, repeat)).of(ViewerRole)]


def test_a_viewer_asks_the_cache_at_each_place_and_may_come_back():
    run = moving([{"at": "6s", "to": "b"}, {"at": "12s", "to": "a"}])
    for requested_s, server in zip(column(run, "requested_s"), column(run, "server"), strict=True):
        assert server == ("b" if 6 < requested_s < 12 else "a")
    assert (run.caches["a"]["requests"], run.caches["b"]["requests"]) == (7, 3)
    carried = [run.links[name]["media_bytes"] for name in ("origin - a", "origin - b", "origin - c", "access1")]
    assert carried == [7 * SEGMENT_BYTES, 3 * SEGMENT_BYTES, 0, 10 * SEGMENT_BYTES]


def test_a_stated_server_is_reached_by_the_new_way():
    run = moving([{"at": "6s", "to": "b"}], client={"server": "a"})
    after = sum(requested_s > 6 for requested_s in column(run, "requested_s"))
    assert set(column(run, "server")) == {"a"}
    assert 0 < after < 10
    assert run.links["origin - b"]["media_bytes"] == after * SEGMENT_BYTES
    # Two more links of 20 ms lie on the way there and back.
    assert column(run, "latency_s")[-1] > column(run, "latency_s")[3] + 0.08


def test_the_first_request_after_a_move_pays_for_a_handshake_and_a_slow_start():
    direct = towns("router")
    stayed = column(moving([], direct), "latency_s")
    moved = column(moving([{"at": "6s", "to": "b", "outage": "0s"}], direct), "latency_s")
    extra_s = [after - before for before, after in zip(stayed, moved, strict=True)]
    first = next(index for index, each in enumerate(extra_s) if each)
    round_trip_s = 0.06
    assert first > 2
    assert round_trip_s - 1e-9 <= extra_s[first] < 6 * round_trip_s


@pytest.mark.parametrize("outage_s", [0, 1.5])
def test_a_request_in_flight_is_lost_and_repeated_after_the_outage(outage_s):
    direct = towns("router")
    stayed = moving([], direct)
    at_s = column(stayed, "received_s")[4] - 0.1
    run = moving([{"at": f"{at_s}s", "to": "b", "outage": f"{outage_s}s"}], direct)
    whole_s = column(stayed, "latency_s")[4]
    assert at_s + outage_s + whole_s < column(run, "received_s")[4] < at_s + outage_s + whole_s + 0.4
    assert 4.5 * SEGMENT_BYTES < run.links["origin - a"]["media_bytes"] <= 5 * SEGMENT_BYTES
    assert run.links["origin - b"]["media_bytes"] == 6 * SEGMENT_BYTES


def test_a_move_before_the_viewer_arrives_is_only_another_start():
    moved = moving([{"at": "1s", "to": "b"}], client={"start": "5s"})
    there = moving([], client={"start": "5s", "at": "b"})
    assert column(moved, "received_s") == column(there, "received_s")
    assert set(column(moved, "server")) == {"b"}


def test_a_viewer_who_arrives_in_an_outage_waits_for_its_end():
    run = moving([{"at": "1s", "to": "b", "outage": "3s"}], client={"start": "2s"})
    assert set(column(run, "server")) == {"b"}
    assert 4 < column(run, "requested_s")[0] < 4.3


def test_a_viewer_who_has_left_neither_moves_nor_gives_notice():
    run = moving([{"at": "20s", "to": "b"}], prefetch="smart", client={"watch": "5s"})
    assert run.caches["b"]["received_bytes"] == 0
    assert run.caches["a"]["wasted_bytes"] > 0


def test_the_access_link_keeps_the_history_of_its_rate():
    slowing = towns("router", changes=[{"at": "3s", "rate": "5Mbit"}])
    run = moving([{"at": "8s", "to": "b"}], slowing)
    assert column(run, "throughput_mbps")[-1] == pytest.approx(4.5, abs=0.3)


def test_the_old_edges_prefetches_are_wasted():
    stayed = moving([], prefetch="deep")
    moved = moving([{"at": "6s", "to": "b", "notice": "0s"}], prefetch="deep")
    assert stayed.caches["a"]["wasted_bytes"] == 0
    unasked_bytes = moved.caches["a"]["received_bytes"] - moved.caches["a"]["sent_bytes"]
    assert moved.caches["a"]["wasted_bytes"] == unasked_bytes > 0


def test_with_notice_the_first_request_at_the_next_edge_is_a_hit():
    document = tomllib.loads(file_of("how-to/move-a-viewer.md", "move.toml"))
    sweep = document.pop("sweep")
    outcomes = []
    for point in expand({"name": "test", **document}, Path(), sweep):
        run = measured(point)
        outcomes.append(column(run, "outcome")[column(run, "server").index("harbour")])
    assert outcomes == ["miss", "hit"]


POLICY = """from cache_node.prefetch import Prefetch
class Plain(Prefetch):
    def plan(self, session): return []
class Welcoming(Plain):
    def plan_arrival(self, session): raise RuntimeError("told of an arrival")
"""


def test_by_default_only_a_policy_with_the_hook_is_told(tmp_path):
    (tmp_path / "mine.py").write_text(POLICY)
    client = TOP | {"moves": [{"at": "9s", "to": "b"}]}
    plain, welcoming = points(client, {"cache.prefetch": ["mine.py:Plain", "mine.py:Welcoming"]}, tmp_path)
    ((move,),) = planned(plain)
    assert (move.tells_next_s, move.tells_last_s) == (0, 0)
    assert "told of an arrival" in measured(welcoming).record.reason


def test_all_conditions_of_a_repeat_meet_the_same_random_moves():
    client = {"count": 2, "at": "a", "moves": {"every": {"mean": "5s"}, "to": ["a", "b", "c"]}}
    one, other = points(client, {"clients.abr": ["bola", "throughput"]})
    first, second = planned(one)
    assert planned(other) == [first, second] != planned(one, repeat=2)
    assert first != second
    places = ["a", *(move.place for move in first)]
    assert set(places) == {"a", "b", "c"}
    assert all(here != there for here, there in pairwise(places))


def test_the_origin_is_ready_for_the_connections_of_every_edge_on_the_way():
    # Apache gives each connection a thread, idle or not, and has four for each viewer that it counts.
    (point,) = points({"count": 5, "moves": {"every": "2s", "to": "*"}})
    deployment = deploy(Run(point, 1))
    (origin,) = deployment.of(OriginRole)
    assert sum(spare_connections(cache.viewers) for cache in deployment.of(CacheRole)) == 48 <= 4 * origin.viewers


def test_idle_edges_leave_the_origin_threads_to_work_with():
    names = ["a", *(f"idle{number}" for number in range(40))]
    nodes = [node("origin", "origin"), *(node(name, "cache") for name in names)]
    (point,) = points(TOP, topology=graph(nodes, [link("origin", name) for name in names]))
    deployment = deploy(Run(point, 1))
    (origin,) = deployment.of(OriginRole)
    assert origin.threads(deployment) == 40 + spare_connections(1) + 16


@pytest.mark.parametrize("form", ["dash", "hls"])
@pytest.mark.parametrize("outage", ["0s", "1s"])
def test_a_prefetch_that_starts_before_the_new_edge_knows_the_title_is_counted(form, outage):
    moves = [{"at": "6s", "to": "b", "outage": outage, "notice": "0s"}]
    run = moving(moves, prefetch="nor", video=VIDEO | {"format": form})
    new_edge = run.caches["b"]
    assert new_edge["received_bytes"] == new_edge["sent_bytes"] > 0


def test_an_edge_that_has_seen_only_the_multivariant_playlist_learns_the_rest():
    # The viewer leaves as its first playlist is on its way to the cache, and comes back with all of them.
    moves = [{"at": "0.065s", "to": "b", "notice": "0s"}, {"at": "6s", "to": "a", "notice": "0s"}]
    run = moving(moves, prefetch="basic", video=VIDEO | {"format": "hls"})
    edge = run.caches["a"]
    assert edge["received_bytes"] == edge["sent_bytes"] > 0
    assert edge["hit_rate"] > 50


@pytest.mark.parametrize(
    "keys",
    [
        {"video": VIDEO | {"live": True}},
        {"video": VIDEO | {"live": True, "chunk": "500ms"}},
        {"video": VIDEO | {"live": True, "format": "hls"}},
        {"video": VIDEO | {"format": "hls"}},
        {"topology": towns(loss="1%", jitter="3ms")},
        {"topology": towns(aqm="fq_codel"), "traffic": [{"link": "access", "protocol": "tcp", "duration": "15s"}]},
        {"traffic": [{"link": "access", "rate": "15Mbit", "duration": "15s"}]},
    ],
)
def test_viewers_who_move_all_the_time_get_every_segment_once(keys):
    moves = {"every": {"mean": "1.5s"}, "to": "*"}
    clients = [{"count": 3, "abr": "bola", "buffer": "8s", "moves": moves}]
    run = Simulated(**{"topology": towns(), "clients": clients, "cache": {"prefetch": "smart"}} | keys)
    for client, rows in zip(run.clients, run.segments, strict=True):
        numbers = [row[SEGMENT_COLUMNS.index("segment")] for row in rows]
        assert numbers == list(range(numbers[0], numbers[-1] + 1))
        assert len(numbers) >= 7
        assert client["server_changes"] >= 2
    sent_bytes = sum(cache["sent_bytes"] for cache in run.caches.values())
    assert sum(run.links[f"access{number}"]["media_bytes"] for number in (1, 2, 3)) == sent_bytes


@pytest.mark.parametrize(
    ("client", "message"),
    [
        ({"moves": [{"at": "5s", "to": "d"}]}, "moves.*node.*'d'"),
        ({"moves": {"every": "5s", "to": "x*"}}, r"moves.*node.*'x\*'"),
        ({"moves": [{"at": "5s", "to": []}]}, "a node's name"),
        ({"moves": [{"at": "5s"}]}, "to"),
        ({"moves": {"at": "5s", "to": "b"}}, r"write \[\{ at"),
        ({"moves": "b"}, r"write \[\{ at"),
        ({"moves": [{"at": "5s", "to": "b"}, {"at": "4s", "to": "a"}]}, "move 2 at 4 s"),
        ({"moves": [{"at": "5s", "to": "b", "outage": "2s"}, {"at": "6s", "to": "a"}]}, "over at 7 s"),
        ({"moves": {"every": "2s", "to": "b", "outage": "2s"}}, "longer than the outage"),
        ({"moves": [{"at": "5s", "to": "b"}], "player": "command", "command": ["true"]}, "our own player alone"),
    ],
)
def test_bad_moves_are_refused(client, message):
    with pytest.raises(InputError, match=message):
        points(client)


def test_moves_need_a_graph():
    with pytest.raises(InputError, match=r'clients.moves: you need topology.kind = "graph"'):
        points({"moves": [{"at": "5s", "to": "cache"}]}, topology={})
