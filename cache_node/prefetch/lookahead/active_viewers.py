"""Who is watching what just now, and how soon viewers tend to leave."""

from collections import OrderedDict
from itertools import islice

from cache_node.prefetch import Session, Visit

_QUIET_SEGMENTS = 3
_MAX_PEERS = 32
_PRIOR_BREAKS, _PRIOR_REQUESTS = 0.02, 15.0
_UNSETTLED, _TRUSTED = 0.2, 3
"""Leaving shows only later, so each viewer who is still there counts as this share of a leaver.

The first few do not: there are no others to learn from, and little is lost if they do leave.
"""
_REMEMBERED, _REMEMBERED_EACH = 1000, 100
"""About how many requests the estimate rests on, and how many more for each viewer."""
_PAYBACK_SEGMENTS = 30
"""A peer counts by the chance that it stays for so many, since drawing viewers to one rung takes a while."""


class ActiveViewers:
    """The sessions that have asked for something lately. No viewer says that it has left: it only falls silent."""

    def __init__(self) -> None:
        self._active: OrderedDict[Session, tuple[float, Visit, str]] = OrderedDict()
        """Each with the time by which it should be heard again, its latest request, and its title."""
        self._by_title: dict[str, dict[Session, None]] = {}
        self._breaks = self._requests = 0.0

    def __len__(self) -> int:
        return len(self._active)

    def heard(self, session: Session) -> None:
        now_s, known = session.now_s, self._active.pop(session, None)
        self._active[session] = now_s + _QUIET_SEGMENTS * session.usual_segment_s, session.visits[-1], session.title
        self._by_title.setdefault(session.title, {})[session] = None
        if not known or known[1] is not session.visits[-1]:
            memory = 1 - 1 / (_REMEMBERED + _REMEMBERED_EACH * len(self))
            self._requests = memory * self._requests + 1
            self._breaks = memory * self._breaks + session.sought
        while self._active[oldest := next(iter(self._active))][0] < now_s:
            self._silent(oldest, now_s)

    def _silent(self, session: Session, now_s: float) -> None:
        (_, visit, title), segment_s = self._active.pop(session), session.usual_segment_s
        if not (visit.closed or session.ended):
            # One who is still waiting for a segment has not left.
            self._active[session] = now_s + _QUIET_SEGMENTS * segment_s, visit, title
            return
        del self._by_title[title][session]
        if not self._by_title[title]:
            del self._by_title[title]
        self._breaks += session.index < session.segment_count - 1

    @property
    def staying(self) -> float:
        """The chance that a viewer asks for the next segment, and neither leaves nor seeks."""
        breaks = self._breaks + _PRIOR_BREAKS + _UNSETTLED * max(len(self) - _TRUSTED, 0)
        return max(1 - breaks / (self._requests + _PRIOR_REQUESTS), 0.01)

    def peers(self, session: Session, within: float) -> float:
        """How many viewers will want this one's segments: it, and those of its title within so many segments."""
        others = islice((each for each in self._by_title[session.title] if each is not session), _MAX_PEERS)
        gaps, staying = [abs(each.index - session.index) for each in others], self.staying
        return 1 + sum(staying ** (gap + _PAYBACK_SEGMENTS) for gap in gaps if gap <= within)
