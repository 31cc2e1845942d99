from cache_node.admission import Admission, Item


class AdmitNone(Admission):
    """No segment, so that the store keeps what was preloaded."""

    def admit(self, item: Item) -> bool:
        return False
