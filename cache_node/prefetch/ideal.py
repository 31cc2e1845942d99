"""The prefetch policy `ideal`: `lookahead`, with the simulator's knowledge in place of its two estimates.

It knows the backhaul's coming rate, and when each viewer will seek or leave, so only the simulator runs it. It shows
what those estimates cost `lookahead`. It does not foresee background traffic, and other policies can and do beat it.
"""

from typing import Protocol, cast

from cache_node.prefetch import ONLY_SIMULATED, Session
from cache_node.prefetch.lookahead import Lookahead
from dashcore.errors import InputError

_SPAN_SEGMENTS = 40
"""The backhaul's rate is averaged over so many coming segments. Our choice."""


class Oracle(Protocol):
    """What a simulator knows and no cache can."""

    def last_position_s(self, viewer: str) -> float:
        """Returns how far into its title the session of this id will fetch before it seeks or leaves."""

    def backhaul_bps(self, start_s: float, end_s: float) -> float:
        """Returns the backhaul's mean rate over a span, with background traffic left out."""


class Ideal(Lookahead):
    """`lookahead`, told the backhaul's coming rate, and when each viewer will seek or leave."""

    foresees = True
    _oracle: Oracle

    def tell(self, oracle: object) -> None:
        if oracle is None:
            raise InputError(ONLY_SIMULATED)
        self._oracle = cast(Oracle, oracle)

    def _backhaul_bps(self, session: Session) -> float:
        return self._oracle.backhaul_bps(session.now_s, session.now_s + _SPAN_SEGMENTS * session.usual_segment_s)

    def _segments_watched(self, session: Session) -> float:
        return self._oracle.last_position_s(session.id) / session.usual_segment_s - session.index - 1
