"""Edge groups and catalogues on the simulator."""

from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

from dashcore.errors import InputError
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.runs import Run
from testbed.planning.sweeping.sweep import expand
from tests.commands import cli
from tests.memory import simulated

SEGMENT_BYTES = 250_000
GROUP = {
    "video": {"ladder": ["1Mbit"], "segment": "2s", "duration": "60s"},
    "topology": {"kind": "edge-group", "backhaul": {"rate": "100Mbit"}},
    "edges": {"count": 3},
    "cache": {"prefetch": "none", "capacity": "50MB"},
    "clients": [{"count": 3, "every": "5s", "abr": "fixed", "buffer": "6s"}],
}


def test_a_group_fetches_once_what_lone_edges_each_fetch():
    shared, alone = simulated(GROUP), simulated(GROUP | {"edges": {"count": 3, "mode": "decentralized"}})
    assert [row["hit_rate"] for row in shared + alone] == [0, 100, 100, 0, 0, 0]
    assert 0 < shared[1]["peer_hit_rate"] == pytest.approx(100 - shared[1]["local_hit_rate"])
    tiers = ["aggregator_bytes", "origin_bytes", "aggregator_hit_rate"]
    assert [shared[0][key] for key in tiers] == [30 * SEGMENT_BYTES, 30 * SEGMENT_BYTES, 0]
    assert [alone[0][key] for key in tiers] == pytest.approx([90 * SEGMENT_BYTES, 30 * SEGMENT_BYTES, 200 / 3])
    assert alone[0]["peer_bytes"] == 0
    assert shared[0]["edge_sent_bytes"] == 90 * SEGMENT_BYTES + shared[0]["peer_bytes"]


def test_the_aggregator_has_hits_once_the_group_evicts():
    rows = simulated(
        GROUP | {"cache": {"prefetch": "none", "capacity": "2MiB"}, "clients": [GROUP["clients"][0] | {"every": "70s"}]}
    )
    assert rows[0]["aggregator_hit_rate"] > 50


@pytest.mark.parametrize("policy", ["basic", "smart", "lookahead"])
def test_prefetches_are_stored_at_the_owner(policy):
    first, *_ = simulated(GROUP | {"cache": {"prefetch": policy, "capacity": "50MB"}})
    assert first["hit_rate"] > 90
    assert first["peer_hit_rate"] > 30
    assert (first["aggregator_bytes"], first["wasted_bytes"]) == (30 * SEGMENT_BYTES, 0)


@pytest.mark.parametrize("action", ["crash", "leave", "cut"])
@pytest.mark.parametrize("mode", ["distributed", "decentralized"])
def test_clients_of_a_lost_edge_move_and_the_others_stay(action, mode):
    events = [{"at": "21s", "edge": 1, "action": action}]
    rows = simulated(GROUP | {"events": events, "edges": {"count": 3, "mode": mode}})
    assert [(row["valid"], row["segments"], row["edge_changes"]) for row in rows] == [(True, 30, n) for n in (1, 0, 0)]
    assert {each["size_bytes"] for row in rows for each in row["rows"]} == {SEGMENT_BYTES}


def test_an_edge_that_joins_takes_over_keys():
    clients = [GROUP["clients"][0] | {"edge": 1, "count": 2}]
    _, second = simulated(
        GROUP | {"clients": clients, "edges": {"count": 2}, "events": [{"at": "30s", "edge": 2, "action": "join"}]}
    )
    assert min(each["received_s"] for each in second["rows"] if each["outcome"] == "peer") > 30


def test_titles_follow_zipf_and_a_repeat_has_the_same_viewers_in_every_condition():
    document = GROUP | {
        "name": "x",
        "catalogue": {"titles": 3, "zipf": 1.0},
        "clients": [{"count": 2200, "within": "100s"}],
    }
    one, other = expand(document, Path(), {"edges.mode": ["distributed", "decentralized"]})
    drawn = [
        [(each.settings.url, each.settings.start_s) for each in deploy(run).viewers]
        for run in (Run(one, 1), Run(other, 1), Run(one, 2))
    ]
    assert drawn[0] == drawn[1] != drawn[2]
    counts = Counter(url for url, _ in drawn[0])
    assert [counts[url] for url in sorted(counts)] == pytest.approx([1200, 600, 400], rel=0.12)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"events": [{"at": "1s", "edge": 4, "action": "crash"}]}, "only 3 edges"),
        ({"events": [{"at": f"{at}s", "edge": 3, "action": "crash"} for at in (1, 2)]}, "it is down then"),
        ({"events": [{"at": "1s", "edge": at, "action": "leave"} for at in (1, 2, 3)]}, "no edge is left"),
        ({"topology": {}}, "edge-group"),
        ({"edges": {"count": 2, "capacities": ["5MB"]}}, "one entry for each"),
    ],
)
def test_impossible_groups_are_refused(change, words):
    with pytest.raises(InputError, match=words):
        expand(GROUP | change | {"name": "x"}, Path(), {})


def test_the_study_draws_its_figures_and_judges_its_claims(tmp_path):
    small = "clients.count=4", "clients.within=20s", "video.duration=40s"
    cli("reproduce", "dsmc", "--repeats", 2, *(f"--set={each}" for each in small), "--out", tmp_path, report=True)
    assert all((tmp_path / "figures" / f"figure-{number}.pdf").exists() for number in range(6, 11))
    claims = pd.read_csv(tmp_path / "tables" / "claims.csv").set_index("claim")["verdict"]
    assert claims["MOS is about 0.3 higher in the distributed group."] == "not held"
    assert "not tested" not in set(claims)
    assert set(pd.read_csv(tmp_path / "minutes.csv")["group"]) == {"home", "A", "B", "C"}
