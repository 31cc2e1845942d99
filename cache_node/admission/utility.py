from collections.abc import Sequence

from cache_node.admission import Admission, Item, Session
from cache_node.lfbm.ranking import Ranking, Version, version_of


class Placement(Admission):
    """Only the titles and rungs with the most requests for their size, as many as fit whole; chosen anew each period.

    Equation 1 of the LFBM paper. What loses its place is dropped, and what gains one is stored as it is asked for.
    Until the first period has passed, all is admitted.
    """

    watches_requests = True

    def __init__(self, period: str = "5min") -> None:
        self._ranking = Ranking(period)
        self._placed: set[Version] | None = None
        self._started = False

    def benefits(self, session: Session) -> dict[int, float]:
        """What a request adds, by rung."""
        return {session.rung: 1.0}

    def requested(self, session: Session, stored: Sequence[int]) -> bool:
        if not self._ranking.add(session, self.benefits(session)):
            return False
        if not self._started:
            self._started = True
            return False
        (room, in_segments), ranking, self._placed = self.capacity, self._ranking, set()
        for version in sorted(ranking.utilities, key=ranking.utilities.__getitem__, reverse=True):
            if ranking.utilities[version] and (size := ranking.sizes[version][in_segments]) <= room:
                self._placed.add(version)
                room -= size
        return True

    def keep(self, item: Item) -> bool:
        return self._placed is None or item.title is None or version_of(item) in self._placed

    def admit(self, item: Item) -> bool:
        return self.keep(item)
