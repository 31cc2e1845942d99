"""The prefetch policy `feed`, for viewers who swipe from one short title to the next. The design is ours.

Most of such a title is never watched, but the start of the next ones is. So it looks only a little way into the present
title, and fetches the first segments of those to come, at the highest rung within the bitrate just requested. It does
the same for audio. For a viewer who gives notice of a move, the next cache fetches `depth` segments.
"""

from cache_node.prefetch import MAX_PICKS, Pick, Prefetch, Session, from_arrival
from players.abr import highest_rung


class FeedAhead(Prefetch):
    """The next `depth` segments of the title being watched, and the first `start` of each of the next `titles`."""

    demand_first = True
    plans_twice = True
    eviction = "deadline"

    def __init__(self, titles: int = 3, start: int = 2, depth: int = 2) -> None:
        """It fetches `depth` segments of the title being watched, and `start` of each of the next `titles`."""
        if not all(type(each) is int and each >= 0 for each in (titles, start, depth)):
            raise ValueError("titles, start and depth must be whole numbers, from 0")
        if depth + titles * start > MAX_PICKS:
            raise ValueError(f"depth + titles * start must be {MAX_PICKS} at most")
        self._titles = titles
        self._start = start
        self._depth = depth

    def plan(self, session: Session) -> list[Pick]:
        now_s = session.now_s
        segment_s = session.usual_segment_s
        picks = []
        if not session.preloading:
            depth = int(min(self._depth, session.requests_left))
            picks += [Pick(session.index + n, session.rung, now_s + n * segment_s) for n in range(1, depth + 1)]
        if not (self._titles and self._start) or session.requests_left < 1:
            return picks
        for later in session.upcoming:
            if later.swipes > self._titles:
                break
            rung = highest_rung(later.bitrates_bps, session.bitrates_bps[session.rung])
            for index in range(later.preloaded, min(self._start, later.segment_count)):
                # A swipe may come at any time, so each is taken to be one segment away.
                due_s = now_s + (later.swipes + index) * segment_s
                picks.append(Pick(index, rung, due_s, title=later.title))
        return picks

    def plan_audio(self, session: Session) -> list[Pick]:
        return self.plan(session)

    def plan_arrival(self, session: Session) -> list[Pick]:
        return from_arrival(session, self._depth)
