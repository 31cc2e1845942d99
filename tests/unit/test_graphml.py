"""Networks from GraphML, as a scenario lays them out."""

import networkx
import pandas as pd
import pytest

from dashcore.errors import InputError
from testbed.analysis.report.network import network_chart
from testbed.inspection.files import describe
from testbed.planning.deploying.idle_keys import check_simulated
from testbed.planning.sweeping.sweep import expand
from tests.graphs import Simulated, link, node
from topologies.networks import read_network

PLACES = {
    "0": {"label": "Paris", "Latitude": 48.8566, "Longitude": 2.3522},
    "1": {"label": "New York", "Latitude": 40.7128, "Longitude": -74.0060},
    "2": {"label": "Boston", "Latitude": 42.3601, "Longitude": -71.0589},
}


def saved(folder, edges, nodes=PLACES, kind=networkx.MultiGraph):
    graph = kind()
    graph.add_nodes_from(nodes.items())
    graph.add_edges_from(edges)
    networkx.write_graphml(graph, folder / "net.graphml")
    return folder / "net.graphml"


def links_of(path, **keys):
    topology = {"kind": "graph", "file": str(path), "nodes": [node("Paris", "origin")], **keys}
    layout = expand({"name": "test", "topology": topology}, path.parent, {})[0].scenario.plan.layout
    return {each.name: (each.section.rate, each.section.delay) for each in layout.links}, " ".join(layout.notes)


def test_a_delay_follows_the_great_circle_at_five_microseconds_a_kilometre(tmp_path):
    found, notes = links_of(saved(tmp_path, [("0", "1", {"LinkSpeedRaw": 1e10}), ("1", "2", {"LinkSpeedRaw": 155e6})]))
    assert found["Paris - New York"] == pytest.approx((1e10, 5837 * 5e-6), rel=1e-3)
    assert (found["New York - Boston"], notes) == (pytest.approx((155e6, 306 * 5e-6), rel=1e-2), "")


@pytest.mark.parametrize(
    ("data", "units"),
    [
        ({"rate": "2.5Gbit", "delay": "7ms"}, None),
        ({"Bandwidth": "2500 Mbps", "Latency": "0.007 s"}, None),
        ({"capacity_mbps": 2500, "delay_ms": 7}, None),
        ({"bw (Gbit/s)": 2.5, "latency_us": 7000.0}, None),
        ({"LinkSpeed": "2.5", "LinkSpeedUnits": "G", "dist": 1400.0}, None),
        ({"LinkSpeed": "2.5", "LinkSpeedUnits": "G", "LinkSpeedRaw": 2.5e9, "length_km": 1400}, None),
        ({"bw": 2500, "delay": 7}, "ms,Mbit"),
    ],
)
def test_what_a_link_states_is_read_in_its_own_units_and_overrules_positions(tmp_path, data, units):
    found, _ = links_of(saved(tmp_path, [("0", "1", data)]), **({"file_units": units} if units else {}))
    assert found == {"Paris - New York": pytest.approx((2.5e9, 0.007))}


@pytest.mark.parametrize(
    ("data", "nodes", "words"),
    [
        ({"bandwidth": 100}, {}, "'Paris' to 'New York': its bandwidth of 100 has no unit.*file_units"),
        ({"delay": 5.0}, {}, "its delay of 5.0 has no unit"),
        ({"rate": "1Gbit", "capacity": "2Gbit"}, {}, "two values for its rate"),
        ({"rate": "fast"}, {}, "'Paris' to 'New York'.*fast"),
        ({}, {"1": {"label": "Sydney", "lat": 151.2, "lon": -33.9}}, "'Sydney': latitude 151.2"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, data, nodes, words):
    with pytest.raises(InputError, match=words):
        links_of(saved(tmp_path, [("0", "1", data)], PLACES | nodes))


@pytest.mark.parametrize(("text", "words"), [("", "not GraphML"), ("digraph { a -> b }", "nor GML")])
def test_another_format_is_refused(tmp_path, text, words):
    (tmp_path / "net.graphml").write_text(text)
    with pytest.raises(InputError, match=words):
        describe(str(tmp_path / "net.graphml"), None)


def test_what_the_file_lacks_is_assumed_aloud_or_taken_from_the_scenario(tmp_path):
    path = saved(tmp_path, [("0", "1", {"delay": "9ms"}), ("1", "3", {})], PLACES | {"3": {"label": "Hub"}})
    found, notes = links_of(path)
    assert found["New York - Hub"] == (1e9, 0.009)
    assert all(each in notes for each in ("no rate for Paris - New York", "positions for New York - Hub", "to Boston"))
    found, notes = links_of(path, link={"rate": "5Mbit"}, links=[link("Hub", "1", name="last", delay="0ms")])
    assert (found, "assumed" in notes) == ({"Paris - New York": (5e6, 0.009), "last": (5e6, 0)}, False)


def test_parallel_links_loops_and_like_labels(tmp_path):
    edges = [("0", "1", {"rate": "1Mbit"}), ("1", "0", {"rate": "3Mbit"}), ("1", "1", {}), ("1", "2", {})]
    network = read_network(saved(tmp_path, edges, PLACES | {"2": {"label": "New York"}}))
    assert list(network.nodes) == ["Paris", "New York (1)", "New York (2)"]
    assert [each.keys.get("rate") for each in network.links] == ["3Mbit", None]
    assert "Only the fastest" in network.notes[0]
    assert "1 link from a node to itself, as at New York (1)" in network.notes[1]
    both_ways = read_network(saved(tmp_path, [("0", "1"), ("1", "0")], kind=networkx.DiGraph))
    assert (len(both_ways.links), both_ways.notes) == (1, [])


def test_a_files_loss_jitter_and_queue_reach_the_link_and_the_simulator_takes_them(tmp_path):
    path = saved(tmp_path, [("0", "1", {"bw": "9Mbit", "loss": 0.5, "jitter": "2ms", "max_queue_size": 50})])
    topology = {"kind": "graph", "file": str(path), "nodes": [node("Paris", "origin")]}
    (point,) = expand({"name": "test", "topology": topology}, tmp_path, {})
    layout = point.scenario.plan.layout
    section = layout.links[0].section
    assert (section.loss, section.jitter, section.queue) == (0.005, 0.002, 50 * 1514)
    check_simulated([point])


def test_a_changed_file_is_another_scenario(tmp_path):
    document = {"name": "x", "topology": {"kind": "graph", "file": "net.graphml", "nodes": [node("0", "origin")]}}
    prints = set()
    for rate in "1Mbit", "20Mbit":
        saved(tmp_path, [("0", "1", {"rate": rate})])
        prints.add(expand(document, tmp_path, {})[0].fingerprint)
    assert len(prints) == 2


@pytest.mark.parametrize("shape", [networkx.balanced_tree(2, 2), networkx.petersen_graph(), networkx.star_graph(160)])
def test_any_graph_runs_with_a_cache_at_each_node_and_is_drawn_with_no_words_on_others(tmp_path, shape):
    networkx.write_graphml(shape, tmp_path / "net.graphml")
    topology = {"kind": "graph", "file": str(tmp_path / "net.graphml"), "role": "cache", "nodes": [node("0", "origin")]}
    run = Simulated(topology, clients=[{"at": "*", "count": 12}])
    assert len(run.caches) == len(shape) - 1
    figure = network_chart(run.record, pd.DataFrame(run.links.values())).figure
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_text()]
    assert boxes and not [one for one in boxes if one.count_overlaps(boxes) > 1]
