from collections.abc import Sequence

from cache_node.response import Response, Session


class Lower(Response):
    """The nearest stored rung below the one asked for."""

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        return max((rung for rung in stored if rung < session.rung), default=None)
