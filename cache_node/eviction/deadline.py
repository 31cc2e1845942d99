import math

from cache_node.eviction import Item
from cache_node.eviction.lru import Lru

_GRACE_S = 60.0


class Deadline(Lru):
    """What no prefetch plan wants, least recently used first; then what is needed last.

    A prefetched segment that has only just dropped out of the plans goes between the two, as plans often turn back.
    """

    def victim(self) -> Item:
        now_s = next(reversed(self._order)).used_s
        latest, latest_s = super().victim(), -math.inf
        for item in self._order:
            needed_s = self.needed_s(item)
            if needed_s == math.inf and (item.uses or item.used_s < now_s - _GRACE_S):
                return item
            if needed_s > latest_s:
                latest, latest_s = item, needed_s
        return latest
