"""The admission policy `utility`: the store holds only the most useful versions, a version being a title at one rung.

Once a period, the versions are sorted by utility, which is their requests so far over their size, and each in turn gets
a place if it still fits whole.

From Shi et al., "Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming", equation 1.
It has not been compared with the authors' code.
"""

from collections.abc import Sequence

from cache_node.admission import Admission, Item, Session
from cache_node.eviction.utility import version_of
from cache_node.lfbm.ranking import Ranking, Version


class Placement(Admission):
    """Only the titles and rungs with the most requests for their size, as many as fit whole; chosen anew each period.

    What loses its place is dropped, and what gains one is stored as it is asked for.
    Until the first period has passed, all is admitted.
    """

    watches_requests = True

    def __init__(self, period: str = "5min") -> None:
        """`period` is how often the versions are ranked anew."""
        self._ranking = Ranking(period)
        self._placed: set[Version] | None = None
        self._started = False

    def benefits(self, session: Session) -> dict[int, float]:
        """Returns what a request adds to the utility of each rung."""
        return {session.rung: 1.0}

    def requested(self, session: Session, stored: Sequence[int]) -> bool:
        ranked_anew = self._ranking.add(session, self.benefits(session))
        if not ranked_anew:
            return False
        if not self._started:
            # The first ranking is made at the very first request, and says nothing.
            self._started = True
            return False
        self._placed = self._place()
        return True

    def _place(self) -> set[Version]:
        """Returns the versions that the store is to hold in the coming period."""
        utilities = self._ranking.utilities
        room = self.capacity.value
        placed = set()
        for version in sorted(utilities, key=utilities.__getitem__, reverse=True):
            size_bytes, segments = self._ranking.sizes[version]
            size = segments if self.capacity.in_segments else size_bytes
            if utilities[version] and size <= room:
                placed.add(version)
                room -= size
        return placed

    def keep(self, item: Item) -> bool:
        return self._placed is None or item.title is None or version_of(item) in self._placed

    def admit(self, item: Item) -> bool:
        return self.keep(item)
