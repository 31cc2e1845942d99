"""Eviction: which stored segment makes room. One policy a file."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from cache_node.entry import Key
from dashcore.plugins import Registry

__all__ = ["EVICTIONS", "Eviction", "Item"]


@dataclass(eq=False, slots=True)
class Item:
    """A stored object. The store keeps `uses` and `used_s` up to date."""

    key: Key
    size_bytes: int
    used_s: float
    uses: int = 0
    """Requests that it has answered. A prefetched segment starts at 0."""
    title: str | None = None
    """The manifest's path. This and the fields below are None for what no manifest lists."""
    index: int | None = None
    rung: int | None = None
    bitrate_bps: int | None = None


class Eviction(ABC):
    plans: Callable[[Key], float] | None = None

    def needed_s(self, item: Item) -> float:
        """When a prefetch plan expects the item to be asked for; infinite if none does."""
        return self.plans(item.key) if self.plans else math.inf

    @abstractmethod
    def added(self, item: Item) -> None: ...

    def used(self, item: Item) -> None:  # noqa: B027 - a policy need not care
        pass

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
        "deadline": "cache_node.eviction.deadline:Deadline",
    },
)
