"""Caches whose upstream is a cache, and the table of caches in every topology."""

import json
import shutil

import http_sf
import pandas as pd
import pytest

from dashcore.http.cache_status import identifier, outcome_of
from testbed import load_results
from testbed.analysis.report.tiers import by_tier
from tests.commands import cli, scenario
from tests.graphs import Simulated, chain, graph, link, node
from tests.memory import Bench, segment

STEADY = {"abr": "fixed", "abr_options": {"rung": 1}, "buffer": "2 segments"}
SEGMENT_BYTES = 200_000


def two_tiers(parent, child, **document):
    topology = chain(node("parent", "cache", prefetch=parent), node("child", "cache", prefetch=child), delay="10ms")
    return Simulated(topology, **{"clients": [STEADY], **document})


def counts(row):
    return row["requests"], round(row["requests"] * (row["hit_rate"] or 0) / 100), row["prefetch_requests"]


@pytest.mark.parametrize(
    ("parent", "child", "at_parent", "at_child"),
    [
        ("none", "none", (10, 0, 0), (10, 0, 0)),
        ("basic", "none", (10, 9, 0), (10, 0, 0)),
        ("none", "basic", (1, 0, 9), (10, 9, 0)),
        ("basic", "basic", (1, 0, 9), (10, 9, 0)),
    ],
)
def test_prefetching_works_at_either_tier_and_is_not_demand(parent, child, at_parent, at_child):
    run = two_tiers(parent, child)
    assert (counts(run.caches["parent"]), counts(run.caches["child"])) == (at_parent, at_child)
    assert run.clients[0]["hit_rate"] == run.caches["child"]["hit_rate"]
    assert {row[key] for row in run.caches.values() for key in ("sent_bytes", "received_bytes")} == {10 * SEGMENT_BYTES}
    assert (run.clients[0]["origin_bytes"], run.clients[0]["wasted_bytes"]) == (10 * SEGMENT_BYTES, 0)


def test_a_parent_tells_apart_the_viewers_of_one_child():
    clients = [STEADY, STEADY | {"start": "1s", "abr_options": {"rung": 2}}]
    assert counts(two_tiers("basic", "none", clients=clients).caches["parent"]) == (20, 18, 0)


def test_a_parent_forecasts_from_what_the_viewer_reports():
    """The link between the caches is a hundred times faster than the viewer's, and would suggest the top rung."""
    topology = chain(node("parent", "cache", prefetch="smart"), node("child", "cache", prefetch="none"))
    run = Simulated(topology | {"access": {"rate": "1500kbit"}})
    assert run.clients[0]["bitrate_mbps"] < 1
    assert run.caches["parent"]["hit_rate"] >= 80


def test_a_childs_wasted_prefetch_counts_once_however_many_tiers_it_passed():
    alone = Simulated(chain(node("child", "cache", prefetch="basic")))
    tiers = [node(name, "cache", prefetch="none") for name in ("top", "middle")]
    run = Simulated(chain(*tiers, node("child", "cache", prefetch="basic")))
    assert run.clients[0]["wasted_bytes"] == run.caches["child"]["wasted_bytes"] == alone.clients[0]["wasted_bytes"] > 0
    assert counts(run.caches["top"]) == counts(run.caches["middle"])
    assert run.caches["top"]["prefetch_requests"] == 9


def test_what_one_child_prefetched_is_a_hit_at_the_parent_for_another():
    nodes = [
        node("origin", "origin"),
        node("parent", "cache"),
        node("a", "cache", prefetch="basic"),
        node("b", "cache"),
    ]
    topology = graph(nodes, [link("origin", "parent"), link("parent", "a"), link("parent", "b")])
    run = Simulated(topology, cache={"prefetch": "none"}, clients=[STEADY | {"count": 2, "every": "30s"}])
    assert counts(run.caches["parent"]) == (11, 10, 9)
    assert run.clients[1]["hit_rate"] == 0
    assert (run.caches["parent"]["tier"], run.caches["parent"]["sent_bytes"]) == (2, 20 * SEGMENT_BYTES)


def test_only_the_cache_that_a_viewer_asks_may_serve_another_rung():
    topology = chain(node("parent", "cache", response="closest"), node("child", "cache"))
    clients = [STEADY, STEADY | {"start": "30s", "abr_options": {"rung": 2}}]
    run = Simulated(topology, cache={"prefetch": "none"}, clients=clients)
    assert run.clients[1]["bitrate_mbps"] == 1.6


def test_a_child_passes_on_only_cmcd_that_is_safe_in_a_header():
    bench = Bench(has_parent=True)
    bench.get("/manifest.mpd")
    bench.get(segment(1) + '?CMCD=bl%3D300%2Ccid%3D"a%0D%0Ax%3A%20y"%2Csid%3D"s%0A"%2Ctestbed-any')
    sent = bench.origin.requests[-1].headers
    assert {name: sent[name] for name in sent if "cmcd" in name} == {
        "cmcd-request": "bl=300",
        "cmcd-session": 'sid="s%0A"',
    }


@pytest.mark.parametrize("name", ["east", "New York", 'a, "b"; hit', "東京", "group", "7"])
def test_cache_status_lists_each_cache_from_the_origin_on(name):
    bench = Bench(name=name)
    bench.origin.files["/a"] = b"x", {"cache-status": f"{identifier(name)}; hit"}
    said = bench.get("/a").headers["cache-status"]
    (_, above), (ours, own) = http_sf.parse(said.encode(), tltype="list")
    assert (above, "fwd" in own, outcome_of(said)) == ({"hit": True}, True, "miss")
    assert str(ours) == name or "%" in ours


def test_a_tier_weighs_each_request_alike():
    caches = pd.DataFrame({"requests": [30, 10, 0], "hit_rate": [100, 0, None], "requested_bytes": [1, 9, 0]})
    caches = caches.assign(run="r", valid=True, missed_deadline=False, tier=1, prefetch_requests=0, sent_bytes=5)
    caches = caches.assign(ready_hit_rate=0, byte_hit_rate=caches["hit_rate"], received_bytes=1, wasted_bytes=0)
    assert by_tier(caches, [])[["hit_rate", "byte_hit_rate", "sent_bytes"]].to_numpy().tolist() == [[75, 10, 15]]


GROUP = """
    topology.kind = "edge-group"
    cache = { prefetch = "none", capacity = "50MB" }
    edges.count = 4
    clients = [{ count = 8, within = "5s", buffer = "8s" }]
    events = [{ at = "15s", edge = 2, action = "crash" }]
"""


@pytest.mark.parametrize("text", ["", "cache.kind = 'none'", GROUP], ids=["lan", "no cache", "edges"])
def test_every_topology_has_a_table_of_caches_also_in_a_folder_that_records_no_graph(tmp_path, text):
    new, old = tmp_path / "new", tmp_path / "old"
    cli("run", scenario(tmp_path, text), "--backend", "sim", "--out", new)
    results = load_results(new)
    asked = results.caches[results.caches["tier"] == 1]
    assert {"run", "cache", "requests", "received_bytes"} < set(pd.read_csv(new / "caches.csv"))
    assert asked["requests"].sum() == (0 if "none'" in text else results.summary["segments"].sum())
    assert (asked["requests"] * asked["hit_rate"]).sum() == pytest.approx(100 * results.segments["hit"].sum())
    for log in new.glob("runs/*/edge*.jsonl"):
        served = asked.set_index("cache")["requests"][log.stem]
        # An edge forecasts once for each request, also for those that its crash broke off, but not for a first hit.
        first_hits = results.segments.groupby("client").head(1)["hit"].sum()
        assert served - first_hits <= log.read_text().count('"Forecast"') <= served + 2 * (log.stem == "edge2")
    shutil.copytree(new, old)
    for path in old.glob("runs/*/run.json"):
        path.write_text(json.dumps({key: each for key, each in json.loads(path.read_text()).items() if key != "graph"}))
    from_old = load_results(old)
    assert from_old.summary.equals(results.summary) and from_old.caches.equals(results.caches)
