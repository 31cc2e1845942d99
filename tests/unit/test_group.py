"""The parts of an edge group, in memory."""

from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cache_node.group import items
from cache_node.group.items import Command, StoreItem
from cache_node.group.membership import Membership, seal
from cache_node.group.memory import MemoryStore
from cache_node.group.ring import Ring
from cache_node.group.settings import GroupSettings, Member
from dashcore.clock import SimulatedClock
from dashcore.fetch import Head
from dashcore.http.cache_status import outcome_of

KEYS = [f"key{number}" for number in range(4000)]


def member(name, megabytes=512):
    return Member(str(name), "host", 1, megabytes * 10**6)


def owners(members):
    ring = Ring(members)
    return [ring.owner(key).name for key in KEYS]


@settings(max_examples=8)
@given(st.lists(st.integers(1, 200), min_size=2, max_size=12, unique=True))
def test_one_edge_more_or_less_moves_only_its_own_share(names):
    members = [member(name) for name in names]
    moved = [
        with_it for with_it, without in zip(owners(members), owners(members[1:]), strict=True) if with_it != without
    ]
    assert set(moved) == {members[0].name}
    assert len(moved) / len(KEYS) == pytest.approx(1 / len(names), rel=0.25)


@settings(max_examples=8)
@given(st.lists(st.integers(1, 8), min_size=2, max_size=6), st.sampled_from([2, 256, 4000]))
def test_shares_follow_the_stores_sizes(weights, unit):
    found = owners([member(at, unit * weight) for at, weight in enumerate(weights)])
    shares = [found.count(str(at)) / len(KEYS) for at in range(len(weights))]
    # The largest has 256 points at least, so a share's standard deviation is below 0.025.
    assert shares == pytest.approx([weight / sum(weights) for weight in weights], abs=0.075)


@given(st.integers(0, 20_000), st.integers(0, 3000))
def test_any_body_is_cut_into_items_that_fit_and_join_again(size, header_bytes):
    body, head = Random(size).randbytes(size), Head(200, {"x": "y" * header_bytes})
    cut = items.cut("name", "v1", head, body, 4096)
    label = items.read_label(cut["name"].note)
    assert b"".join(cut[key].body for key in [*label.pieces, "name"]) == body
    assert label.head == head
    assert max(len(item.note) + len(item.body) for item in cut.values()) <= 4096 - 256


def test_a_lock_has_one_holder_until_its_lease_ends():
    clock = SimulatedClock()
    store, lock = MemoryStore(4, clock), Command("add", ["lock"], [StoreItem(b"")], lease_s=3)
    assert store.apply(lock)
    clock.run(2)
    assert not store.apply(lock)
    store.apply(Command("touch", ["lock"], lease_s=3))
    clock.run(4)
    assert not store.apply(lock)
    clock.run(5)
    assert store.apply(lock)


def test_only_fresh_announcements_under_the_secret_count():
    clock = SimulatedClock()
    group = Membership(member("a"), GroupSettings(), b"secret", clock, lambda datagram: None)
    hello = seal(b"secret", member("b"), 0)
    for bad in seal(b"other", member("b"), 0), hello.replace(b"host", b"evil"), b"", seal(b"secret", member("b"), -9):
        group.heard(bad)
    assert list(group.members) == ["a"]
    group.heard(hello)
    assert list(group.members) == ["a", "b"]
    clock.run(2.5)
    group.heard(hello)
    clock.run(3.5)
    group.drop_silent()
    assert list(group.members) == ["a"]


@pytest.mark.parametrize(
    ("status", "outcome"),
    [
        ("nginx; hit, testbed; fwd=uri-miss", "miss"),
        ("group; hit; detail=local, testbed; fwd=uri-miss", "hit"),
        ("group; hit; detail=peer, testbed; fwd=uri-miss; collapsed", "peer"),
        ("group; fwd=uri-miss; collapsed, testbed; fwd=uri-miss", "miss"),
        ("group; fwd=uri-miss; collapsed; detail=prefetch, testbed; fwd=uri-miss", "prefetching"),
    ],
)
def test_a_hit_belongs_to_the_tier_that_had_the_segment(status, outcome):
    assert outcome_of(status) == outcome
