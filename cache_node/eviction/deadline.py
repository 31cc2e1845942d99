"""The eviction policy `deadline`, for prefetch policies that plan far ahead. The design and its constants are ours.

It walks the LRU queue, and evicts the first item that no plan wants. The items that it passes over move to a second
queue, of which each later eviction checks a sample. If every item that it sees is wanted, the one needed last goes.
"""

import math
from collections import OrderedDict
from itertools import islice

from cache_node.eviction import Item
from cache_node.eviction.lru import Lru

_GRACE_S = 60.0
"""For so long after it was stored, an unused prefetch is kept although no plan wants it."""
_SAMPLE_SIZE = 32


class Deadline(Lru):
    """What no prefetch plan wants, least recently used first; then what is needed last.

    Plans often turn back. So an unused prefetch that no plan wants is spared for 60 s from when it was stored, although
    it still goes before any item that is wanted. The sample has 32 items, so that an eviction costs the same in any
    store.
    """

    def __init__(self) -> None:
        super().__init__()
        self._passed_over: OrderedDict[Item, None] = OrderedDict()
        self._now_s = 0.0

    def added(self, item: Item) -> None:
        super().added(item)
        self._now_s = item.used_s

    def used(self, item: Item) -> None:
        self.removed(item)
        self.added(item)

    def removed(self, item: Item) -> None:
        if item in self._passed_over:
            del self._passed_over[item]
        else:
            super().removed(item)

    def _is_unwanted(self, item: Item) -> bool:
        return self.needed_s(item) == math.inf and bool(item.uses or item.used_s < self._now_s - _GRACE_S)

    def victim(self) -> Item:
        seen = []
        for item in list(islice(self._passed_over, _SAMPLE_SIZE)):
            if self._is_unwanted(item):
                return item
            seen.append(item)
            if len(self._passed_over) > _SAMPLE_SIZE:
                self._passed_over.move_to_end(item)
        while self._order:
            item = super().victim()
            if self._is_unwanted(item):
                return item
            super().removed(item)
            self._passed_over[item] = None
            seen.append(item)
        return max(seen, key=self.needed_s)
