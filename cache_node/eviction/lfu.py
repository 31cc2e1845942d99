"""The eviction policy `lfu`: least frequently used, with the rules of libCacheSim.

There is one queue for each count of uses, and the victim is the oldest in the queue of the lowest count. An item's
count is forgotten when it leaves the store. Room is made before a new item enters. If the newcomer could be the victim,
a store whose items had all been used twice would never take in another. A prefetched item starts with a count of
one, or it would always be the next to go.
"""

from collections import OrderedDict

from cache_node.eviction import Item
from cache_node.eviction.room_first import RoomFirst


class Lfu(RoomFirst):
    """The item used least since it was stored; of equals, the one used longest ago."""

    def __init__(self) -> None:
        self._by_uses: dict[int, OrderedDict[Item, None]] = {}
        self._uses: dict[Item, int] = {}

    def insert(self, item: Item) -> None:
        # A prefetched segment counts as used once, or it would always be the next to go.
        uses = self._uses[item] = max(item.uses, 1)
        self._by_uses.setdefault(uses, OrderedDict())[item] = None

    def hit(self, item: Item) -> None:
        self.delete(item)
        self.insert(item)

    def delete(self, item: Item) -> None:
        uses = self._uses.pop(item)
        del self._by_uses[uses][item]
        if not self._by_uses[uses]:
            del self._by_uses[uses]

    def choose(self) -> Item:
        return next(iter(self._by_uses[min(self._by_uses)]))
