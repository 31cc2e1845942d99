import math

from cache_node.eviction import Item
from cache_node.eviction.lru import Lru


class Deadline(Lru):
    """What no prefetch plan wants, least recently used first; then what is needed last."""

    def victim(self) -> Item:
        latest, latest_s = super().victim(), -math.inf
        for item in self._order:
            needed_s = self.needed_s(item)
            if needed_s == math.inf:
                return item
            if needed_s > latest_s:
                latest, latest_s = item, needed_s
        return latest
