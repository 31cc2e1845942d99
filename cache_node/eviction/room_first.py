"""The base of policies that are defined to make room before they insert, whereas our store inserts first.

It holds a new item back until the next call that is not an eviction. A subclass thus sees the order that its paper
describes: `choose` and `delete` until there is room, and then `insert`.
"""

from abc import abstractmethod

from cache_node.eviction import Eviction, Item


class RoomFirst(Eviction):
    """A new item waits outside the policy's lists until the store has evicted for it."""

    _arriving: Item | None = None
    _count = 0

    @abstractmethod
    def insert(self, item: Item) -> None:
        """Takes in a new item, for which there is room."""

    @abstractmethod
    def hit(self, item: Item) -> None:
        """Notes a use of an inserted item."""

    @abstractmethod
    def delete(self, item: Item) -> None:
        """Forgets an inserted item."""

    @abstractmethod
    def choose(self) -> Item:
        """Returns the victim. It is called only while some item is inserted."""

    def insert_arriving(self) -> None:
        """Ends the wait of the newest item, which from then on may be the victim."""
        if self._arriving:
            self.insert(self._arriving)
            self._arriving = None
            self._count += 1

    def added(self, item: Item) -> None:
        self.insert_arriving()
        self._arriving = item

    def used(self, item: Item) -> None:
        self.insert_arriving()
        self.hit(item)

    def removed(self, item: Item) -> None:
        if item is self._arriving:
            self._arriving = None
        else:
            self.delete(item)
            self._count -= 1

    def victim(self) -> Item:
        if self._arriving and not self._count:
            return self._arriving
        return self.choose()
