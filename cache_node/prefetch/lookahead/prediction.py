"""Simulates the rest of a viewer's session: which segment it will ask for at which rung, and when.

Each round is that of a player. A segment arrives and adds to the buffer, the player waits while the buffer is above its
request level, and its rule picks the next rung. Once the rung has settled, it is taken to last.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cache_node.prefetch import Session
from cache_node.prefetch.lookahead.viewer import ViewerModel
from players.abr import Download

_SETTLED_REQUESTS = 3
"""With a full buffer, this many requests at one rung are taken to go on for ever."""


class PredictedRequest(NamedTuple):
    """One request that is expected."""

    segment: int
    rung: int
    due_s: float
    fetched_s: float
    """When the cache would have this segment and all before it."""


def predict_requests(
    session: Session, viewer: ViewerModel, fetch_end_s: Callable[[float, float], float], pace_bps: float | None
) -> Iterator[PredictedRequest]:
    """Yields the viewer's coming requests, without end. `fetch_end_s` takes a fetch's start and its size."""
    visit = session.visits[-1]
    now_s = session.now_s
    segment_s = session.usual_segment_s
    level_s = viewer.request_level_s
    choose = viewer.chooser(session)
    max_bps = pace_bps or math.inf

    def arrival_s(requested_s: float, ready_s: float, size_bytes: float) -> float:
        """Returns when the viewer has a segment that the cache has at `ready_s`."""
        if visit.cut_through:
            sent_s = max(viewer.sent_s(session, requested_s, size_bytes), ready_s)
        else:
            sent_s = viewer.sent_s(session, max(requested_s, ready_s), size_bytes)
        return max(sent_s, requested_s + 8 * size_bytes / max_bps + 1e-6, now_s)

    # Start from the latest request, and finish it if it is still under way.
    history = list(viewer.history)
    buffer_s = viewer.buffer_s
    index = session.index
    rung = session.rung
    requested_s = visit.requested_s
    arrived_s = visit.delivered_s
    size_bytes = visit.size_bytes or viewer.size_bytes(session, index, rung)
    fetched_s = now_s
    if visit.ready_s is None:
        fetched_s = max(fetch_end_s(requested_s, size_bytes), now_s)
    if arrived_s is None:
        arrived_s = arrival_s(requested_s, visit.ready_s or fetched_s, size_bytes)
        history.append(Download(rung, size_bytes, arrived_s - requested_s, arrived_s))

    # Follow the viewer's rule until its rung settles.
    settled = 0
    while settled < _SETTLED_REQUESTS and index < session.index + viewer.sight:
        index += 1
        buffer_s = max(buffer_s - (arrived_s - requested_s), 0) + segment_s
        requested_s = arrived_s + max(buffer_s - level_s, 0)
        buffer_s = min(buffer_s, level_s)
        rung = choose(history, index, buffer_s, requested_s)
        if rung == history[-1].rung and buffer_s == level_s:
            settled += 1
        else:
            settled = 0
        size_bytes = viewer.size_bytes(session, index, rung)
        ready_s = now_s
        if not session.stores(index, rung):
            fetched_s = fetch_end_s(fetched_s, size_bytes)
            ready_s = fetched_s
        yield PredictedRequest(index, rung, requested_s, fetched_s)
        arrived_s = arrival_s(requested_s, ready_s, size_bytes)
        history.append(Download(rung, size_bytes, arrived_s - requested_s, arrived_s))

    # From there on it asks for one segment in each segment's duration, at that rung.
    while True:
        index += 1
        requested_s += segment_s
        if not session.stores(index, rung):
            fetched_s = fetch_end_s(fetched_s, viewer.size_bytes(session, index, rung))
        # The time is rounded, so that the next plan repeats it and the scheduler has nothing to do.
        yield PredictedRequest(index, rung, round(requested_s), fetched_s)
