"""The admission policy `second`: cache on second hit, which keeps out what only one viewer ever asks for.

It remembers the keys of the last `memory` segments that were requested and fetched, and admits one that it has seen
before. Two requests that shared one fetch count as two. The rule is a common one, and follows no particular paper.
"""

from collections import OrderedDict

from cache_node.admission import Admission, Item
from cache_node.entry import Key


class SecondRequest(Admission):
    """A segment at its second request, and a prefetched one at once.

    A prefetch is there for the first request, and would be of no use otherwise.
    """

    def __init__(self, memory: int = 100_000) -> None:
        """`memory` is how many segments it remembers."""
        if memory < 1:
            raise ValueError("memory, the number of segments that it remembers, must be 1 or more")
        self._memory = memory
        self._seen: OrderedDict[Key, None] = OrderedDict()

    def admit(self, item: Item) -> bool:
        # `uses` counts the requests that waited for this fetch. It is 0 for a prefetch that nobody has joined.
        again = item.key in self._seen or item.uses > 1
        if item.uses or again:
            self._seen[item.key] = None
            self._seen.move_to_end(item.key)
        if len(self._seen) > self._memory:
            self._seen.popitem(last=False)
        return again or item.prefetched
