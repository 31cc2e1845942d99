"""The prefetch policy `smart`, which predicts the viewer's next rung.

The cache smooths the throughput that the client reports into a forecast, with the cache's key `alpha`. The policy
applies the rule of the ABR `hybrid` to that forecast, and picks the next segment at the rung that results. So it
predicts a viewer with another ABR less well.

From Kiani Mehr and Medhi, "QoE Performance for DASH Videos in a Smart Cache Environment". docs/papers/smart-cache.md
says how it differs from their code.
"""

from cache_node.prefetch import Pick, Prefetch, Session, from_arrival
from players.abr import hybrid, hybrid_2017


class Smart(Prefetch):
    """Smart Cache (Kiani Mehr and Medhi): the next segment, at the rung that `hybrid` would take on the forecast.

    For a viewer whom a scenario gives the authors' own player, `hybrid-2017`, it applies that player's rule.
    """

    def plan(self, session: Session) -> list[Pick]:
        if session.requests_left < 1:
            return []
        next_rung = hybrid_2017.next_rung if session.model.get("abr") == "hybrid-2017" else hybrid.next_rung
        rung = next_rung(session.bitrates_bps, session.rung, session.forecast_bps or 0)
        return [Pick(session.index + 1, rung)]

    def plan_arrival(self, session: Session) -> list[Pick]:
        return from_arrival(session, 1)
