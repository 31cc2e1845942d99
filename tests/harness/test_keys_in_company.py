"""Keys that must act whichever other keys stand beside them."""

import json

import pytest

from testbed.analysis.report import p1203
from testbed.backends.sim.world import simulate
from testbed.confirming.restoring import point_of
from testbed.folder.run_record import RunRecord
from testbed.inspection.applying import applying_keys
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.command_line import parse_settings
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.graphs import VIDEO, chain, node

TRACES = {"traces": ["a.csv", "b.csv"]}
FLOW = {"protocol": "tcp", "duration": "5s"}


@pytest.fixture
def point(tmp_path):
    for name, rate in ("a", 2), ("b", 6):
        (tmp_path / f"{name}.csv").write_text(f"time_s,rate_mbps,other_mbps\n0,{rate},9\n10,1,9\n20,1,9\n")

    def make(**document):
        (only,) = expand({"name": "test", "video": VIDEO, "clients": [{"count": 3}], **document}, tmp_path, {})
        return only

    return make


def drawn(point):
    settings = deploy(Run(point, 1)).record["link_settings"]
    return [(each["trace"], each["trace_offset_s"]) for each in settings.values() if "trace" in each]


def restored(point):
    record = RunRecord(id="run", point=point.fingerprint, swept={}, scenario=json.loads(json.dumps(point.resolved)))
    return point_of(record, 1)


def with_access(point, **keys):
    return point(topology={"access": TRACES | {"trace_column": "rate_mbps"} | keys})


@pytest.mark.parametrize("offset_s", [0, 7])
def test_a_stated_offset_holds_for_whichever_trace_is_drawn(point, offset_s):
    free = with_access(point)
    fixed = with_access(point, trace_offset=f"{offset_s}s")
    assert len({offset for _, offset in drawn(free)}) == 3
    assert drawn(fixed) == [(name, offset_s) for name, _ in drawn(free)]
    assert fixed.fingerprint != free.fingerprint
    for each in free, fixed:
        assert drawn(restored(each)) == drawn(each)
    assert "trace_offset" in applying_keys(fixed.scenario, [])["topology"]["access"]
    assert "trace_offset" not in applying_keys(free.scenario, [])["topology"]["access"]


def test_a_viewer_can_fix_the_offset_of_the_common_traces(point):
    access = TRACES | {"trace_column": "rate_mbps"}
    own, other = drawn(point(topology={"access": access}, clients=[{"access": {"trace_offset": "0s"}}, {}]))
    assert own[1] == 0 < other[1]


def test_a_common_column_holds_for_a_viewers_own_trace(point, tmp_path):
    (tmp_path / "two.csv").write_text("time_s,rate_mbps,spare\n0,2,9\n10,2,9\n")
    clients = [{"access": {"trace": "two.csv"}}]

    def rate_bps(**common):
        scenario = point(topology={"access": common}, clients=clients).scenario
        return scenario.access_of(scenario.clients[0]).model(0).rate.lasting_bps

    assert rate_bps(trace_column="spare", trace_units="s,Mbit") == pytest.approx(9e6)
    assert rate_bps(trace="a.csv", trace_column="other_mbps") == pytest.approx(2e6)


@pytest.mark.parametrize(
    ("keys", "link"),
    [
        ({}, "backhaul"),
        ({"client": 1}, "access1"),
        ({"client": 2}, "access2"),
        ({"client": 2, "link": "backhaul"}, "backhaul"),
    ],
)
def test_a_flow_that_names_only_a_client_crosses_that_clients_link(point, keys, link):
    stated = point(traffic=[FLOW | keys])
    for each in stated, restored(stated):
        assert [flow.link for flow in deploy(Run(each, 1)).flows] == [link]


def test_a_policy_on_a_node_of_nginx_is_noted(point):
    nginx = node("top", "nginx") | {"cache": {"eviction": "lfu", "capacity": "50MB"}}
    notes = deploy(Run(point(topology=chain(nginx, node("edge", "cache"))), 1)).record["notes"]
    assert notes == ["Some runs do not use topology.nodes.top.cache.eviction: nginx takes only a capacity."]


def test_the_units_of_a_network_file_are_one_setting():
    assert parse_settings(["topology.file_units=ms,Mbit"]) == {"topology.file_units": ["ms,Mbit"]}


def pictures(point, folder):
    """The distinct pictures in the P.1203 file of the first viewer."""
    deployment = deploy(Run(point, 1))
    outcome = simulate(deployment, folder)
    record = RunRecord(repeat=1, backend="sim", scenario=point.resolved)
    record.update({**deployment.record, **outcome.details, "valid": True, "reason": ""})
    record.write(folder, indented=False)
    session = next(p1203._sessions(folder))
    return {(each["resolution"], each["fps"]) for each in session.document()["I13"]["segments"]}


@pytest.mark.parametrize("published", [{}, {"format": "hls"}])
def test_p1203_gets_the_picture_that_the_scenario_states_for_real_media(point, encoded, tmp_path, published):
    video = {"title": str(encoded()), "resolutions": ["64x36", "128x72", "1920x1080"], "fps": 50} | published
    clients = [{"abr": "fixed", "abr_options": {"rung": 1}}]
    assert pictures(point(video=video, clients=clients), tmp_path) == {("128x72", 50)}


def test_each_title_of_a_feed_has_its_own_frame_rate(point, tmp_path):
    short = {"ladder": ["400kbit"], "segment": "2s", "duration": "2s"}
    videos = [short | {"resolutions": ["64x36"], "fps": 15}, short | {"resolutions": ["128x72"], "fps": 60}]
    feed = point(catalogue={"titles": 2, "videos": videos}, clients=[{"feed": {"titles": 2}}])
    assert pictures(feed, tmp_path) == {("64x36", 15), ("128x72", 60)}
