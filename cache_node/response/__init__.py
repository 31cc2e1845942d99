"""Response: whether a stored segment of another rung answers a request that would be a miss. One policy a file."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from cache_node.knowledge.sessions import Session
from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded

__all__ = ["RESPONSES", "Response", "Session"]


class Response(Seeded, ABC):
    """Chooses whether another rung answers a request, and which.

    It is asked when a viewer wants a video segment at a rung that is neither stored nor on its way, while other rungs
    of that segment are stored. Only a player that consents is served another rung, as ours does. It is never asked
    about a segment that is a byte range of a larger file.
    """

    @abstractmethod
    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        """One of the `stored` rungs, or None to fetch `session.rung`. They are one or more, lowest first."""

    def check(self, bitrates_bps: Sequence[int]) -> None:
        """Raises InputError for a ladder that the policy cannot serve."""


RESPONSES: Registry[Response] = Registry(
    "response policy",
    Response,
    {
        "exact": "cache_node.response.exact:Exact",
        "lower": "cache_node.response.lower:Lower",
        "closest": "cache_node.response.closest:Closest",
        "highest": "cache_node.response.highest:Highest",
        "buffered": "cache_node.response.buffered:Buffered",
        "lfbm": "cache_node.response.lfbm:LearntMatching",
    },
)
