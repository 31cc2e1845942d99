from cache_node.admission import Admission, Item


class AdmitAll(Admission):
    """Every segment."""

    def admit(self, item: Item) -> bool:
        return True
