"""LoL+, which chooses with a self-organising map, for low-latency live streams.

Each rung has a neuron: a point of throughput, latency, stall and switch. The winner is the rung whose neuron is nearest
to the ideal, which is the present throughput with no latency, stall or switch. A rung that the throughput or the buffer
cannot bear is all but barred. Then the last rung's neuron moves towards what happened, and the winner's towards the
ideal, and each takes its neighbours along. If the buffer is about to run out, it steps down without asking the map. It
also slows playback to save a short buffer.

Source: Bentaleb et al., "Catching the Moment with LoL+ in Twitch-Like Low-Latency Live Streaming Platforms". The rule
and its constants are those of dash.js 5.3.0, whose choices it makes in a test when given the same estimates of the
throughput. Unlike dash.js, it has fixed weights and no random start. It has not been checked against the paper.
"""

import math
from collections.abc import Sequence

from players.abr import Abr, Live, Situation, harmonic_mean_bps

_SAFETY = 0.9
_MARGIN_BPS = 10_000
_MIN_BUFFER_S = 0.3
"""A download must leave this much in the buffer."""
_LOW_BUFFER_S = 0.5
"""Below this, playback slows down."""
_WEIGHTS = (0.2, 1.0, 1.0, 0.2)
"""For throughput, latency, stall and switch. dash.js searches for them each time, and by our reading finds these."""
_BARRED_WEIGHTS = (100.0, *_WEIGHTS[1:])
_LEARNING_RATE = 0.01
_REACH = 0.02
"""At this squared distance from a trained neuron, another learns 1/e as much."""
_CLOSE_ENOUGH = 0.02
"""A latency within this share of its target is left alone."""


class LolPlus(Abr):
    """LoL+ (Bentaleb et al.): a self-organising map of the rungs."""

    def __init__(self) -> None:
        self._neurons: list[list[float]] = []

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        rung = situation.rung
        buffer_s = situation.buffer_s
        segment_s = situation.segment_s
        # The map holds rates as shares of this.
        scale_bps = math.hypot(*ladder)
        if len(self._neurons) != len(ladder):
            self._neurons = [[rate / scale_bps, 0.0, 0.0, 0.0] for rate in ladder]
        if not situation.history:
            return 0

        safe_bps = _SAFETY * harmonic_mean_bps(situation.history, 3)
        downloads_s = [segment_s * rate / safe_bps for rate in ladder]
        if buffer_s - downloads_s[rung] < _MIN_BUFFER_S:
            return max((lower for lower in range(rung) if ladder[lower] < safe_bps), default=rung)
        throughput = safe_bps / scale_bps
        if safe_bps > scale_bps:
            throughput = max(neuron[0] for neuron in self._neurons)
        ideal = (throughput, 0, 0, 0)

        def distance(candidate: int) -> float:
            if downloads_s[candidate] > segment_s:
                next_buffer_s = buffer_s - segment_s
            else:
                next_buffer_s = buffer_s + segment_s - downloads_s[candidate]
            is_too_high = ladder[candidate] > safe_bps - _MARGIN_BPS or next_buffer_s < _MIN_BUFFER_S
            weights = _BARRED_WEIGHTS if candidate > 0 and is_too_high else _WEIGHTS
            terms = zip(weights, self._neurons[candidate], ideal, strict=True)
            return sum(weight * (value - wanted) ** 2 for weight, value, wanted in terms)

        winner = min(range(len(ladder)), key=distance)
        latency_s = situation.live.latency_s if situation.live else 0.0
        stall_s = max(downloads_s[rung] - buffer_s, 0.0)
        switch = abs(ladder[winner] - ladder[rung]) / scale_bps
        self._train(rung, (throughput, latency_s / 100, stall_s, switch))
        self._train(winner, (throughput, 0.0, 0.0, switch))
        return winner

    def _train(self, rung: int, seen: Sequence[float]) -> None:
        """Moves a rung's neuron towards a point, and the others too, by less the further they are from it."""
        trained = self._neurons[rung].copy()
        for neuron in self._neurons:
            share = _LEARNING_RATE * math.exp(-(math.dist(neuron, trained) ** 2) / _REACH)
            neuron[:] = [old + share * (new - old) for old, new in zip(neuron, seen, strict=True)]

    def drift_s(self, live: Live, buffer_s: float) -> float:
        """Slows down to save a short buffer, whatever the latency."""
        if buffer_s < _LOW_BUFFER_S:
            return buffer_s - _LOW_BUFFER_S
        drift_s = super().drift_s(live, buffer_s)
        return 0.0 if abs(drift_s) <= _CLOSE_ENOUGH * live.target_s else drift_s
