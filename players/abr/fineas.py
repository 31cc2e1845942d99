"""A rule in the style of FINEAS, which weighs quality, steadiness and the buffer.

At or below 2 s of buffer it takes the lowest rung. Otherwise it predicts the buffer after each rung at the last
throughput, and finds the highest rung that leaves enough. Up to that one, it takes the rung with the lowest sum of
three distances: from that highest rung, from the mean rung of the last 70 s, and of the buffer from 80 % of capacity.

Source: after Petrangeli et al., "QoE-driven rate adaptation heuristic for fair adaptive video streaming". It has not
been checked against that paper. docs/papers/jit.md lists what we assume.
"""

from players.abr import Abr, Situation

_PANIC_S = 2.0
_TARGET_SHARE = 0.8
_WINDOW_S = 70.0


class Fineas(Abr):
    """FINEAS-style (after Petrangeli et al.): trades quality, steadiness and a buffer near 80 % of its capacity."""

    def __init__(self, margin_s: float | None = None) -> None:
        """`margin_s` says what is enough: the buffer must exceed it just before the segment arrives.

        Without it, the buffer must exceed 2 s just after the segment has arrived.
        """
        if margin_s is not None and margin_s < 0:
            raise ValueError("margin_s must not be negative")
        self._margin_s = margin_s

    def choose(self, situation: Situation) -> int:
        history = situation.history
        if not history or situation.buffer_s <= _PANIC_S:
            return 0
        seconds_per_bps = situation.segment_s / max(history[-1].throughput_bps, 1)
        levels_s = [
            situation.buffer_s - rate * seconds_per_bps + situation.segment_s for rate in situation.bitrates_bps
        ]
        least_s = _PANIC_S if self._margin_s is None else self._margin_s + situation.segment_s
        highest = max(sum(level_s > least_s for level_s in levels_s) - 1, 0)
        mean_rung = _recent_mean_rung(situation)
        target_s = _TARGET_SHARE * situation.capacity_s
        costs = [highest - rung + abs(rung - mean_rung) + abs(levels_s[rung] - target_s) for rung in range(highest + 1)]
        return costs.index(min(costs))


def _recent_mean_rung(situation: Situation) -> float:
    """Returns the mean rung of the downloads within the window. The last one counts however old it is."""
    total = 0
    count = 0
    for download in reversed(situation.history):
        if count and download.finished_s < situation.now_s - _WINDOW_S:
            break
        total += download.rung
        count += 1
    return total / count
