"""The eviction policy `s3fifo`, which has three FIFO queues.

- A new item enters the small queue, which has a tenth of the capacity. At its end the item moves to the main queue if
  it was used twice there, and else is evicted.
- Until the first eviction, an item that finds the small queue full enters the main queue, unless it was prefetched.
  That exception is ours. Prefetches would fill the main queue with segments that are used once and then stay, and leave
  later prefetches only a tenth of the store in which to wait for their viewers.
- The ghost queue remembers what was evicted from the small queue. If that returns, it goes straight to the main queue.
- At the end of the main queue, an item that has uses left pays one and goes round again. Any other is evicted.

With a capacity in bytes, a segment of a tenth of it or more is not stored, and nothing is evicted for it. With a
capacity of under 20 segments it stores segments, unlike libCacheSim, although each fills the small queue alone.

From Yang et al., "FIFO Queues are All You Need for Cache Eviction", with the rules and constants of libCacheSim.
"""

from collections import OrderedDict
from typing import Generic, TypeVar

from cache_node.entry import Key
from cache_node.eviction import Item
from cache_node.eviction.room_first import RoomFirst

_SMALL_SHARE = 0.1
"""The small queue's share of the capacity."""
_MAX_USES = 3
"""An item's uses are counted in two bits."""
_USES_TO_STAY = 2
"""What an item needs to move from the small queue to the main one."""
_Member = TypeVar("_Member")


class _Queue(Generic[_Member]):
    """A FIFO queue that knows the total size of its members."""

    def __init__(self) -> None:
        self.sizes: OrderedDict[_Member, int] = OrderedDict()
        self.size = 0

    def push(self, member: _Member, size: int) -> None:
        self.sizes[member] = size
        self.size += size

    def drop(self, member: _Member) -> bool:
        """Removes a member, and returns whether it was there."""
        size = self.sizes.pop(member, None)
        self.size -= size or 0
        return size is not None

    @property
    def oldest(self) -> _Member:
        return next(iter(self.sizes))


class S3Fifo(RoomFirst):
    """S3-FIFO (Yang et al.): a small queue weeds out what is used once, and the rest moves on to a main one."""

    def __init__(self) -> None:
        self._small = _Queue[Item]()
        self._main = _Queue[Item]()
        self._ghost = _Queue[Key]()
        self._uses: dict[Item, int] = {}
        self._returning = False
        """Whether the arriving item was in the ghost queue."""
        self._has_evicted = False

    def _size(self, item: Item) -> int:
        return 1 if self.capacity.in_segments else item.size_bytes

    @property
    def _small_size(self) -> int:
        return int(_SMALL_SHARE * self.capacity.value)

    @property
    def _main_size(self) -> float:
        return self.capacity.value - self._small_size

    def accepts(self, item: Item) -> bool:
        """What would fill the small queue alone stays out. In a store of ten segments that would be every segment."""
        return self.capacity.in_segments or item.size_bytes < self._small_size or item.key in self._ghost.sizes

    def added(self, item: Item) -> None:
        super().added(item)
        self._returning = self._ghost.drop(item.key)

    def insert(self, item: Item) -> None:
        fills_main = not self._has_evicted and not item.prefetched and self._small.size >= self._small_size
        queue = self._main if self._returning or fills_main else self._small
        queue.push(item, self._size(item))
        self._uses[item] = 0

    def hit(self, item: Item) -> None:
        self._uses[item] = min(self._uses[item] + 1, _MAX_USES)

    def delete(self, item: Item) -> None:
        self._small.drop(item)
        self._main.drop(item)
        del self._uses[item]

    def choose(self) -> Item:
        self._has_evicted = True
        if self._main.size <= self._main_size:
            # Once it has turned to the small queue, it stays there until one goes or none is left.
            while self._small.sizes:
                item = self._small.oldest
                if self._uses[item] < _USES_TO_STAY:
                    self._add_to_ghost(item)
                    return item
                self._small.drop(item)
                self._main.push(item, self._size(item))
                self._uses[item] = 0
        while True:
            item = self._main.oldest
            if not self._uses[item]:
                return item
            self._main.sizes.move_to_end(item)
            self._uses[item] -= 1

    def _add_to_ghost(self, item: Item) -> None:
        self._ghost.drop(item.key)
        self._ghost.push(item.key, self._size(item))
        while self._ghost.size > int((1 - _SMALL_SHARE) * self.capacity.value):
            self._ghost.drop(self._ghost.oldest)
