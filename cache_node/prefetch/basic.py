from cache_node.prefetch import Pick, Prefetch, Session


class Basic(Prefetch):
    """The next segment, at the rung just requested."""

    def plan(self, session: Session) -> list[Pick]:
        return [Pick(session.index + 1, session.rung)]
