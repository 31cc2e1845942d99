import math
from collections.abc import Sequence

from players.abr import Abr, Live, Situation, harmonic_mean_bps

_SAFETY, _MARGIN_BPS = 0.9, 10_000
_MIN_BUFFER_S, _LOW_BUFFER_S = 0.3, 0.5
_WEIGHTS, _BARRED = (0.2, 1.0, 1.0, 0.2), 100.0
"""For throughput, latency, stall and switch. dash.js searches for them each time, and by our reading finds these."""
_LEARNING_RATE, _REACH = 0.01, 0.02
_CLOSE_ENOUGH = 0.02


class LolPlus(Abr):
    """LoL+ (Bentaleb et al.): a self-organising map of the rungs. Not checked against dash.js."""

    def __init__(self) -> None:
        self._neurons: list[list[float]] = []

    def choose(self, situation: Situation) -> int:
        ladder, rung, buffer_s, segment_s = (
            situation.bitrates_bps,
            situation.rung,
            situation.buffer_s,
            situation.segment_s,
        )
        scale_bps = math.hypot(*ladder)
        if len(self._neurons) != len(ladder):
            self._neurons = [[rate / scale_bps, 0.0, 0.0, 0.0] for rate in ladder]
        if not situation.history:
            return 0
        safe_bps = _SAFETY * harmonic_mean_bps(situation.history, 3)
        level = safe_bps / scale_bps if safe_bps <= scale_bps else max(each[0] for each in self._neurons)
        downloads_s = [segment_s * rate / safe_bps for rate in ladder]
        if buffer_s - downloads_s[rung] < _MIN_BUFFER_S:
            return max((at for at in range(rung) if ladder[at] < safe_bps), default=rung)

        def distance(at: int) -> float:
            next_buffer_s = (
                buffer_s - segment_s if downloads_s[at] > segment_s else buffer_s + segment_s - downloads_s[at]
            )
            barred = at > 0 and (ladder[at] > safe_bps - _MARGIN_BPS or next_buffer_s < _MIN_BUFFER_S)
            weights = _BARRED if barred else _WEIGHTS[0], *_WEIGHTS[1:]
            return sum(w * (a - b) ** 2 for w, a, b in zip(weights, self._neurons[at], (level, 0, 0, 0), strict=True))

        winner = min(range(len(ladder)), key=distance)
        switch, latency_s = (
            abs(ladder[winner] - ladder[rung]) / scale_bps,
            situation.live.latency_s if situation.live else 0.0,
        )
        self._train(rung, (level, latency_s / 100, max(downloads_s[rung] - buffer_s, 0.0), switch))
        self._train(winner, (level, 0.0, 0.0, switch))
        return winner

    def _train(self, rung: int, seen: Sequence[float]) -> None:
        trained = self._neurons[rung].copy()
        for neuron in self._neurons:
            share = _LEARNING_RATE * math.exp(-(math.dist(neuron, trained) ** 2) / _REACH)
            neuron[:] = [old + share * (new - old) for old, new in zip(neuron, seen, strict=True)]

    def drift_s(self, live: Live, buffer_s: float) -> float:
        """It slows down to save a short buffer, whatever the latency."""
        if buffer_s < _LOW_BUFFER_S:
            return buffer_s - _LOW_BUFFER_S
        drift_s = super().drift_s(live, buffer_s)
        return 0.0 if abs(drift_s) <= _CLOSE_ENOUGH * live.target_s else drift_s
