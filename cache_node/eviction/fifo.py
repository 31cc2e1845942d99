"""The eviction policy `fifo`: first in, first out, the textbook rule. It is `lru`'s queue, which no use reorders."""

from cache_node.eviction import Item
from cache_node.eviction.lru import Lru


class Fifo(Lru):
    """The item that was stored longest ago."""

    def used(self, item: Item) -> None:
        pass
