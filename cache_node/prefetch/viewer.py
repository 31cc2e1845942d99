"""A model of one viewer, learnt from its requests: which known ABR it behaves like, and how far that can be trusted."""

import statistics
from collections import deque
from dataclasses import dataclass

from cache_node.prefetch import Session, Visit
from players.abr import ABRS, Abr, Download, Situation

_BY_THROUGHPUT: list[tuple[str, dict[str, float]]] = [
    ("hybrid", {}),
    ("throughput", {}),
    ("throughput", {"samples": 3, "safety": 0.9}),
    ("festive", {}),
    ("mpc", {}),
]
_BY_BUFFER = ("bola", "bba", "fineas")
"""These depend on the buffer's capacity, so until the viewer has shown it, each is tried with several."""
_CAPACITIES_S = (10, 15, 20, 25, 30, 40, 60, 120)
_MEMORY = 0.85
_CONTENDER_GAP = 0.3
_RETRIAL_EVERY = 4
_HISTORY = 48
_FIRST_REACH = 8
_ERROR_MEMORY = 0.9
_WASTE_ALLOWED = 0.3
_GUESSED_SEGMENTS = 11


class _Steady(Abr):
    """The guess for a player that is like none we know."""

    def choose(self, situation: Situation) -> int:
        return situation.rung


@dataclass
class _Hypothesis:
    abr: Abr
    capacity_s: float | None = None
    score: float = 1.0


class ViewerModel:
    """Predicts the rungs that one viewer will ask for."""

    def __init__(self, segment_s: float) -> None:
        self._segment_s = segment_s
        self.history: list[Download] = []
        self._error_rate = _WASTE_ALLOWED / _FIRST_REACH
        self.buffer_s = 0.0
        """At the latest request."""
        self.guessed: dict[int, int] = {}
        """By segment, the rung that was first planned for it."""
        capacities_s = dict.fromkeys([(_GUESSED_SEGMENTS + 1) * segment_s, *_CAPACITIES_S])
        self._hypotheses = [_Hypothesis(ABRS.create(name, options)) for name, options in _BY_THROUGHPUT]
        self._hypotheses += [_Hypothesis(abr, each) for abr in map(ABRS.create, _BY_BUFFER) for each in capacities_s]
        self._hypotheses.append(_Hypothesis(_Steady()))
        self._best = self._hypotheses[0]
        self._visit: Visit | None = None
        self._visits = 0
        self._access_bps: deque[float] = deque(maxlen=5)
        self._paused = False
        self._fullest_s = 0.0
        self._delivered = False

    @property
    def abr(self) -> Abr:
        """The one that has best explained its latest requests."""
        return self._best.abr

    @property
    def reach(self) -> int:
        """How many segments ahead it is worth planning, given that each wrong guess wastes about that many."""
        return max(int(_WASTE_ALLOWED / max(self._error_rate, 1e-3)), 1)

    @property
    def access_bps(self) -> float | None:
        return statistics.median(self._access_bps) if self._access_bps else None

    @property
    def request_level_s(self) -> float:
        """The buffer at which it resumes after a pause; a guess until it has paused."""
        return self._level_s(self._best)

    def _level_s(self, hypothesis: _Hypothesis) -> float:
        if self._paused:
            return self._fullest_s
        if hypothesis.capacity_s:
            return hypothesis.capacity_s - self._segment_s
        return max(self._fullest_s + self._segment_s, _GUESSED_SEGMENTS * self._segment_s)

    def choose(self, session: Session, history: list[Download], index: int, buffer_s: float, now_s: float) -> int:
        return self._choice(self._best, session, history, index, buffer_s, now_s)

    def _choice(
        self,
        hypothesis: _Hypothesis,
        session: Session,
        history: list[Download],
        index: int,
        buffer_s: float,
        now_s: float,
    ) -> int:
        capacity_s, remaining = self._level_s(hypothesis) + self._segment_s, max(session.segment_count - index, 1)
        situation = Situation(session.bitrates_bps, history, buffer_s, capacity_s, self._segment_s, remaining, now_s)
        return hypothesis.abr.choose(situation)

    def observe(self, session: Session) -> None:
        self._note_delivery()
        visit, previous = session.visits[-1], self._visit
        if visit is not previous:
            self._note_request(session, visit, previous)
            self._visit, self._delivered = visit, False
            self._note_delivery()

    def _note_delivery(self) -> None:
        visit = self._visit
        if self._delivered or not visit or visit.delivered_s is None or not visit.size_bytes or visit.ready_s is None:
            return
        self._delivered = True
        latency_s = max(visit.delivered_s - visit.requested_s, 1e-6)
        self.history = [*self.history[-_HISTORY:], Download(visit.rung, visit.size_bytes, latency_s, visit.delivered_s)]
        # Only a transfer that waited for nothing shows what the access link can do.
        if not visit.paced and (visit.outcome == "hit" or not visit.cut_through or not self._access_bps):
            since_s = visit.requested_s if visit.cut_through else visit.ready_s
            self._access_bps.append(8 * visit.size_bytes / max(visit.delivered_s - since_s, 1e-6))

    def _note_request(self, session: Session, visit: Visit, previous: Visit | None) -> None:
        segment_s = session.usual_segment_s
        if visit.buffer_s is not None:
            self.buffer_s = visit.buffer_s
        elif previous:
            self.buffer_s = (
                0.0
                if session.sought
                else max(self.buffer_s - visit.requested_s + previous.requested_s + segment_s, 0.0)
            )
        self._fullest_s = max(self._fullest_s, self.buffer_s)
        if previous and previous.delivered_s is not None and visit.requested_s - previous.delivered_s > segment_s / 20:
            self._paused = True
        guess = self.guessed.pop(visit.index, None)
        if guess is not None:
            self._error_rate = _ERROR_MEMORY * self._error_rate + (1 - _ERROR_MEMORY) * (guess != visit.rung)
        if guess != visit.rung:
            # The guesses beyond a wrong one rested on it, and are not held against the model a second time.
            self.guessed.clear()
        if self.history and not session.sought:
            self._score(session, visit)

    def _score(self, session: Session, visit: Visit) -> None:
        self._visits += 1
        ranked = sorted(self._hypotheses, key=lambda each: -each.score)
        if self._paused:
            one_each = {id(each.abr): each for each in reversed(ranked)}
            self._hypotheses = [each for each in self._hypotheses if one_each[id(each.abr)] is each]
        else:
            self._hypotheses = [each for each in self._hypotheses if self._level_s(each) > self._fullest_s - 0.1]
        for each in self._hypotheses:
            # Those far behind are tried only now and then, as some are costly to run.
            if each.score >= ranked[0].score - _CONTENDER_GAP or self._visits % _RETRIAL_EVERY == 0:
                rung = self._choice(each, session, self.history, visit.index, self.buffer_s, visit.requested_s)
                each.score = _MEMORY * each.score + (1 - _MEMORY) * (rung == visit.rung)
        self._best = max(self._hypotheses, key=lambda each: each.score)


# As earlier releases named it.
Viewer = ViewerModel
