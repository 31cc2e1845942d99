"""The eviction policy `utility`: segments go from the least useful version, a version being a title at one rung.

A version's utility is its requests so far over its size, and is worked out once a period.

From Shi et al., "Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming", equation 1.
It has not been compared with the authors' code.
"""

from collections.abc import Sequence

from cache_node.eviction import Eviction, Item
from cache_node.knowledge.sessions import Session
from cache_node.lfbm.ranking import Ranking, Version


def version_of(item: Item) -> Version:
    return item.title, item.kind, item.rung


class Utility(Eviction):
    """From the title and rung with the fewest requests for its size, as last ranked.

    Its newest segment goes first, so what ranks too low never displaces anything.
    """

    watches_requests = True

    def __init__(self, period: str = "5min") -> None:
        """`period` is how often the versions are ranked anew."""
        self._ranking = Ranking(period)
        self._stored: dict[Version, dict[Item, None]] = {}

    def benefits(self, session: Session, stored: Sequence[int]) -> dict[int, float]:
        """Returns what a request adds to the utility of each rung."""
        return {session.rung: 1.0}

    def requested(self, session: Session, stored: Sequence[int]) -> None:
        self._ranking.add(session, self.benefits(session, stored))

    def added(self, item: Item) -> None:
        self._stored.setdefault(version_of(item), {})[item] = None

    def removed(self, item: Item) -> None:
        version = version_of(item)
        del self._stored[version][item]
        if not self._stored[version]:
            del self._stored[version]

    def victim(self) -> Item:
        utilities = self._ranking.utilities
        least_useful = min(self._stored, key=lambda version: utilities.get(version, 0.0))
        return next(reversed(self._stored[least_useful]))
