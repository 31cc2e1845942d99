"""The base of response policies that users train themselves. docs/how-to/train-a-policy.md shows how."""

from collections.abc import Sequence

from cache_node.prefetch.learnt import observation_of
from cache_node.response import Response, Session
from dashcore.learnt import Learnt


class LearntResponse(Response, Learnt):
    """A response policy to be trained. Its action is the rung to serve; any that is not stored means to fetch."""

    def observe(self, subject: Session) -> Sequence[float]:
        """As a learnt prefetch policy's, and then for each rung a 1 if this segment is stored at it."""
        stored = (subject.stores(subject.index, rung) for rung in range(len(subject.bitrates_bps)))
        return [*observation_of(subject), *map(float, stored)]

    def choose(self, session: Session, stored: Sequence[int]) -> int | None:
        action = self.decide(session, session.id, [*stored, len(session.bitrates_bps)])
        return action if action in stored else None
