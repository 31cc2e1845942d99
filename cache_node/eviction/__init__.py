"""Eviction policies, which choose the stored segment that makes room. Each has a file, and a line in `EVICTIONS`.

The store calls `added` first, and then `victim` and `removed` for as long as it is too full. `lru.py` is the simplest
example. `room_first.py` is a base for algorithms that are defined to evict before they insert.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cache_node.entry import Key
from cache_node.knowledge.sessions import Session
from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded
from dashcore.units import Amount

__all__ = ["EVICTIONS", "Eviction", "Item"]


@dataclass(eq=False, slots=True)
class Item:
    """A stored object. The store keeps `uses` and `used_s` up to date."""

    key: Key
    size_bytes: int
    """The size of its body."""
    used_s: float
    """When it was last served, or else stored."""
    uses: int = 0
    """Requests that it has answered. A prefetched segment starts at 0."""
    title: str | None = None
    """The manifest's path. It is None for what no manifest lists, and so are the next four fields."""
    index: int | None = None
    """The segment, from 0."""
    rung: int | None = None
    """From 0 for the lowest."""
    bitrate_bps: int | None = None
    """That of its rung."""
    kind: str | None = None
    """video or audio."""
    prefetched: bool = False
    """Whether it was fetched ahead of need."""


class Eviction(Seeded, ABC):
    """Chooses what leaves a store that is too full.

    The store calls `added` for a new item, and then `victim` and `removed` for as long as it is too full.
    A rule that must never pick the newcomer has to pass over it, as `cache_node.eviction.room_first.RoomFirst` does.

    Name your class in the key `cache.eviction`, as docs/how-to/write-a-storage-policy.md shows.
    """

    # The cache sets this if prefetches are scheduled. Policies read it through `needed_s`.
    plans: Callable[[Key], float] | None = None
    capacity = Amount(0, False)
    """The store's size. Its `value` counts segments if its `in_segments` is true, and otherwise bytes."""
    watches_requests = False
    """Whether `requested` is to be called."""

    def requested(self, session: Session, stored: Sequence[int]) -> None:
        """A request for a segment has come. If it is a miss, `stored` are the rungs that could stand in."""

    def check(self, bitrates_bps: Sequence[int]) -> None:
        """Raises InputError for a ladder that the policy cannot rank."""

    def needed_s(self, item: Item) -> float:
        """When a prefetch plan expects the item to be asked for; infinite if none does."""
        return self.plans(item.key) if self.plans else math.inf

    def accepts(self, item: Item) -> bool:
        """Internal: false keeps an item out that the policy has no place for."""
        return True

    @abstractmethod
    def added(self, item: Item) -> None:
        """The item has entered the store."""

    def used(self, item: Item) -> None:
        """The item has answered a request."""

    @abstractmethod
    def removed(self, item: Item) -> None:
        """The item has gone, whether as the victim or for another reason."""

    @abstractmethod
    def victim(self) -> Item:
        """The item to go next. It may be the one just added."""


EVICTIONS: Registry[Eviction] = Registry(
    "eviction policy",
    Eviction,
    {
        "lru": "cache_node.eviction.lru:Lru",
        "lfu": "cache_node.eviction.lfu:Lfu",
        "fifo": "cache_node.eviction.fifo:Fifo",
        "s3fifo": "cache_node.eviction.s3fifo:S3Fifo",
        "sieve": "cache_node.eviction.sieve:Sieve",
        "gdsf": "cache_node.eviction.gdsf:Gdsf",
        "utility": "cache_node.eviction.utility:Utility",
        "lfbm": "cache_node.eviction.lfbm:LearntUtility",
        "deadline": "cache_node.eviction.deadline:Deadline",
    },
)
