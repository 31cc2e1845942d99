import math

from cache_node.prefetch import Pick, Prefetch, Session
from cache_node.prefetch.viewer import ViewerModel
from players.abr import Download, highest_rung

_ACTIVE_SEGMENTS = 3
_PACES = (2.0, 1.6, 1.3, 1.15, 1.0)
_SETTLED = 24
_LONGEST_HOLD = 1.5


class Lookahead(Prefetch):
    """Runs a model of each viewer several segments ahead, and fetches its path by deadline.

    docs/lookahead.md explains it.
    """

    demand_first = True
    plans_twice = True
    eviction = "deadline"

    def __init__(self, horizon: int = 12, pacing: bool = True) -> None:
        if not 1 <= horizon <= 64:
            raise ValueError("horizon must be from 1 to 64")
        self._horizon = int(horizon)
        self._pacing = pacing
        self._active_until_s: dict[Session, float] = {}

    def _viewer(self, session: Session) -> ViewerModel:
        viewer: ViewerModel = session.notes or ViewerModel(session.usual_segment_s)
        session.notes = viewer
        viewer.observe(session)
        return viewer

    def _share_bps(self, session: Session) -> float:
        """The backhaul, divided evenly among the sessions that have asked for something lately."""
        active, now_s = self._active_until_s, session.now_s
        active.pop(session, None)
        active[session] = now_s + _ACTIVE_SEGMENTS * session.usual_segment_s
        while active[oldest := next(iter(active))] < now_s:
            del active[oldest]
        rate_bps, latest = session.backhaul.typical_bps or math.inf, list(session.backhaul.samples)[-2:]
        # Two long, slow transfers in a row overrule the median. One does not: it may have met an outage that is over.
        if latest and all(sample.time_s > session.usual_segment_s / 2 for sample in latest):
            rate_bps = min(rate_bps, max(sample.rate_bps for sample in latest))
        return rate_bps / len(active)

    def plan(self, session: Session) -> list[Pick]:
        viewer, visit, now_s = self._viewer(session), session.visits[-1], session.now_s
        segment_s, share_bps = session.usual_segment_s, self._share_bps(session)
        access_bps = viewer.access_bps or session.backhaul.typical_bps or 2 * session.bitrates_bps[-1]
        pace_bps = self._pace_bps(session, viewer, share_bps) or math.inf
        level_s, round_trip_s = viewer.request_level_s, session.backhaul.round_trip_s

        def arrival_s(requested_s: float, ready_s: float, size_bytes: float) -> float:
            sending_s = 8 * size_bytes / access_bps
            sent_s = max(requested_s + sending_s, ready_s + (0 if visit.cut_through else sending_s))
            return max(sent_s, requested_s + 8 * size_bytes / pace_bps, requested_s + 1e-6)

        history, rung, requested_s, buffer_s = list(viewer.history), session.rung, visit.requested_s, viewer.buffer_s
        size_bytes = visit.size_bytes or session.size_bytes(session.index, rung)
        fetched_s = (
            max(now_s, requested_s + round_trip_s + 8 * size_bytes / share_bps) if visit.ready_s is None else now_s
        )
        arrived_s = visit.delivered_s
        if arrived_s is None:
            arrived_s = max(arrival_s(requested_s, visit.ready_s or fetched_s, size_bytes), now_s)
            history.append(Download(rung, size_bytes, arrived_s - requested_s, arrived_s))
        picks = []
        last = math.inf if session.ladder.following else session.segment_count - 1
        for index in range(session.index + 1, int(min(session.index + min(viewer.reach, self._horizon), last)) + 1):
            buffer_s = max(buffer_s - (arrived_s - requested_s), 0) + segment_s
            requested_s, buffer_s = arrived_s + max(buffer_s - level_s, 0), min(buffer_s, level_s)
            rung = viewer.choose(session, history, index, buffer_s, requested_s)
            picks.append(Pick(index, rung, requested_s))
            viewer.guessed.setdefault(index, rung)
            size_bytes, ready_s = session.size_bytes(index, rung), now_s
            if not session.stores(index, rung):
                ready_s = fetched_s = fetched_s + round_trip_s + 8 * size_bytes / share_bps
            arrived_s = arrival_s(requested_s, ready_s, size_bytes)
            history.append(Download(rung, size_bytes, arrived_s - requested_s, arrived_s))
        return picks

    def pace_bps(self, session: Session) -> float | None:
        return self._pace_bps(session, self._viewer(session), self._share_bps(session))

    def _pace_bps(self, session: Session, viewer: ViewerModel, share_bps: float) -> float | None:
        """The fastest delivery at which the viewer would settle on a rung that its share of the backhaul sustains."""
        ladder, segment_s = session.bitrates_bps, session.usual_segment_s
        if not self._pacing or share_bps >= ladder[-1]:
            return None
        rung = highest_rung(ladder, share_bps)

        def lured(rate_bps: float) -> bool:
            size_bytes = ladder[rung] * segment_s / 8
            history = [Download(rung, size_bytes, 8 * size_bytes / rate_bps, session.now_s)] * _SETTLED
            return viewer.choose(session, history, session.index, viewer.buffer_s, session.now_s) > rung

        if not lured(viewer.access_bps or 2 * ladder[-1]):
            return None
        pace_bps = next((factor * share_bps for factor in _PACES if not lured(factor * share_bps)), None)
        # Holding a segment back must never be what empties the buffer.
        longest_s = min(_LONGEST_HOLD * segment_s, viewer.buffer_s / 2)
        return max(pace_bps, ladder[session.rung] * segment_s / longest_s) if pace_bps and longest_s else None
