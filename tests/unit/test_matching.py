"""Response policies, the eviction policies beside them, and the model's file."""

import json
import pickle

import pytest

from cache_node.lfbm.model import SHIPPED, load_model
from dashcore.errors import InputError
from dashcore.http.cache_status import outcome_of
from tests.memory import TITLE, Bench, is_hit, segment

ACCEPTS = {"cmcd_request": "testbed-any"}


def stocked(rungs, **settings):
    bench = Bench(**settings)
    bench.origin.files |= {
        segment(1, rung): (bytes([rung]) * 100, {"etag": f'"{rung}"', "cache-control": "max-age=99"})
        for rung in range(4)
    }
    bench.get("/manifest.mpd")
    for rung in rungs:
        bench.get(segment(1, rung))
    return bench


@pytest.mark.parametrize(
    ("response", "stored", "asked", "served"),
    [
        ("exact", [0, 3], 2, 2),
        ("lower", [0, 1, 3], 2, 1),
        ("lower", [3], 2, 2),
        ("closest", [0, 3], 2, 0),
        ("closest", [3], 0, 3),
        ("highest", [0, 3], 1, 3),
        ("highest", [1, 3], 1, 1),
    ],
)
def test_each_policy_serves_its_rung(response, stored, asked, served):
    answer = stocked(stored, response=response).get(segment(1, asked), **ACCEPTS)
    assert answer.body == bytes([served]) * 100
    assert answer.headers.get("testbed-rung") == (None if served == asked else str(served))
    assert (outcome_of(answer.headers["cache-status"]) == "virtual") == (served != asked)


def test_a_stand_in_is_kept_by_nobody_under_the_url_asked_for():
    bench = stocked([0], response="closest")
    headers = bench.get(segment(1, 1), **ACCEPTS).headers
    assert (headers["cache-control"], headers["content-location"]) == ("no-store", segment(1, 0))
    assert "etag" not in headers
    assert bench.get(segment(1, 1)).body == b"\1" * 100
    assert bench.get(segment(1, 0)).headers["cache-control"] == "max-age=99"


@pytest.mark.parametrize("headers", [{}, ACCEPTS | {"range": "bytes=0-9"}, ACCEPTS | {"cache_control": "no-cache"}])
def test_no_stand_in_without_consent_or_for_a_part(headers):
    assert set(stocked([0], response="highest").get(segment(1, 1), **headers).body) == {1}


def test_no_stand_in_is_stale():
    bench = stocked([0], response="highest")
    bench.wait(100)
    assert set(bench.get(segment(1, 1), **ACCEPTS).body) == {1}


def test_a_cache_alone_serves_a_title_that_its_model_does_not_fit_exactly(caplog):
    bench = stocked([0], response="lfbm", eviction="lfbm")
    assert set(bench.get(segment(1, 1), **ACCEPTS).body) == {1}
    assert "the lfbm model is for the ladder 350, 600" in caplog.text


@pytest.mark.parametrize(("eviction", "gone"), [("lru", 2), ("fifo", 1), ("lfu", 3)])
def test_each_simple_eviction_has_its_own_victim(eviction, gone):
    bench = Bench(eviction=eviction, capacity="3 segments")
    for target in "/manifest.mpd", *map(segment, [1, 2, 2, 3, 1, 4]):
        bench.get(target)
    assert [
        number for number in (1, 2, 3, 4) if bench.get(segment(number), cache_control="only-if-cached").status != 200
    ] == [gone]


def test_utility_keeps_the_most_requests_for_the_size_and_ranks_only_each_period():
    bench = Bench(eviction="utility", eviction_options={"period": "60s"}, capacity="1 segments")
    assert TITLE.bitrates_bps[2] == 4 * TITLE.bitrates_bps[0]
    for target in "/manifest.mpd", segment(1, 0), segment(1, 2), segment(1, 2):
        bench.get(target)
    bench.wait(60)
    bench.get(segment(1, 2))
    assert is_hit(bench.get(segment(1, 0)))
    assert not any(is_hit(bench.get(segment(1, 2))) for _ in range(10))
    bench.wait(60)
    assert [is_hit(bench.get(segment(1, 2))) for _ in range(2)] == [False, True]


def test_lfbm_eviction_counts_a_miss_by_the_actors_chances(tmp_path):
    held = json.loads(SHIPPED.read_text())
    held |= {"bitrates_bps": TITLE.bitrates_bps, "actor": [{"weights": [[0] * 5] * 6, "biases": [0, 0, 0, 20, 0]}]}
    (tmp_path / "top.json").write_text(json.dumps(held))
    options = {"period": "0s", "model": str(tmp_path / "top.json")}
    bench = Bench(eviction="lfbm", eviction_options=options, capacity="1 segments")
    for target in "/manifest.mpd", segment(1, 3):
        bench.get(target)
    assert not any(is_hit(bench.get(segment(1, 0), **ACCEPTS)) for _ in range(3))
    assert is_hit(bench.get(segment(1, 3)))


def test_a_model_reads_back_as_itself():
    assert load_model(None).to_json() == SHIPPED.read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 3}, "use a later release"),
        ({"kind": "other"}, "not a model"),
        ({"bitrates_bps": [1, 2]}, "do not match the ladder"),
        ({"actor": [{"weights": [[1]], "biases": [1]}]}, "do not fit together"),
        ({"forests": {}}, "lacks 'miss'"),
        ({"forests": {"miss": [[9, 0, 1, 1]]}}, "malformed"),
        (None, "model.json"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, change, words):
    held = json.loads(SHIPPED.read_text())
    (tmp_path / "model.json").write_bytes(json.dumps(held | change).encode() if change else pickle.dumps(held))
    with pytest.raises(InputError, match=words):
        load_model(str(tmp_path / "model.json"))
