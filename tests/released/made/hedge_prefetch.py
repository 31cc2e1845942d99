"""prefetch = "examples/hedge_prefetch.py:Hedge" """

from cache_node.prefetch import Pick, Prefetch, Session


class Hedge(Prefetch):
    """Fetches the next segment twice: at the same rung, and one rung up."""

    def plan(self, session: Session) -> list[Pick]:
        top = len(session.bitrates_bps) - 1
        return [Pick(session.index + 1, session.rung), Pick(session.index + 1, min(session.rung + 1, top))]
