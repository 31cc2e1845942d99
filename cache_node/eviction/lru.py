"""The eviction policy `lru`: least recently used, the textbook rule.

Items stand in a queue. A use moves an item to the back, and the victim is the one at the front.
"""

from collections import OrderedDict

from cache_node.eviction import Eviction, Item


class Lru(Eviction):
    """The item that was stored or used longest ago."""

    def __init__(self) -> None:
        self._order: OrderedDict[Item, None] = OrderedDict()

    def added(self, item: Item) -> None:
        self._order[item] = None

    def used(self, item: Item) -> None:
        self._order.move_to_end(item)

    def removed(self, item: Item) -> None:
        del self._order[item]

    def victim(self) -> Item:
        return next(iter(self._order))
