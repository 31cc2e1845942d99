"""The prefetch policy `lookahead`, which is our own.

A hit is quick, and so lures a viewer to a higher rung. If the backhaul cannot carry that rung, the viewer is then worse
off than with no prefetching. This policy is built to avoid that harm. It sees only requests, CMCD, manifests and its
own transfers, and always serves the bytes that were asked for.

1. **It backs off.** It divides the rate of its latest fetches among the titles that are being watched. If that share is
   below the title's top rung, it picks nothing.
2. **It follows the viewer.** One on the top rung is expected to stay there. One below it is followed once it has kept
   its rung, or has climbed by one, twice in a row. Each further such step adds two segments to the plan.
3. **It looks only as far as the viewer is likely to watch.** It counts how often sessions fall silent or seek, and
   stops where the chance that this one plays on falls below 95 %.
4. **It takes notice of a move.** The cache that the viewer leaves stops in time. For a viewer on the top rung, the next
   cache fetches two segments, whatever its share of the backhaul.
5. **It asks again for a fetch that falls silent.** TCP doubles its wait after every loss, so a transfer that has met a
   flood may stay silent long after it. After 2 s with no byte, the cache asks for the rest on another connection, and
   goes on with whichever moves first. Any policy can do this, by setting `retries_after_s`.

A ladder whose top rung is beyond the backhaul keeps it idle, even if no viewer could reach that rung. It fetches
nothing of a feed's next titles, and audio only one segment ahead. While a fetch stays silent, its retries cost the
origin a request every 2 s, even if the origin is merely slow to answer.

Its constants are our choice, made on the arena's seeds below 1,000 and on the Smart Cache floods. For what it gains,
see docs/measurements.md#prefetching-in-the-arena.
"""

import math
from collections.abc import Iterable
from itertools import pairwise, takewhile
from typing import NamedTuple

from cache_node.prefetch import MAX_PICKS, USUAL_RETRY_S, Pick, Prefetch, Session, from_arrival
from cache_node.prefetch.lookahead.active_viewers import ActiveViewers

_SEGMENTS_PER_STEP = 2
"""Below the top, a plan grows by so many segments each time that a viewer repeats its last step."""
_SEGMENTS_AT_ARRIVAL = 2
"""For a viewer on the top rung who will move here. No hit can lure that one any higher."""
_MIN_CHANCE_OF_WATCHING = 0.95
"""A plan ends where the chance that the viewer still watches falls below this."""


class Course(NamedTuple):
    """Where a viewer is expected to go."""

    step: int
    """By how many rungs it climbs with each segment: 0 or 1."""
    segments: int
    """For how many segments that can be relied on."""


AT_THE_TOP = Course(step=0, segments=MAX_PICKS)
NO_COURSE = Course(step=0, segments=0)


class Lookahead(Prefetch):
    """Fetches far ahead while the backhaul has room and the viewer is predictable, and otherwise does nothing."""

    demand_first = True
    plans_twice = True
    plans_preloads = False
    eviction = "deadline"
    retries_after_s: float | None = USUAL_RETRY_S

    def __init__(self, horizon: int = MAX_PICKS) -> None:
        """`horizon` is the most segments that one plan has."""
        if not 1 <= horizon <= MAX_PICKS:
            raise ValueError(f"horizon must be from 1 to {MAX_PICKS}")
        self._horizon = int(horizon)
        self._viewers = ActiveViewers()

    def plan(self, session: Session) -> list[Pick]:
        self._viewers.heard(session)
        if not self._has_room(session):
            return []
        top = len(session.bitrates_bps) - 1
        course = AT_THE_TOP if session.rung == top else self._course_below_top(session)
        depth = min(course.segments, self._segments_watched(session), session.requests_left, self._horizon)
        picks = []
        for ahead in range(1, int(depth) + 1):
            rung = min(session.rung + ahead * course.step, top)
            due_s = session.now_s + ahead * session.usual_segment_s
            picks.append(Pick(session.index + ahead, rung, due_s))
        return picks

    def plan_arrival(self, session: Session) -> Iterable[Pick]:
        """Takes notice of moves, so that the edge which a viewer leaves stops fetching for it."""
        is_at_top = session.rung == len(session.bitrates_bps) - 1
        return from_arrival(session, _SEGMENTS_AT_ARRIVAL) if is_at_top else []

    def _has_room(self, session: Session) -> bool:
        """Tells whether this title's share of the backhaul could carry its top rung."""
        share_bps = self._backhaul_bps(session) / self._viewers.title_count
        return share_bps >= session.bitrates_bps[-1]

    def _backhaul_bps(self, session: Session) -> float:
        """Returns the rate of the cache's latest fetches, or zero before the first."""
        return session.backhaul.typical_bps or 0.0

    def _course_below_top(self, session: Session) -> Course:
        """Expects a viewer to keep its rung, or to keep climbing by one, if it has done so twice in a row or more."""
        steps = [after.rung - before.rung for before, after in pairwise(session.visits)]
        if not steps or steps[-1] not in (0, 1):
            return NO_COURSE
        last_step = steps.pop()
        repeated = list(takewhile(lambda step: step == last_step, reversed(steps)))
        return Course(last_step, _SEGMENTS_PER_STEP * len(repeated))

    def _segments_watched(self, session: Session) -> float:
        """Returns for how many more segments a viewer is very likely to play on."""
        return math.log(_MIN_CHANCE_OF_WATCHING) / math.log(self._viewers.staying)
