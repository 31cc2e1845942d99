"""The admission policy `all`, which is the default: an ordinary cache stores whatever it may."""

from cache_node.admission import Admission, Item


class AdmitAll(Admission):
    """Every segment."""

    def admit(self, item: Item) -> bool:
        return True
