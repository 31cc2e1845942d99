"""Networks of the user's own, in the simulator."""

import contextlib
import math
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dashcore import events
from dashcore.errors import InputError
from testbed import load_results
from testbed.backends.sim.bottlenecks import Bottlenecks
from testbed.backends.sim.queues import Queues
from testbed.planning.deploying.deploy import deploy
from testbed.planning.deploying.run_network import short_names
from testbed.planning.kinds import KINDS, TopologyKind, cache_node
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.roles import ROLES, Role
from testbed.scenario.layout import Layout, LayoutLink, Node
from tests.commands import cli
from tests.graphs import VIDEO, Simulated, chain, graph, link, node, written
from topologies.routing import Routing

GOODPUT = 1448 / 1514
ORIGIN = node("origin", "origin")
TOP = {"abr": "fixed", "abr_options": {"rung": -1}}
CROWD = {"catalogue": {"titles": 3}, "clients": [{"count": 6, "within": "15s", "abr": "throughput"}]}
TEN = {"rate": "10Mbit", "queue": "100 packets"}


def points(topology, settings=(), **document):
    return expand({"name": "test", "video": VIDEO, "topology": topology, **document}, Path(), parse_settings(settings))


def assert_alike(ours, theirs):
    assert len(ours.clients) == len(theirs.clients)
    for one, other in zip(ours.clients, theirs.clients, strict=True):
        columns = ["hit_rate", "bitrate_mbps", "latency_s", "stall_s", "origin_bytes", "wasted_bytes"]
        assert [one[each] for each in columns] == pytest.approx([other[each] for each in columns], rel=1e-6)
    for name, row in theirs.caches.items():
        assert ours.caches[name] == pytest.approx(row)


@pytest.mark.parametrize("prefetch", ["smart", "lookahead", "jit"])
def test_lan_written_as_a_graph_gives_the_same_results(prefetch):
    backhaul = {"markov": {"max": "9Mbit"}, "delay": "15ms"}
    links = [link("origin", "cache", name="backhaul", **backhaul), link("cache", "lan", **TEN)]
    written_out = graph([ORIGIN, node("cache", "cache"), node("lan")], links)
    rest = CROWD | {"cache": {"prefetch": prefetch}, "traffic": [{"protocol": "tcp", "duration": "9s"}]}
    assert_alike(Simulated(written_out, **rest), Simulated({"backhaul": backhaul, "lan": TEN}, **rest))


def test_direct_written_as_a_graph_gives_the_same_results():
    access = {"markov": {"max": "5Mbit"}, "delay": "10ms"}
    direct = Simulated({"kind": "direct", "access": access}, **CROWD)
    assert_alike(Simulated(graph([ORIGIN], [], access=access), **CROWD), direct)


def test_edges_that_do_not_cooperate_written_as_a_graph_give_the_same_results():
    aggregator = node("aggregator", "cache", capacity="1GB", forwarding="cut-through")
    nodes = [ORIGIN, aggregator, node("group"), node("edge1", "cache"), node("edge2", "cache")]
    links = [link("origin", "aggregator", **TEN), link("aggregator", "group")]
    links += [link("group", "edge1"), link("group", "edge2")]
    rest = CROWD | {"cache": {"prefetch": "none", "capacity": "500MB"}}
    with equal_shares():
        group = Simulated({"kind": "edge-group"}, edges={"count": 2, "mode": "decentralized"}, **rest)
        assert_alike(Simulated(graph(nodes, links), **rest), group)


@contextlib.contextmanager
def equal_shares():
    """Lets no queue form, so that rates follow from the paths alone, and not from whose packets were lost."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Queues, "admit", lambda self, connection, size_bytes, now_s: 0.0)
        patch.setattr(Queues, "_update", lambda self: None)
        yield


def test_paths_share_a_bottleneck_that_lies_between_routers():
    links = [link("origin", "a"), link("a", "b", rate="4Mbit"), link("b", "east"), link("b", "west")]
    nodes = [ORIGIN, *map(node, ["a", "b", "east", "west"])]
    with equal_shares():
        run = Simulated(graph(nodes, links), clients=[{"count": 2, **TOP}])
    assert [each["throughput_mbps"] for each in run.clients] == pytest.approx([2 * GOODPUT] * 2, rel=0.01)
    assert run.links["a - b"]["load"] == pytest.approx(100, abs=1)
    assert run.links["a - b"]["media_bytes"] == 2 * run.links["b - east"]["media_bytes"] == 16_000_000


@pytest.mark.parametrize(("routing", "used"), [("delay", "origin - a"), ("hops", "origin - b")])
def test_packets_take_the_shortest_path(routing, used):
    links = [link("origin", "b", delay="50ms"), link("origin", "a", delay="5ms"), link("a", "b", delay="5ms")]
    run = Simulated(graph([ORIGIN, node("a"), node("b")], links, routing=routing), clients=[{"at": "b"}])
    assert [name for name in ("origin - a", "origin - b") if run.links[name]["media_bytes"]] == [used]


@given(st.lists(st.tuples(st.sampled_from("abcdef"), st.sampled_from("abcdef"), st.integers(0, 2)), max_size=14))
def test_a_path_is_the_same_both_ways_and_hop_by_hop(links):
    routing = Routing("abcdef", [each for each in links if each[0] != each[1]])
    for end, way in routing.from_nearest(["a"]).items():
        assert routing.between(end, "a") == way[::-1]
        assert all(routing.from_nearest([here])[end][1] == there for here, there in pairwise(way))


@settings(max_examples=25)
@given(st.randoms(use_true_random=False))
def test_leaving_out_links_that_are_never_full_changes_no_time(random):
    names = ["origin", *"abcdef"]
    nodes = [ORIGIN, *(node(name, random.choice(["router", "router", "cache"])) for name in names[1:])]
    rates = ["2Mbit", "5Mbit", "5Mbit", "12Mbit", "40Mbit"]
    links = [
        link(random.choice(names[:at]), names[at], rate=random.choice(rates), name=names[at]) for at in range(1, 7)
    ]
    clients = [{"at": random.choice(names), "start": f"{0.137 * at:.3f}s", **TOP} for at in range(7)]
    traffic = [{"link": random.choice(["a", "d", "access"]), "protocol": "tcp", "duration": "9s"}]
    topology = graph(nodes, links, access={"rate": "4Mbit"})
    with equal_shares():
        quick = Simulated(topology, clients=clients, traffic=traffic, catalogue={"titles": 50})
    with equal_shares(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(Bottlenecks, "_is_ample", lambda self, way: False)
        patch.setattr(Bottlenecks, "sharing", lambda self, hops: "all")
        plain = Simulated(topology, clients=clients, traffic=traffic, catalogue={"titles": 50})
    assert [each["latency_s"] for each in quick.clients] == pytest.approx([each["latency_s"] for each in plain.clients])


def test_each_cache_asks_its_nearest_origin_unless_told_otherwise():
    nodes = [node("us", "origin"), node("eu", "origin"), node("paris", "cache"), node("rome", "cache", parent="us")]
    links = [link("us", "paris", delay="40ms"), link("eu", "paris", delay="4ms"), link("paris", "rome")]
    run = Simulated(
        graph(nodes, links), clients=[{"at": ["paris", "rome"], "count": 2}, {"at": "rome", "server": "eu"}]
    )
    assert {name: row["upstream"] for name, row in run.caches.items()} == {"paris": "eu", "rome": "us"}
    assert [row["requests"] for row in run.caches.values()] == [10, 10]
    assert (
        run.clients[0]["origin_bytes"]
        == run.links["us - paris"]["media_bytes"] + run.links["eu - paris"]["media_bytes"]
    )


def test_a_cache_that_is_switched_off_is_passed_over():
    topology = chain(node("top", "cache"), node("middle", "cache", kind="none"), node("low", "cache", "middle"))
    assert {name: row["upstream"] for name, row in Simulated(topology).caches.items()} == {
        "top": "origin",
        "low": "top",
    }


@pytest.mark.parametrize(("name", "slowed"), [("to east", [True, False]), ("west - a", [False, True])])
def test_traffic_crosses_the_link_that_it_names_toward_the_clients(name, slowed):
    links = [link("origin", "a"), link("east", "a", name="to east", rate="8Mbit"), link("a", "west", rate="8Mbit")]
    traffic = [{"link": name, "protocol": "tcp", "duration": "100s"}]
    nodes = [ORIGIN, *map(node, ["a", "east", "west"])]
    with equal_shares():
        run = Simulated(graph(nodes, links), clients=[{"count": 2, **TOP}], traffic=traffic)
    expected = [8 * GOODPUT / (1 + each) for each in slowed]
    assert [each["throughput_mbps"] for each in run.clients] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("topology", "more", "words"),
    [
        (graph([node("a"), node("b")], [link("a", "b")]), {}, "no origin.*'a'"),
        (graph([ORIGIN, node("a"), node("far away")], [link("origin", "a")]), {}, "no path to 'far away'"),
        (graph([ORIGIN, *map(node, "abc")], [link("origin", "a"), link("b", "c")]), {}, "no path from 'b', 'c'"),
        (chain(node("a", "cache", "b"), node("b", "cache")), {}, "loop: 'a' asks 'b' asks 'a'"),
        (chain(node("a", "cache", "a")), {}, "loop: 'a' asks 'a'"),
        (graph([ORIGIN, node("a"), node("a")], [link("origin", "a")]), {}, "'a' is given twice"),
        (chain(node("a"), node("b"), name="x"), {}, "links: the name 'x' is given twice"),
        (
            graph([ORIGIN, node("East")], [link("origin", "east")]),
            {},
            "links.1: unknown node 'east'; did you mean 'East'",
        ),
        (graph([ORIGIN], [link("origin", "origin")]), {}, "from 'origin' to itself"),
        (chain(node("a", "cahce")), {}, "the node 'a': unknown role 'cahce'; did you mean 'cache'"),
        (chain(node("a", "aggregator")), {}, "the node 'a': unknown role 'aggregator'"),
        (chain(node("a", capacity="1MB")), {}, "the node 'a': .* only a cache has"),
        (chain(node("a"), node("b", "cache", "a")), {}, "parent of 'b': 'a' has the role router"),
        (chain(node("b", "cache", "nobody")), {}, "parent of 'b': unknown node 'nobody'"),
        (chain(node("a")), {"clients": [{"at": ["a", "z"]}]}, "clients.1: at: unknown node 'z'"),
        (chain(node("a")), {"clients": [{"at": []}]}, "clients.1.at: give a node's name"),
        (chain(node("a")), {"clients": [{"server": "a"}]}, "clients.1: server: 'a' has the role router"),
        (chain(node("a"), name="transit"), {"traffic": [{"rate": "1Mbit", "duration": "1s"}]}, "link 'backhaul'"),
        (chain(node("a")) | {"backhaul": {"rate": "1Mbit"}}, {}, "topology.backhaul: a graph has no such key"),
        (chain(*(node(f"n{at}") for at in range(2000))), {}, "limit of 2,000 nodes"),
        ({"nodes": [ORIGIN]}, {}, 'topology.nodes: you need topology.kind = "graph"'),
        ({}, {"clients": [{"at": "cache"}]}, 'clients.at: you need topology.kind = "graph"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_graph_is_refused_by_name(topology, more, words):
    with pytest.raises(InputError, match=words):
        points(topology, **more)


@given(st.sets(st.text(max_size=6) | st.sampled_from(["client1", "a b", "a_b", "A_b", "s1", "a_b_2"]), max_size=8))
def test_short_names_are_safe_and_distinct_even_where_case_is_not(names):
    short = short_names(names)
    assert len({each.lower() for each in short.values()} | {"client1", "s1"}) == len(names) + 2
    assert all(each.isidentifier() and each.isascii() for each in short.values())


def test_any_name_works_from_the_file_to_the_report(tmp_path):
    names = ["New York", 'a, "b"; hit', "../$x/<i>", "東京", "client1", "group", "=1+1"]
    topology = chain(*(node(name, "cache") for name in names))
    topology["links"][0]["name"] = "access1"
    path = written(tmp_path, topology=topology, cache={"prefetch": "none"}, clients=[{"count": 2, "every": "30s"}])
    cli(
        "run",
        path,
        "--backend",
        "sim",
        "--set",
        "topology.nodes.new york.cache.capacity=1GB",
        "--out",
        tmp_path / "out",
        report=True,
    )
    results = load_results(tmp_path / "out")
    assert results.caches["cache"].tolist() == names
    assert results.caches["tier"].tolist() == [7, 6, 5, 4, 3, 2, 1]
    assert results.summary["hit_rate"][0] == 0
    assert pd.read_csv(tmp_path / "out" / "caches.csv")["cache"].iloc[-1] == "'=1+1"
    page = (tmp_path / "out" / "report.html").read_text()
    assert ("&lt;i&gt;" in page, "<i>" in page, 'id="by-tier"' in page) == (True, False, True)


def test_a_nodes_cache_table_overrules_single_keys():
    usual = {"prefetch": "lookahead", "prefetch_options": {"horizon": 3}, "capacity": "7MB"}
    topology = chain(node("a", "cache", prefetch="smart"), node("b", "cache", capacity="9MB"), node("c", "cache"))
    (point,) = points(topology, cache=usual)
    settings = [role.settings for role in deploy(Run(point, 1)).roles[1:4]]
    assert [(each.prefetch, each.prefetch_options, each.capacity) for each in settings] == [
        ("smart", {}, "7MB"),
        ("lookahead", {"horizon": 3}, "9MB"),
        ("lookahead", {"horizon": 3}, "7MB"),
    ]


def test_a_sweep_finds_nodes_and_links_by_name():
    topology = chain(node("St. Louis", "cache"), name="Up") | {"link": {"delay": "9ms"}}
    swept = points(topology, ["topology.nodes.St. Louis.cache.prefetch=smart,none", "topology.links.Up.delay=0ms"])
    assert [each.scenario.topology.nodes[1].cache.prefetch for each in swept] == ["smart", "none"]
    assert swept[0].fingerprint != points(topology, ["topology.nodes.2.cache.prefetch=smart"])[0].fingerprint
    with pytest.raises(InputError, match=r"did you mean 'St\. Louis'"):
        points(topology, ["topology.nodes.St Louis.cache.prefetch=none"])


def che(chances, room):
    low, high = 0.0, 1e9
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if sum(1 - math.exp(-each * middle) for each in chances) < room else (low, middle)
    return 100 * sum(each * (1 - math.exp(-each * low)) for each in chances)


def test_an_lru_under_independent_zipf_requests_agrees_with_che():
    """Each viewer asks for one segment, and is gone before the next comes."""
    weights = [rank**-0.8 for rank in range(1, 1001)]
    expected = che([each / sum(weights) for each in weights], 100)
    run = Simulated(
        chain(node("cache", "cache", prefetch="none", capacity="100 segments")),
        video={"ladder": ["100kbit"], "segment": "1s", "duration": "1s"},
        catalogue={"titles": 1000, "zipf": 0.8},
        clients=[{"count": 5000, "every": "1s"}],
        warmup="300s",
    )
    assert expected == pytest.approx(37.8, abs=0.1)
    assert run.caches["cache"]["requests"] == 4700
    assert run.caches["cache"]["hit_rate"] == pytest.approx(expected, abs=1.5)


class Star(TopologyKind):
    """Three caches around the origin, and a clock tower beside it."""

    def layout(self):
        caches = [cache_node(name, self.scenario.cache) for name in "abc"]
        nodes = [Node("origin", "origin"), Node("tower", "tower", options={"at_s": 3.0}), *caches]
        usual = self.scenario.topology.usual_link
        return Layout(nodes, [LayoutLink(f"to {each.name}", ("origin", each.name), usual) for each in nodes[1:]])


@dataclass(frozen=True)
class Tower(Role):
    """Strikes once, and adds that moment to the results."""

    at_s: float

    def simulate(self, world):
        world.clock.call_later(self.at_s, lambda: world.log_of(self.host)(events.PlaybackStarted(world.clock.now())))

    @classmethod
    def account(cls, nodes, ledger):
        ledger.totals["struck_s"] = ledger.events(nodes[0]["host"])["PlaybackStarted"][0]["time_s"]


def test_a_topology_kind_and_a_role_each_take_one_class_and_one_line(monkeypatch):
    monkeypatch.setitem(KINDS.built_in, "star", f"{__name__}:Star")
    monkeypatch.setitem(ROLES.built_in, "tower", f"{__name__}:Tower")
    run = Simulated({"kind": "star"}, clients=[{"count": 3, "at": ["a", "b"]}])
    assert [row["requests"] for row in run.caches.values()] == [20, 10, 0]
    assert run.clients[0]["struck_s"] == 3
    assert Simulated(chain(node("t", "tower") | {"role_options": {"at_s": 1.0}})).clients[0]["struck_s"] == 1
