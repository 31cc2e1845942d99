"""Content steering in scenarios, in the simulator."""

import re
from itertools import groupby

import pytest

from dashcore.errors import InputError
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from testbed.roles.steering import SteeringRole
from tests.commands import ROOT
from tests.graphs import graph, link, node
from tests.harness.staged_stalls import simulate_into
from tests.memory import measured, simulated

VIDEO = {"ladder": ["400kbit", "800kbit"], "segment": "2s", "duration": "40s"}
TURNS = """
from origin.steering import Priority, Steering

class Turns(Steering):
    def __init__(self, at_s=10):
        self.at_s = at_s

    def steer(self, report, servers):
        return Priority(["near" if report.time_s < self.at_s else "far"], 2)

class AtRandom(Steering):
    ttl_s = 2

    def steer(self, report, servers):
        return self.random.sample(servers, len(servers))
"""


def network(*more_nodes, more_links=(), far=None, near_link=None):
    nodes = [node("origin", "origin"), node("far", "cache", **far or {}), node("near", "cache"), node("isp")]
    links = [
        link("origin", "near", delay="20ms"),
        link("origin", "far", delay="20ms"),
        link("near", "isp", delay="1ms", **near_link or {}),
        link("far", "isp", delay="8ms"),
    ]
    return graph([*nodes, *more_nodes], [*links, *more_links])


def document(steering="nearest", topology=None, video=VIDEO, client=None, **keys):
    clients = [{"at": "isp", "steering": steering, "buffer": "8s", **(client or {})}]
    return {"video": video, "topology": topology or network(), "clients": clients, **keys}


def deployed(keys, folder=ROOT):
    (point,) = expand({"name": "test", **keys}, folder, {})
    return deploy(Run(point, 1))


def servers_of(viewer):
    return [server for server, _ in groupby(row["server"] for row in viewer["rows"])]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(TURNS)
    return tmp_path


def test_nearest_overrules_the_order_of_the_list_from_the_first_segment():
    (viewer,) = simulated(document(client={"server": ["far", "near"]}))
    assert servers_of(viewer) == ["near"]


@pytest.mark.parametrize("form", ["dash", "hls"])
@pytest.mark.parametrize("live", [{}, {"live": True}, {"live": True, "timeline": True}])
def test_an_edge_that_has_not_seen_the_manifest_prefetches(folder, form, live):
    if form == "hls" and "timeline" in live:
        live = {"live": True}
    client = {"latency": "8s", "buffer": "4s"} if live else {}
    keys = document("mine.py:Turns", video=VIDEO | {"format": form} | live, client=client, cache={"prefetch": "basic"})
    (viewer,) = simulated(keys, folder=folder)
    assert (servers_of(viewer), viewer["server_changes"], viewer["stall_s"]) == (["near", "far"], 1, 0)
    for server in "near", "far":
        outcomes = [row["outcome"] for row in viewer["rows"] if row["server"] == server]
        assert len(outcomes) >= 4
        assert "miss" not in outcomes[3:]


def test_least_loaded_counts_the_viewers_that_nobody_steers():
    keys = document("least-loaded", client={"count": 4, "start": "5s"})
    keys["clients"].append({"at": "isp", "server": "near", "count": 2, "buffer": "8s"})
    first_servers = [viewer["rows"][0]["server"] for viewer in simulated(keys)[:4]]
    assert sorted(first_servers) == ["far", "far", "far", "near"]


def test_holds_title_finds_a_preloaded_cache_at_time_zero():
    (viewer,) = simulated(document("holds-title", network(far={"preload": "all"})))
    assert (servers_of(viewer), viewer["hit_rate"]) == (["far"], 100)


def test_a_viewer_goes_on_when_its_edge_crashes_and_is_steered_back():
    events = [{"at": "8s", "node": "near", "action": "crash"}, {"at": "16s", "node": "near", "action": "start"}]
    (viewer,) = simulated(document(client={"steering_options": {"ttl_s": 2}}, events=events))
    assert (servers_of(viewer), viewer["stall_s"]) == (["near", "far", "near"], 0)


@pytest.mark.parametrize("video", [VIDEO, VIDEO | {"live": True, "timeline": True}])
@pytest.mark.parametrize("outage_at", ["0s", "4s"])
def test_a_viewer_plays_while_the_steering_server_is_cut_off_and_follows_it_afterwards(folder, video, outage_at):
    cut_off = link("isp", "guide", outages=[{"at": outage_at, "duration": "16s"}])
    keys = document("mine.py:Turns", network(node("guide", "steering"), more_links=[cut_off]), video)
    (viewer,) = simulated(keys, folder=folder)
    assert (servers_of(viewer), viewer["stall_s"]) == (["near", "far"], 0)


@pytest.mark.parametrize("video", [VIDEO, VIDEO | {"live": True, "timeline": True}])
@pytest.mark.parametrize("crash_at", ["0s", "4s"])
def test_a_viewer_plays_while_the_steering_server_is_down_and_follows_it_afterwards(folder, video, crash_at):
    events = [{"at": crash_at, "node": "steering", "action": "crash"}]
    keys = document("mine.py:Turns", video=video, events=events)
    (viewer,) = simulated(keys, folder=folder)
    assert (servers_of(viewer), viewer["stall_s"]) == (["near"], 0)
    events.append({"at": "9s", "node": "steering", "action": "start"})
    (viewer,) = simulated(keys, folder=folder)
    assert (servers_of(viewer), viewer["stall_s"]) == (["near", "far"], 0)


def test_starting_on_the_second_server_is_no_change(tmp_path):
    run = simulate_into(tmp_path, {"name": "test", **document(client={"server": ["far", "near"]})})
    log = (run / "client1.jsonl").read_text()
    assert '"near"' in log
    assert "ServerChanged" not in log


def test_nearest_follows_a_handover():
    client = {"moves": [{"at": "10s", "to": "far"}], "steering_options": {"ttl_s": 2}}
    (viewer,) = simulated(document(client=client))
    assert servers_of(viewer) == ["near", "far"]


def test_a_feed_is_steered_across_its_titles(folder):
    client = {"feed": {"titles": 4, "watch": "6s"}}
    (viewer,) = simulated(document("mine.py:Turns", client=client, catalogue={"titles": 4}), folder=folder)
    assert (viewer["rows"][0]["server"], viewer["rows"][-1]["server"], viewer["titles_watched"]) == ("near", "far", 4)


def test_left_out_the_pathways_are_the_edges_and_the_server_takes_no_viewers():
    nodes = [node("origin", "origin"), node("shield", "cache"), node("a", "cache"), node("b c", "cache")]
    links = [link("origin", "shield"), link("shield", "a"), link("shield", "b c")]
    declared = graph([*nodes, node("guide", "steering")], [*links, link("a", "guide")])
    for topology, host in (graph(nodes, links), "steering"), (declared, "guide"):
        deployment = deployed({"topology": topology, "clients": [{"count": 3, "steering": "nearest"}]})
        assert [viewer.asks for viewer in deployment.viewers] == [
            ["a", "b_c", host],
            ["b_c", "a", host],
            ["a", "b_c", host],
        ]


def test_none_is_the_same_network_as_no_steering():
    off = deployed(document("none"))
    assert not off.of(SteeringRole)
    assert off.viewers[0].asks == ["near"]


def test_a_policy_is_seeded_fingerprinted_and_moved(folder):
    keys = document("mine.py:AtRandom")
    viewers = [simulated(keys, repeat, folder)[0] for repeat in (1, 1, 2)]
    first, again, other = ([row["server"] for row in viewer["rows"]] for viewer in viewers)
    assert first == again != other
    deployment = deployed(keys, folder)
    (role,) = deployment.of(SteeringRole)
    assert role.with_files(lambda path: ROOT / path.name).settings.viewers[0].policy == f"{ROOT}/mine.py:AtRandom"
    (folder / "mine.py").write_text(TURNS + "\n# changed")
    assert deployed(keys, folder).seed != deployment.seed


def test_a_policys_error_ends_the_run_and_names_its_line(folder):
    (folder / "bad.py").write_text(TURNS.replace("report.time_s", "report.time"))
    record = measured(document("bad.py:Turns"), folder=folder).record
    assert not record.valid
    assert "bad.py" in record.reason


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (document("neerest"), "'nearest'"),
        (document(client={"steering_options": {"ttl": 5}}), "'ttl_s'"),
        (document(client={"steering_options": {"ttl_s": 0}}), "1 or more"),
        (document(client={"player": "command", "command": ["true"]}), "needs a player that follows it"),
        ({"clients": [{"steering_options": {"ttl_s": 5}}]}, "go with a policy"),
        ({"clients": [{"steering": "nearest"}]}, 'kind = "graph"'),
        (document(topology=network(node("x", "steering"), node("y", "steering"))), "both steer"),
        (document(topology=network(node("x", "steering") | {"role_options": {"pol": "1s"}})), "'poll'"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(keys, words):
    with pytest.raises(InputError, match=re.escape(words)):
        deployed(keys)


def test_failover_steering_moves_a_feed_and_a_crash_go_together(folder):
    client = {
        "server": ["near", "far"],
        "steering_options": {"at_s": 1000},
        "moves": [{"at": "6s", "to": "harbour"}],
        "feed": {"titles": 6, "watch": {"median": "8s", "sigma": 1.0}, "preload": 2},
    }
    topology = network(node("harbour", "cache"), more_links=[link("isp", "harbour")])
    events = [{"at": "9s", "node": "near", "action": "crash"}]
    (viewer,) = simulated(document("mine.py:Turns", topology, client=client, events=events), folder=folder)
    assert (servers_of(viewer), viewer["server_changes"], viewer["titles_watched"]) == (["near", "far"], 1, 6)
