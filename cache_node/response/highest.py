from collections.abc import Sequence

from cache_node.response import Response, Session


class Highest(Response):
    """The highest stored rung."""

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        return stored[-1]
