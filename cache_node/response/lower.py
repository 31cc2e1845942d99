"""The response policy `lower`: a miss gets the nearest stored rung below it, and is fetched if there is none.

It is a baseline for fuzzy bitrate matching, which docs/papers/lfbm.md describes.
"""

from collections.abc import Sequence

from cache_node.response import Response, Session


class Lower(Response):
    """The nearest stored rung below the one asked for."""

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        return max((rung for rung in stored if rung < session.rung), default=None)
