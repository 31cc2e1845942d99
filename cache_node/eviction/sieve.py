"""The eviction policy `sieve`.

Items stand in the order of their insertion, each with a "visited" bit that a use sets. To evict, a hand moves from old
to new and clears each bit that it passes. It stops at the first item whose bit is clear, and goes on from there the
next time.

From Zhang et al., "SIEVE is Simpler than LRU", with the rules of libCacheSim.
"""

from collections import OrderedDict

from cache_node.eviction import Item
from cache_node.eviction.room_first import RoomFirst


class Sieve(RoomFirst):
    """SIEVE (Zhang et al.): a hand walks from old to new, and evicts the first that is unused since it passed."""

    def __init__(self) -> None:
        # The queue is `_passed` and then `_ahead`, at whose start the hand stands. The values are the bits.
        self._passed: OrderedDict[Item, bool] = OrderedDict()
        self._ahead: OrderedDict[Item, bool] = OrderedDict()

    def _wrap(self) -> None:
        """Moves the hand back to the oldest item once it has passed the newest."""
        if not self._ahead:
            self._passed, self._ahead = self._ahead, self._passed

    def insert(self, item: Item) -> None:
        self._ahead[item] = False

    def hit(self, item: Item) -> None:
        part = self._ahead if item in self._ahead else self._passed
        part[item] = True

    def delete(self, item: Item) -> None:
        part = self._ahead if item in self._ahead else self._passed
        del part[item]
        self._wrap()

    def choose(self) -> Item:
        while True:
            item = next(iter(self._ahead))
            visited = self._ahead[item]
            if not visited:
                return item
            del self._ahead[item]
            self._passed[item] = False
            self._wrap()
