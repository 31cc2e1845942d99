"""The admission policy `none`, which stores nothing, not even a prefetched segment.

With a warm start (the key `cache.preload`), it makes a cache whose content is fixed.
"""

from cache_node.admission import Admission, Item


class AdmitNone(Admission):
    """No segment, so that the store keeps what was preloaded."""

    def admit(self, item: Item) -> bool:
        return False
