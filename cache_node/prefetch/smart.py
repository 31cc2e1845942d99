from cache_node.prefetch import Pick, Prefetch, Session
from players.abr.hybrid import next_rung


class Smart(Prefetch):
    """Smart Cache (Kiani Mehr and Medhi): the next segment, at the rung that `hybrid` would take on the forecast."""

    def plan(self, session: Session) -> list[Pick]:
        return [Pick(session.index + 1, next_rung(session.bitrates_bps, session.rung, session.forecast_bps or 0))]
