"""The prefetch policy `ideal`: our own yardstick, which is `lookahead` with an oracle in place of each estimate.

It runs a copy of each viewer's real ABR instead of a learnt rule, and takes sizes and transfer times from the
simulator. Its planning is `lookahead`'s. See docs/lookahead.md.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from random import Random
from typing import Protocol, cast

from cache_node.prefetch import ONLY_SIMULATED, Session, Visit
from cache_node.prefetch.lookahead import Lookahead
from cache_node.prefetch.lookahead.viewer import Chooser, ViewerModel
from dashcore.errors import InputError
from players.abr import Abr, Download, Situation

_SPAN_SEGMENTS = 40
"""The backhaul's rate is averaged over so many coming segments. Our choice."""


class Oracle(Protocol):
    """What a simulator knows and no cache can. A viewer is named by its session's id."""

    def abr_state(self, viewer: str) -> tuple[Abr, Situation, float]:
        """Returns a viewer's ABR, what that last chose from, and the position at which it next seeks or leaves."""

    def size_bytes(self, viewer: str, index: int, rung: int) -> int | None:
        """Returns a segment's true size, if the title has it."""

    def sent_s(self, viewer: str, start_s: float, size_bytes: float) -> float:
        """Returns when a viewer will have bytes that its cache starts to send."""

    def fetched_s(self, start_s: float, size_bytes: float) -> float:
        """Returns when the cache will have bytes that it starts to fetch."""

    def backhaul_bps(self, start_s: float, end_s: float) -> float:
        """Returns the backhaul's mean rate over a span, with floods left out."""


class _KnownViewer(ViewerModel):
    """A model of a viewer that asks the oracle, and learns nothing."""

    sight = 24

    def __init__(self, session: Session, oracle: Oracle) -> None:
        super().__init__(session.usual_segment_s)
        self._oracle = oracle
        self._seen: Visit | None = None

    def observe(self, session: Session) -> None:
        abr, situation, self.breaks_at_s = self._oracle.abr_state(session.id)
        visit = session.visits[-1]
        if visit is not self._seen:
            self._seen = visit
            # A copy, since choosing may change an ABR's state.
            self._abr = deepcopy(abr)
            self._situation = situation
            self.history = list(situation.history)
            self.buffer_s = situation.buffer_s
            self._downloads = len(self.history)
            self._level_known_s = self._abr.request_level_s(situation.capacity_s, situation.segment_s, Random(0))
        if visit.delivered_s is not None:
            self.history = list(situation.history[: self._downloads + 1])

    @property
    def request_level_s(self) -> float:
        return self._level_known_s

    def chooser(self, session: Session) -> Chooser:
        abr = deepcopy(self._abr)
        known = self._situation
        count = session.segment_count

        def choose(history: list[Download], index: int, buffer_s: float, now_s: float) -> int:
            remaining = max(count - index, 1)
            return abr.choose(
                known._replace(history=history, buffer_s=buffer_s, remaining=remaining, now_s=now_s, index=index)
            )

        return choose

    def sent_s(self, session: Session, start_s: float, size_bytes: float) -> float:
        return self._oracle.sent_s(session.id, start_s, size_bytes)

    def size_bytes(self, session: Session, index: int, rung: int) -> float:
        return self._oracle.size_bytes(session.id, index, rung) or session.size_bytes(index, rung)


class Ideal(Lookahead):
    """`lookahead`, told each viewer's ABR, when it leaves, the segments' sizes and the links' future.

    It bounds what better prediction could add to that policy, and not what every policy could reach.
    """

    foresees = True
    _oracle: Oracle

    def tell(self, oracle: object) -> None:
        if oracle is None:
            raise InputError(ONLY_SIMULATED)
        self._oracle = cast(Oracle, oracle)

    def _new_viewer(self, session: Session) -> ViewerModel:
        return _KnownViewer(session, self._oracle)

    def _backhaul_bps(self, session: Session) -> float:
        end_s = session.now_s + _SPAN_SEGMENTS * session.usual_segment_s
        return max(self._oracle.backhaul_bps(session.now_s, end_s), 1.0)

    def _fetch(self, session: Session, share_bps: float) -> Callable[[float, float], float]:
        sharers = self._backhaul_bps(session) / share_bps
        return lambda start_s, size_bytes: self._oracle.fetched_s(start_s, sharers * size_bytes)

    def _depth(self, session: Session, viewer: ViewerModel) -> int:
        """Returns how many more segments the viewer asks for: up to a full buffer past where it seeks or leaves."""
        last = (cast(_KnownViewer, viewer).breaks_at_s + viewer.request_level_s) / session.usual_segment_s
        return self._horizon if last == math.inf else int(last) - session.index
