"""eviction = "examples/largest_eviction.py:LargestServed" """

from cache_node.eviction import Eviction, Item


class LargestServed(Eviction):
    """Evicts the largest segment that has been served, and spares prefetched ones as long as it can."""

    def __init__(self) -> None:
        self.items: list[Item] = []

    def added(self, item: Item) -> None:
        self.items.append(item)

    def removed(self, item: Item) -> None:
        self.items.remove(item)

    def victim(self) -> Item:
        return max(self.items, key=lambda item: (item.uses > 0, item.size_bytes))
