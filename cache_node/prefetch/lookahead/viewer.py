"""A model of one viewer, learnt from its requests: its buffer, its access link, and the rule that picks its rungs."""

import statistics
from collections import deque
from collections.abc import Callable

from cache_node.prefetch import Session, Visit
from cache_node.prefetch.lookahead.rules import WINDOWS, Belief, all_choices
from players.abr import Download

_GUESSED_SEGMENTS = 8
"""Until a viewer has paused, its buffer is taken to hold at least so many segments."""

Chooser = Callable[[list[Download], int, float, float], int]
"""Gives a rung, from the downloads so far, the segment, the buffer and the time."""


class ViewerModel:
    """Predicts the rungs that one viewer will ask for."""

    sight = 12
    """For how many requests its choices are worked out. After those it is taken to keep its rung."""

    def __init__(self, segment_s: float) -> None:
        self._segment_s = segment_s
        self.history: list[Download] = []
        self.buffer_s = 0.0
        """At the latest request."""
        self.belief = Belief()
        self.access_bps: float | None = None
        self._visit: Visit | None = None
        self._access_samples_bps: deque[float] = deque(maxlen=5)
        self._has_paused = False
        self._fullest_s = 0.0
        self._delivery_noted = False

    @property
    def request_level_s(self) -> float:
        """The buffer at which it resumes after a pause; a guess until it has paused."""
        if self._has_paused:
            return max(self._fullest_s, self._segment_s)
        return max(self._fullest_s + self._segment_s, _GUESSED_SEGMENTS * self._segment_s)

    def chooser(self, session: Session) -> Chooser:
        """Returns a function that picks the viewer's rungs in one simulation of its session."""
        rule = self.belief.rule
        ladder = session.bitrates_bps
        segment_s = self._segment_s
        level_s = self.request_level_s

        def choose(history: list[Download], index: int, buffer_s: float, now_s: float) -> int:
            return rule.choose(ladder, history, buffer_s / segment_s, buffer_s / level_s)

        return choose

    def sent_s(self, session: Session, start_s: float, size_bytes: float) -> float:
        """Returns when the viewer would have bytes that the cache starts to send.

        Until its access link has been measured, that is taken to carry twice the top rung.
        """
        return start_s + 8 * size_bytes / (self.access_bps or 2 * session.bitrates_bps[-1])

    def size_bytes(self, session: Session, index: int, rung: int) -> float:
        return session.size_bytes(index, rung)

    def observe(self, session: Session) -> None:
        """Learns from what has happened since the last call: a delivery, a new request, or both."""
        self._note_delivery()
        visit = session.visits[-1]
        if visit is not self._visit:
            self._note_request(session, visit, previous=self._visit)
            self._visit = visit
            self._delivery_noted = False
            self._note_delivery()

    def _note_delivery(self) -> None:
        visit = self._visit
        if (
            self._delivery_noted
            or not visit
            or visit.delivered_s is None
            or not visit.size_bytes
            or visit.ready_s is None
        ):
            return
        self._delivery_noted = True
        latency_s = max(visit.delivered_s - visit.requested_s, 1e-6)
        download = Download(visit.rung, visit.size_bytes, latency_s, visit.delivered_s)
        self.history = [*self.history, download][-WINDOWS[-1] :]
        # Only a transfer that waited for nothing shows what the access link can do.
        if not visit.paced and (visit.outcome == "hit" or not visit.cut_through):
            since_s = visit.requested_s if visit.cut_through else visit.ready_s
            self._access_samples_bps.append(8 * visit.size_bytes / max(visit.delivered_s - since_s, 1e-6))
            self.access_bps = statistics.median(self._access_samples_bps)

    def _note_request(self, session: Session, visit: Visit, previous: Visit | None) -> None:
        segment_s = session.usual_segment_s
        if visit.buffer_s is not None:
            self.buffer_s = visit.buffer_s
        elif previous:
            # The player reports no buffer, so it is worked out from the times of its requests.
            played_s = visit.requested_s - previous.requested_s
            self.buffer_s = 0.0 if session.sought else max(self.buffer_s - played_s + segment_s, 0.0)
        self._fullest_s = max(self._fullest_s, self.buffer_s)
        # A gap between a delivery and the next request shows that the buffer was full.
        if previous and previous.delivered_s is not None and visit.requested_s - previous.delivered_s > segment_s / 20:
            self._has_paused = True
        if self.history and not session.sought:
            self._learn(session, visit)

    def _learn(self, session: Session, visit: Visit) -> None:
        segments = self.buffer_s / self._segment_s
        filled = self.buffer_s / self.request_level_s
        self.belief.learn(all_choices(session.bitrates_bps, self.history, segments, filled), visit.rung)
