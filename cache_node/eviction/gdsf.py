"""The eviction policy `gdsf`: Greedy-Dual-Size-Frequency, which favours what is small and often used.

When an item is inserted or used, its priority becomes `floor + uses / size`. The victim is the item with the lowest
priority, which then becomes the floor. So the floor rises, and an item that is not used is overtaken in time.

An item that was asked for enters before room is made, and so may itself be the victim. Its viewer still gets it. For a
prefetched one, room is made first, unlike in libCacheSim: it has answered no request yet, and to drop it on arrival
would only have it fetched twice.

From Cherkasova, "Improving WWW Proxies Performance with Greedy-Dual-Size-Frequency Caching Policy", with the rules of
libCacheSim.
"""

import heapq
from itertools import count
from typing import NamedTuple

from cache_node.eviction import Item
from cache_node.eviction.room_first import RoomFirst

_COST = 1e6
"""libCacheSim's cost of a miss. It scales all priorities alike, so it matters only to how near ties are rounded."""


class _Rank(NamedTuple):
    """An item's place in the heap."""

    priority: float
    order: int
    """It counts up, so that of equal priorities the older goes first."""
    item: Item
    uses: int


class Gdsf(RoomFirst):
    """Greedy-Dual-Size-Frequency (Cherkasova): the fewest uses for its size, with a handicap for age."""

    def __init__(self) -> None:
        self._floor = 0.0
        self._order = count()
        self._ranks: dict[Item, _Rank] = {}
        self._heap: list[_Rank] = []
        """It also holds outdated ranks, which are those that are not in `_ranks`."""

    def _rank(self, item: Item, uses: int) -> None:
        priority = self._floor + uses * _COST / max(item.size_bytes, 1)
        rank = self._ranks[item] = _Rank(priority, next(self._order), item, uses)
        heapq.heappush(self._heap, rank)
        # Drop the outdated ranks once they are most of the heap. A sorted list is a heap.
        if len(self._heap) > 2 * len(self._ranks) + 64:
            self._heap = sorted(self._ranks.values())

    def added(self, item: Item) -> None:
        super().added(item)
        is_unused_prefetch = item.prefetched and not item.uses
        if not is_unused_prefetch:
            self.insert_arriving()

    def insert(self, item: Item) -> None:
        self._rank(item, 1)

    def hit(self, item: Item) -> None:
        self._rank(item, self._ranks[item].uses + 1)

    def delete(self, item: Item) -> None:
        del self._ranks[item]

    def choose(self) -> Item:
        while self._ranks.get(self._heap[0].item) is not self._heap[0]:
            heapq.heappop(self._heap)
        lowest = self._heap[0]
        self._floor = lowest.priority
        return lowest.item
