"""Plays a viewer's session on in thought: which segment it will ask for at which rung, and when."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cache_node.prefetch import Session
from cache_node.prefetch.lookahead.viewer import ViewerModel
from players.abr import Download

_SETTLED = 3
"""With a full buffer, this many requests at one rung are taken to go on for ever."""


class Step(NamedTuple):
    """One request that is expected."""

    segment: int
    rung: int
    due_s: float
    fetched_s: float
    """When the cache would have this segment and all before it."""


def course(
    session: Session, viewer: ViewerModel, fetch: Callable[[float, float], float], pace_bps: float | None
) -> Iterator[Step]:
    """Without end. `fetch` says when a fetch from upstream would end, from its start and its bytes."""
    visit, now_s, segment_s = session.visits[-1], session.now_s, session.usual_segment_s
    level_s, choose, pace_bps = viewer.request_level_s, viewer.chooser(session), pace_bps or math.inf

    def arrival_s(requested_s: float, ready_s: float, size_bytes: float) -> float:
        if visit.cut_through:
            sent_s = max(viewer.sent_s(session, requested_s, size_bytes), ready_s)
        else:
            sent_s = viewer.sent_s(session, max(requested_s, ready_s), size_bytes)
        return max(sent_s, requested_s + 8 * size_bytes / pace_bps + 1e-6, now_s)

    history, requested_s, buffer_s = list(viewer.history), visit.requested_s, viewer.buffer_s
    index, rung, arrived_s, settled = session.index, session.rung, visit.delivered_s, 0
    size_bytes = visit.size_bytes or viewer.size_bytes(session, index, rung)
    fetched_s = max(fetch(requested_s, size_bytes), now_s) if visit.ready_s is None else now_s
    if arrived_s is None:
        arrived_s = arrival_s(requested_s, visit.ready_s or fetched_s, size_bytes)
        history.append(Download(rung, size_bytes, arrived_s - requested_s, arrived_s))
    while settled < _SETTLED and index < session.index + viewer.sight:
        index += 1
        buffer_s = max(buffer_s - (arrived_s - requested_s), 0) + segment_s
        requested_s, buffer_s = arrived_s + max(buffer_s - level_s, 0), min(buffer_s, level_s)
        rung = choose(history, index, buffer_s, requested_s)
        settled = settled + 1 if rung == history[-1].rung and buffer_s == level_s else 0
        size_bytes, ready_s = viewer.size_bytes(session, index, rung), now_s
        if not session.stores(index, rung):
            ready_s = fetched_s = fetch(fetched_s, size_bytes)
        yield Step(index, rung, requested_s, fetched_s)
        arrived_s = arrival_s(requested_s, ready_s, size_bytes)
        history.append(Download(rung, size_bytes, arrived_s - requested_s, arrived_s))
    while True:
        index, requested_s = index + 1, requested_s + segment_s
        if not session.stores(index, rung):
            fetched_s = fetch(fetched_s, viewer.size_bytes(session, index, rung))
        # The time is rounded, so that the next plan repeats it and the scheduler has nothing to do.
        yield Step(index, rung, round(requested_s), fetched_s)
