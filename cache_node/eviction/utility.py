import heapq
from collections.abc import Sequence

from cache_node.eviction import Eviction, Item
from cache_node.knowledge.sessions import Session
from dashcore.units import parse_duration

_Version = tuple[str | None, str | None, int | None]
"""A title's video or audio at one rung."""
_MOST_VERSIONS = 50_000


class Utility(Eviction):
    """From the title and rung with the fewest requests for its size, as last ranked.

    Equation 1 of the LFBM paper. Its newest segment goes first, so what ranks too low never displaces anything.
    """

    watches_requests = True

    def __init__(self, period: str = "5min") -> None:
        self._period_s = parse_duration(period)
        self._ranked_s: float | None = None
        self._utilities: dict[_Version, float] = {}
        self._ranking: dict[_Version, float] = {}
        self._stored: dict[_Version, dict[Item, None]] = {}

    def benefits(self, session: Session, stored: Sequence[int]) -> dict[int, float]:
        """What a request adds, by rung."""
        return {session.rung: 1.0}

    def requested(self, session: Session, stored: Sequence[int]) -> None:
        duration_s = session.segment_count * session.usual_segment_s
        for rung, benefit in self.benefits(session, stored).items():
            version, size_bytes = (
                (session.ladder.title.target, session.ladder.kind, rung),
                session.bitrates_bps[rung] * duration_s / 8,
            )
            self._utilities[version] = self._utilities.get(version, 0.0) + benefit / size_bytes
        if self._ranked_s is None or session.now_s >= self._ranked_s + self._period_s:
            self._utilities = dict(heapq.nlargest(_MOST_VERSIONS, self._utilities.items(), key=lambda each: each[1]))
            self._ranking, self._ranked_s = dict(self._utilities), session.now_s

    def added(self, item: Item) -> None:
        self._stored.setdefault((item.title, item.kind, item.rung), {})[item] = None

    def removed(self, item: Item) -> None:
        del self._stored[item.title, item.kind, item.rung][item]
        if not self._stored[item.title, item.kind, item.rung]:
            del self._stored[item.title, item.kind, item.rung]

    def victim(self) -> Item:
        return next(reversed(self._stored[min(self._stored, key=lambda version: self._ranking.get(version, 0.0))]))
