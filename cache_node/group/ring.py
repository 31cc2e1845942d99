"""Which edge owns a key: consistent hashing with virtual nodes, weighted by store size."""

from collections.abc import Iterable
from functools import lru_cache

from uhashring import HashRing

from cache_node.group.settings import Member

# A member has a point on the ring for each MiB of its store, within limits. The figures are our choice.
_BYTES_PER_POINT = 2**20
_MAX_POINTS = 4096


class Ring:
    """Says which member owns a key."""

    def __init__(self, members: Iterable[Member]) -> None:
        self._members = {member.name: member for member in sorted(members)}
        # A member's points follow from its own size alone, so that no key moves between two that stay. Only where a
        # store is larger than 4 GiB, or all are small, is the scale changed, by a power of two.
        largest = max(member.capacity_bytes for member in self._members.values())
        bytes_per_point = _BYTES_PER_POINT
        while largest > _MAX_POINTS * bytes_per_point:
            bytes_per_point *= 2
        while largest < _MAX_POINTS / 16 * bytes_per_point and bytes_per_point > 1:
            bytes_per_point //= 2
        nodes = {}
        for name, member in self._members.items():
            nodes[name] = {"vnodes": max(round(member.capacity_bytes / bytes_per_point), 1)}
        self._ring = HashRing(nodes)

    def owner(self, key: str) -> Member:
        return self._members[self._ring.get_node(key)]


@lru_cache(maxsize=16)
def ring_of(members: frozenset[Member]) -> Ring:
    """Returns the ring of these members. It is slow to make, so the edges of a simulation share one."""
    return Ring(members)
