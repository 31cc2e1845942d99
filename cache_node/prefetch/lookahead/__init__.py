import math
from collections.abc import Callable
from itertools import islice

from cache_node.prefetch import MAX_PICKS, Pick, Prefetch, Session, TimedPick
from cache_node.prefetch.lookahead.active_viewers import ActiveViewers
from cache_node.prefetch.lookahead.prediction import course
from cache_node.prefetch.lookahead.viewer import ViewerModel

_STILL_THERE = 0.9
_BUSY_SEGMENTS = 3
_PACE, _LONGEST_HOLD = 1.2, 1.5
_POPULAR, _AT_ONCE = 1.3, 3


class Lookahead(Prefetch):
    """Learns how each viewer chooses, plays its session on in thought, and fetches that path by deadline.

    docs/lookahead.md explains it, and says what each part gains.
    """

    demand_first = True
    plans_twice = True
    eviction = "deadline"
    retries_after_s: float | None = 2.0

    def __init__(self, horizon: int = MAX_PICKS, pacing: bool = True) -> None:
        if not 1 <= horizon <= MAX_PICKS:
            raise ValueError(f"horizon must be from 1 to {MAX_PICKS}")
        self._horizon = int(horizon)
        self._pacing = pacing
        self._audience = ActiveViewers()

    def plan(self, session: Session) -> list[Pick]:
        viewer, now_s = self._viewer(session), session.now_s
        peers, share_bps = self._share(session)
        depth = min(self._depth(session, viewer), self._horizon)
        if not session.ladder.following:
            depth = min(depth, session.segment_count - 1 - session.index)
        at_once = self._at_once(session, peers, share_bps)
        steps = course(session, viewer, self._fetch(session, share_bps), self._pace_bps(session, viewer, share_bps))
        picks: list[Pick] = []
        for segment, rung, due_s, fetched_s in islice(steps, max(depth, 0)):
            picks.append(TimedPick(segment, rung, due_s, now_s) if len(picks) < at_once else Pick(segment, rung, due_s))
            # What the link cannot reach for a while is left to a later plan.
            if fetched_s > now_s + _BUSY_SEGMENTS * session.usual_segment_s and len(picks) >= at_once:
                break
        return picks

    def pace_bps(self, session: Session) -> float | None:
        viewer = self._viewer(session)
        if session.visits[-1].outcome == "miss":
            return None
        return self._pace_bps(session, viewer, self._share(session)[1])

    def _viewer(self, session: Session) -> ViewerModel:
        viewer: ViewerModel = session.notes or self._new_viewer(session)
        session.notes = viewer
        viewer.observe(session)
        self._audience.heard(session)
        return viewer

    def _new_viewer(self, session: Session) -> ViewerModel:
        return ViewerModel(session.usual_segment_s)

    def _backhaul_bps(self, session: Session) -> float:
        rate_bps, latest = session.backhaul.typical_bps or math.inf, list(session.backhaul.samples)[-2:]
        # Two long, slow transfers in a row overrule the median. One does not: it may have met an outage that is over.
        if latest and all(sample.time_s > session.usual_segment_s / 2 for sample in latest):
            rate_bps = min(rate_bps, max(sample.rate_bps for sample in latest))
        return rate_bps

    def _share(self, session: Session) -> tuple[float, float]:
        """How many viewers will use this one's segments before they are evicted, and their even shares together."""
        (size, in_segments), viewers, rate_bps = session.capacity, len(self._audience), self._backhaul_bps(session)
        filling_bps = min(rate_bps, viewers * session.bitrates_bps[-1])
        kept_segments = size / viewers if in_segments else 8 * size / filling_bps / session.usual_segment_s
        peers = self._audience.peers(session, kept_segments / 2)
        return peers, peers * rate_bps / viewers

    def _fetch(self, session: Session, share_bps: float) -> Callable[[float, float], float]:
        round_trip_s = session.backhaul.round_trip_s
        return lambda start_s, size_bytes: start_s + round_trip_s + 8 * size_bytes / share_bps

    def _depth(self, session: Session, viewer: ViewerModel) -> int:
        """For how many more segments a viewer is very likely to play on."""
        return max(int(math.log(_STILL_THERE) / math.log(self._audience.staying)), 1)

    def _at_once(self, session: Session, peers: float, share_bps: float) -> int:
        """Where a title's viewers together can afford its top rung, their next segments do not give way."""
        return _AT_ONCE if peers >= 2 and math.inf > share_bps >= _POPULAR * session.bitrates_bps[-1] else 0

    def _pace_bps(self, session: Session, viewer: ViewerModel, share_bps: float) -> float | None:
        """A fast hit would lure the viewer to a rung that its share cannot sustain, unless that rung is stored."""
        ladder, segment_s = session.bitrates_bps, session.usual_segment_s
        if not self._pacing or share_bps >= ladder[-1]:
            return None
        if any(session.stores(session.index + 2, rung) for rung in range(session.rung + 1, len(ladder))):
            return None
        miss_bps = self._backhaul_bps(session) / (session.backhaul.fetches + 1)
        # Holding a segment back must never be what empties the buffer.
        longest_s = min(_LONGEST_HOLD * segment_s, viewer.buffer_s / 2)
        return max(_PACE * share_bps, miss_bps, ladder[session.rung] * segment_s / longest_s) if longest_s else None
