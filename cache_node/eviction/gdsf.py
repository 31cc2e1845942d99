import heapq
from itertools import count

from cache_node.eviction import Item
from cache_node.eviction.room_first import RoomFirst

_Place = tuple[float, int, Item, int]
"""A priority, when it was given, the item, and its uses."""


class Gdsf(RoomFirst):
    """Greedy-Dual-Size-Frequency (Cherkasova): the fewest uses for its size, with a handicap for age."""

    def __init__(self) -> None:
        self._floor = 0.0
        self._order = count()
        self._places: dict[Item, _Place] = {}
        self._heap: list[_Place] = []

    def _rank(self, item: Item, uses: int) -> None:
        self._places[item] = self._floor + uses / max(item.size_bytes, 1), next(self._order), item, uses
        heapq.heappush(self._heap, self._places[item])
        if len(self._heap) > 2 * len(self._places) + 64:
            self._heap = sorted(self._places.values())

    def insert(self, item: Item) -> None:
        self._rank(item, 1)

    def hit(self, item: Item) -> None:
        self._rank(item, self._places[item][3] + 1)

    def delete(self, item: Item) -> None:
        del self._places[item]

    def choose(self) -> Item:
        while self._places.get(self._heap[0][2]) is not self._heap[0]:
            heapq.heappop(self._heap)
        self._floor, _, item, _ = self._heap[0]
        return item
