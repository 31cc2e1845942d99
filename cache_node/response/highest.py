"""The response policy `highest`: a miss gets the highest stored rung, whatever was asked for.

It is a baseline for fuzzy bitrate matching, which docs/papers/lfbm.md describes.
"""

from collections.abc import Sequence

from cache_node.response import Response, Session


class Highest(Response):
    """The highest stored rung."""

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        return stored[-1]
