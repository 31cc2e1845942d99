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
        if not self._ahead:
            self._passed, self._ahead = self._ahead, self._passed

    def insert(self, item: Item) -> None:
        self._ahead[item] = False

    def hit(self, item: Item) -> None:
        (self._ahead if item in self._ahead else self._passed)[item] = True

    def delete(self, item: Item) -> None:
        del (self._ahead if item in self._ahead else self._passed)[item]
        self._wrap()

    def choose(self) -> Item:
        while self._ahead[item := next(iter(self._ahead))]:
            del self._ahead[item]
            self._passed[item] = False
            self._wrap()
        return item
