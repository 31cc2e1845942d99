"""The prefetch policy `none`, the baseline: the cache fetches only what is asked for."""

from cache_node.prefetch import Pick, Prefetch, Session


class NoPrefetch(Prefetch):
    """Nothing: a plain cache."""

    def plan(self, session: Session) -> list[Pick]:
        return []

    def plan_audio(self, session: Session) -> list[Pick]:
        return []
