"""The response policy `closest`: a miss gets the stored rung that is nearest in bitrate, whether above or below.

It is a baseline for fuzzy bitrate matching, which docs/papers/lfbm.md describes.
"""

from collections.abc import Sequence

from cache_node.response import Response, Session


class Closest(Response):
    """The stored rung nearest in bitrate; of two, the lower."""

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        ladder = session.bitrates_bps
        return min(stored, key=lambda rung: abs(ladder[rung] - ladder[session.rung]))
