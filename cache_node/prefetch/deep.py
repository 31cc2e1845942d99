"""The prefetch policy `deep`: our own baseline for any policy that looks far ahead.

It picks the next `depth` segments at the rung just requested, each due one segment later than the last.
It predicts nothing but that the viewer plays on at its rung. For a viewer who gives notice of a move, the next cache
fetches `depth` segments from the one that the viewer names.
"""

import math

from cache_node.prefetch import MAX_PICKS, USUAL_RETRY_S, Pick, Prefetch, Session, from_arrival


class Deep(Prefetch):
    """The next `depth` segments at the rung just requested, each due one segment later than the last."""

    demand_first = True
    plans_twice = True
    eviction = "deadline"

    def __init__(self, depth: int = 12, retry: bool | float = False) -> None:
        """`depth` is how many segments it plans ahead, up to 64.

        `retry` is after how many seconds of silence a fetch is asked for again. `true` stands for 2 s.
        """
        if not isinstance(depth, int) or not 1 <= depth <= MAX_PICKS:
            raise ValueError(f"depth must be a whole number from 1 to {MAX_PICKS}")
        if not isinstance(retry, int | float) or not 0 <= retry < math.inf:
            raise ValueError("retry must be true, false, or a number of seconds")
        self._depth = depth
        if retry:
            self.retries_after_s = USUAL_RETRY_S if retry is True else float(retry)

    def plan(self, session: Session) -> list[Pick]:
        from_s = session.now_s
        segment_s = session.usual_segment_s
        if session.preloading:
            # The title being watched goes first.
            from_s += self._depth * segment_s
        depth = int(min(self._depth, session.requests_left))
        return [Pick(session.index + n, session.rung, from_s + n * segment_s) for n in range(1, depth + 1)]

    def plan_arrival(self, session: Session) -> list[Pick]:
        return from_arrival(session, self._depth)
