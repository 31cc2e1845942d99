"""A wasteful prefetch policy, with which tests stage a stall that the cache itself causes."""

from cache_node.prefetch import Pick, Prefetch


class EveryRung(Prefetch):
    """Fetches the next segment at all four rungs."""

    def plan(self, session):
        return [Pick(session.index + 1, rung) for rung in range(4)]
