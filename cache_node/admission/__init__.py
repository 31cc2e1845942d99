"""Admission: whether a segment that has been fetched is stored. One policy a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from cache_node.eviction import Item
from cache_node.knowledge.sessions import Session
from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded
from dashcore.units import Amount

__all__ = ["ADMISSIONS", "Admission", "Item", "Session"]


class Admission(Seeded, ABC):
    """Chooses which fetched segments enter the store. One that does not is still served to those who wait for it."""

    watches_requests = False
    """Whether `requested` is to be called."""
    capacity = Amount(0, False)
    """The store's size. Its `value` counts segments if its `in_segments` is true, and otherwise bytes."""

    @abstractmethod
    def admit(self, item: Item) -> bool:
        """Whether to store a segment that has just arrived whole."""

    def requested(self, session: Session, stored: Sequence[int]) -> bool | None:
        """A request for a segment has come. If this returns true, `keep` is asked about each stored item."""
        return False

    def keep(self, item: Item) -> bool:
        """Whether a stored item stays."""
        return True

    def check(self, bitrates_bps: Sequence[int]) -> None:
        """Raises InputError for a ladder that the policy cannot rank."""


ADMISSIONS: Registry[Admission] = Registry(
    "admission policy",
    Admission,
    {
        "all": "cache_node.admission.all:AdmitAll",
        "none": "cache_node.admission.none:AdmitNone",
        "second": "cache_node.admission.second:SecondRequest",
        "utility": "cache_node.admission.utility:Placement",
        "lfbm": "cache_node.admission.lfbm:LearntPlacement",
    },
)
