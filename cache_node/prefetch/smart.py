from cache_node.prefetch import Pick, Prefetch, Session
from players.abr import hybrid, hybrid_2017


class Smart(Prefetch):
    """Smart Cache (Kiani Mehr and Medhi): the next segment, at the rung that `hybrid` would take on the forecast.

    For a viewer whom a scenario gives the authors' own player, `hybrid-2017`, it applies that player's rule.
    """

    def plan(self, session: Session) -> list[Pick]:
        next_rung = hybrid_2017.next_rung if session.model.get("abr") == "hybrid-2017" else hybrid.next_rung
        return [Pick(session.index + 1, next_rung(session.bitrates_bps, session.rung, session.forecast_bps or 0))]
