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


class Foresight(Protocol):
    """What a simulator knows and no cache can. A viewer is named by its session's id."""

    def mind(self, viewer: str) -> tuple[Abr, Situation, float]:
        """Its ABR, what that last chose from, and the position at which it will next seek or leave."""

    def size_bytes(self, viewer: str, index: int, rung: int) -> int | None: ...

    def sent_s(self, viewer: str, start_s: float, size_bytes: float) -> float:
        """When it will have bytes that its cache starts to send."""

    def fetched_s(self, start_s: float, size_bytes: float) -> float:
        """When the cache will have bytes that it starts to fetch."""

    def backhaul_bps(self, start_s: float, end_s: float) -> float:
        """The mean, with floods left out."""


class _KnownViewer(ViewerModel):
    sight = 24

    def __init__(self, session: Session, foresight: Foresight) -> None:
        super().__init__(session.usual_segment_s)
        self._foresight = foresight
        self._seen: Visit | None = None

    def observe(self, session: Session) -> None:
        abr, situation, self.breaks_at_s = self._foresight.mind(session.id)
        visit = session.visits[-1]
        if visit is not self._seen:
            self._seen, self._abr, self._situation = visit, deepcopy(abr), situation
            self.history, self.buffer_s = list(situation.history), situation.buffer_s
            self._downloads = len(self.history)
            self._level_known_s = self._abr.request_level_s(situation.capacity_s, situation.segment_s, Random(0))
        if visit.delivered_s is not None:
            self.history = list(situation.history[: self._downloads + 1])

    @property
    def request_level_s(self) -> float:
        return self._level_known_s

    def chooser(self, session: Session) -> Chooser:
        abr, known, count = deepcopy(self._abr), self._situation, session.segment_count

        def choose(history: list[Download], index: int, buffer_s: float, now_s: float) -> int:
            remaining = max(count - index, 1)
            return abr.choose(
                known._replace(history=history, buffer_s=buffer_s, remaining=remaining, now_s=now_s, index=index)
            )

        return choose

    def sent_s(self, session: Session, start_s: float, size_bytes: float) -> float:
        return self._foresight.sent_s(session.id, start_s, size_bytes)

    def size_bytes(self, session: Session, index: int, rung: int) -> float:
        return self._foresight.size_bytes(session.id, index, rung) or session.size_bytes(index, rung)


class Ideal(Lookahead):
    """`lookahead`, told each viewer's ABR, when it leaves, the segments' sizes and the links' future.

    It bounds what better prediction could add to that policy, and not what every policy could reach.
    """

    foresees = True
    _foresight: Foresight

    def tell(self, foresight: object) -> None:
        if foresight is None:
            raise InputError(ONLY_SIMULATED)
        self._foresight = cast(Foresight, foresight)

    def _new_viewer(self, session: Session) -> ViewerModel:
        return _KnownViewer(session, self._foresight)

    def _backhaul_bps(self, session: Session) -> float:
        end_s = session.now_s + _SPAN_SEGMENTS * session.usual_segment_s
        return max(self._foresight.backhaul_bps(session.now_s, end_s), 1.0)

    def _fetch(self, session: Session, share_bps: float) -> Callable[[float, float], float]:
        sharers = self._backhaul_bps(session) / share_bps
        return lambda start_s, size_bytes: self._foresight.fetched_s(start_s, sharers * size_bytes)

    def _depth(self, session: Session, viewer: ViewerModel) -> int:
        """It asks for a segment when that is a full buffer ahead of what plays, or sooner."""
        last = (cast(_KnownViewer, viewer).breaks_at_s + viewer.request_level_s) / session.usual_segment_s
        return self._horizon if last == math.inf else int(last) - session.index
