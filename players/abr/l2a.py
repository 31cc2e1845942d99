"""L2A-LL, which learns online, for low-latency live streams.

It starts as a throughput rule, until the buffer holds 1.5 s, or half the target latency if that is less. From then on
it keeps a weight for each rung, and the weights add up to 1. A rung's load is its bitrate, times the playback rate,
over the last throughput. For each segment:

1. Weights move towards the rungs whose load is at most 1, and away from the others.
2. A debt, Q, grows while the weighted load is above 1. The larger the debt, the further the weights move.
3. It takes the rung nearest to the weighted mean bitrate. If that is a climb, and the throughput carries the next rung,
   it climbs by just one.

Source: Karagkioules et al., "Online Learning for Low-Latency Adaptive Streaming". The rule and its constants are those
of dash.js 4.7.4, whose choices it makes in a test when given the same estimates of the throughput. dash.js's own
estimates differ from ours. It has not been checked against the paper.

The start-up departs from dash.js's, which takes 0.9 of the throughput and always waits for 1.5 s of buffer. With a
target latency of 1 s, dash.js thus never begins to learn. Ours takes all of the throughput, and with that target learns
after its first segment, which changes the results.
"""

from collections.abc import Sequence
from itertools import accumulate

from players.abr import Abr, Situation, harmonic_mean_bps, highest_rung, switch

_CAUTION = 4**0.99
"""V, for a horizon of four segments."""
_STEP = 2 * _CAUTION
_STEADY_BUFFER_S = 1.5
_DASHJS_SAFETY = 0.9
"""The share of the throughput that dash.js uses in its start-up."""
_REACTION = 2
"""The debt is multiplied by this when the chosen rung is more than the throughput carries."""


def _onto_simplex(weights: Sequence[float]) -> list[float]:
    """Returns the nearest weights that add up to 1 with none below 0."""
    ranked = sorted(weights, reverse=True)
    shift = max((total - 1) / count for count, total in enumerate(accumulate(ranked), 1))
    return [max(each - shift, 0.0) for each in weights]


class L2a(Abr):
    """L2A-LL (Karagkioules et al.): it learns a weight for each rung."""

    def __init__(self, dashjs_startup: bool = False) -> None:
        """`dashjs_startup` gives the start-up of dash.js."""
        self._dashjs_startup = switch(dashjs_startup, "dashjs_startup")
        self._weights: list[float] = []
        self._debt = _CAUTION
        """Q, which grows while downloads take longer than their segments last."""

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        if len(self._weights) != len(ladder):
            return self._choose_in_startup(situation)
        throughput_bps = situation.history[-1].throughput_bps
        self._learn(situation, throughput_bps)
        wanted_bps = sum(rate * weight for rate, weight in zip(ladder, self._weights, strict=True))
        rung = min(range(len(ladder)), key=lambda candidate: abs(ladder[candidate] - wanted_bps))
        if rung > situation.rung and ladder[situation.rung + 1] <= throughput_bps:
            rung = situation.rung + 1
        if ladder[rung] >= throughput_bps:
            self._debt = _REACTION * max(_CAUTION, self._debt)
        return rung

    def _choose_in_startup(self, situation: Situation) -> int:
        """Chooses by the throughput. Once the buffer is long enough, all the weight is put on that rung."""
        ladder = situation.bitrates_bps
        usable_bps = harmonic_mean_bps(situation.history, 3)
        steady_s = _STEADY_BUFFER_S
        if self._dashjs_startup:
            usable_bps *= _DASHJS_SAFETY
        elif situation.live:
            # With a target below that level the buffer would never reach it.
            steady_s = min(steady_s, situation.live.target_s / 2)
        rung = highest_rung(ladder, usable_bps)
        if situation.history and situation.buffer_s >= steady_s:
            self._weights = [0.0] * len(ladder)
            self._weights[rung] = 1.0
            self._debt = _CAUTION
        return rung

    def _learn(self, situation: Situation, throughput_bps: float) -> None:
        """Updates the weights and the debt."""
        speed = situation.live.rate if situation.live else 1.0
        loads = [speed * rate / throughput_bps for rate in situation.bitrates_bps]
        step = situation.segment_s * (self._debt + _CAUTION) / (2 * _STEP)
        old = self._weights
        moved = []
        for weight, load in zip(old, loads, strict=True):
            if load > 1:
                moved.append(weight - step * load)
            else:
                moved.append(weight + step * load)
        new = _onto_simplex(moved)
        # This is the load if the weights move as far again.
        expected_load = sum(load * (2 * after - before) for load, after, before in zip(loads, new, old, strict=True))
        self._weights = new
        self._debt = max(self._debt + situation.segment_s * (expected_load - 1), 0.0)
