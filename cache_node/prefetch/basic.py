"""The prefetch policy `basic`, which expects the viewer to stay on its rung.

It fetches the next segment at the rung just requested.

It is the baseline of Kiani Mehr and Medhi, "QoE Performance for DASH Videos in a Smart Cache Environment".
"""

from cache_node.prefetch import Pick, Prefetch, Session


class Basic(Prefetch):
    """The next segment, at the rung just requested."""

    def plan(self, session: Session) -> list[Pick]:
        return [Pick(session.index + 1, session.rung)]
