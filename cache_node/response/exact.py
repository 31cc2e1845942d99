"""The response policy `exact`, which is the default: an ordinary cache serves only what was asked for."""

from collections.abc import Sequence

from cache_node.response import Response, Session


class Exact(Response):
    """Only the rung that was asked for."""

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        return None
