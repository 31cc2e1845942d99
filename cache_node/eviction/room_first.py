"""The base of policies that are defined to make room before they insert, whereas our store inserts first."""

from abc import abstractmethod

from cache_node.eviction import Eviction, Item


class RoomFirst(Eviction):
    """A new item waits outside the policy's lists until the store has evicted for it."""

    _arriving: Item | None = None
    _count = 0

    @abstractmethod
    def insert(self, item: Item) -> None: ...

    @abstractmethod
    def hit(self, item: Item) -> None: ...

    @abstractmethod
    def delete(self, item: Item) -> None: ...

    @abstractmethod
    def choose(self) -> Item:
        """Called only while some item has been inserted."""

    def _settle(self) -> None:
        if self._arriving:
            self.insert(self._arriving)
            self._arriving, self._count = None, self._count + 1

    def added(self, item: Item) -> None:
        self._settle()
        self._arriving = item

    def used(self, item: Item) -> None:
        self._settle()
        self.hit(item)

    def removed(self, item: Item) -> None:
        if item is self._arriving:
            self._arriving = None
        else:
            self.delete(item)
            self._count -= 1

    def victim(self) -> Item:
        return self.choose() if self._count or not self._arriving else self._arriving
