"""The base of prefetch policies that users train themselves. docs/how-to/train-a-policy.md shows how."""

from collections.abc import Iterable, Sequence

from cache_node.prefetch import Pick, Prefetch, Session
from dashcore.learnt import Learnt, in_minutes, in_rungs


def observation_of(session: Session) -> list[float]:
    """Returns what a learnt policy sees by default: three rates in rungs, and two times in minutes."""
    ladder = session.bitrates_bps
    rates_bps = ladder[session.rung], session.average_bps, session.backhaul.typical_bps
    times_s = session.buffer_s, (session.segment_count - session.index - 1) * session.usual_segment_s
    return [*(in_rungs(each, ladder) for each in rates_bps), *map(in_minutes, times_s)]


class LearntPrefetch(Prefetch, Learnt):
    """A prefetch policy to be trained. Its action is the rung at which to fetch the next segment; the last, nothing."""

    def observe(self, subject: Session) -> Sequence[float]:
        """The rung asked for, the client's throughput, the backhaul's, the buffer, and the video left to fetch."""
        return observation_of(subject)

    def picks(self, session: Session, action: int) -> Iterable[Pick]:
        """What an action means. To give actions another meaning, write this and `action_count`."""
        return [Pick(session.index + 1, action)] if action != len(session.bitrates_bps) else []

    def plan(self, session: Session) -> Iterable[Pick]:
        return self.picks(session, self.decide(session, session.id))
