"""RobustMPC: model predictive control with a cautious estimate of the throughput.

For each segment it looks at every path of rungs over the next `horizon` segments, and plays each through a model of the
buffer. A path earns its bitrates, less its changes of bitrate, less its stalls. It asks for the first rung of the best.

The model's throughput is the harmonic mean of the last five downloads, divided by 1 + e. Here e is the largest relative
error that this mean made in predicting those downloads.

Source: Yin et al., "A Control-Theoretic Approach for Dynamic Adaptive Video Streaming over HTTP". It has not been
compared with the authors' code. The search, by branch and bound, is our own.
"""

import math
from collections.abc import Sequence

from players.abr import Abr, Download, Situation, harmonic_mean_bps

_SAMPLES = 5
_TIE = 1e-6
"""A path must earn this much more than the best so far to replace it."""


def cautious_bps(history: Sequence[Download]) -> float:
    """Returns the harmonic mean, lowered by its own worst relative error over the last five downloads."""
    error = 0.0
    for at in range(max(len(history) - _SAMPLES, 1), len(history)):
        predicted_bps = harmonic_mean_bps(history[max(at - _SAMPLES, 0) : at], _SAMPLES)
        error = max(error, abs(predicted_bps / max(history[at].throughput_bps, 1) - 1))
    return harmonic_mean_bps(history, _SAMPLES) / (1 + error)


class RobustMpc(Abr):
    """RobustMPC (Yin et al.): the first step of the path of rungs with the best linear QoE.

    A second of stall costs as much as a segment of the top rung gains. The search is exact; it skips the paths that
    cannot beat the best one so far, as 20 rungs give millions.
    """

    def __init__(self, horizon: int = 5) -> None:
        """`horizon` is how many segments it looks ahead, up to 8."""
        if not 1 <= horizon <= 8:
            raise ValueError("horizon must be from 1 to 8")
        self._horizon = int(horizon)

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        return _Search(situation).best_first_rung(min(self._horizon, situation.remaining))


class _Search:
    """Finds the best path of rungs from one situation. Earnings are in bits a second, as bitrates are."""

    def __init__(self, situation: Situation) -> None:
        self._situation = situation
        self._ladder = situation.bitrates_bps
        self._top_bps = self._ladder[-1]
        self._segment_s = situation.segment_s
        self._full_s = max(situation.capacity_s - situation.segment_s, situation.segment_s)
        # The bitrate of a segment that takes one second to download.
        self._bps_per_second = cautious_bps(situation.history) / situation.segment_s
        self._best_earned = -math.inf
        self._best_rung = 0

    def best_first_rung(self, steps: int) -> int:
        last_bps = self._ladder[self._situation.rung]
        # Paths that hold one rung are good, and so let the search skip much from its start.
        for rung, rate_bps in enumerate(self._ladder):
            earned = 0.0
            previous_bps = last_bps
            buffer_s = self._situation.buffer_s
            for _ in range(steps):
                gain, buffer_s = self._step(rate_bps, previous_bps, buffer_s)
                earned += gain
                previous_bps = rate_bps
            if earned > self._best_earned + _TIE:
                self._best_earned = earned
                self._best_rung = rung
        self._extend(steps, last_bps, self._situation.buffer_s, earned=0.0, first_rung=None)
        return self._best_rung

    def _step(self, rate_bps: int, previous_bps: int, buffer_s: float) -> tuple[float, float]:
        """Returns what one segment earns, and the buffer after it."""
        # Below zero, this is the length of a stall.
        buffer_s -= rate_bps / self._bps_per_second
        gain = rate_bps - abs(rate_bps - previous_bps) + self._top_bps * min(buffer_s, 0)
        return gain, min(max(buffer_s, 0) + self._segment_s, self._full_s)

    def _upper_bound(self, steps: int, previous_bps: float, buffer_s: float) -> float:
        """Returns the most that so many more segments could earn."""
        # They can buy only so much bitrate without a stall. On a link so fast that a stall pays, the top is the limit.
        total = self._bps_per_second * (buffer_s + (steps - 1) * self._segment_s)
        if total > steps * self._top_bps or self._bps_per_second > self._top_bps:
            total = steps * self._top_bps
        # They must also pay for the climb to their mean bitrate.
        return total - max(total / steps - previous_bps, 0)

    def _extend(self, steps: int, previous_bps: int, buffer_s: float, earned: float, first_rung: int | None) -> None:
        """Tries each way to go on with a path for so many more segments, the most promising first."""
        options = []
        to_beat = self._best_earned + _TIE
        for rung, rate_bps in enumerate(self._ladder):
            gain, next_buffer_s = self._step(rate_bps, previous_bps, buffer_s)
            bound = earned + gain
            if steps > 1:
                bound += self._upper_bound(steps - 1, rate_bps, next_buffer_s)
            if bound > to_beat:
                options.append((-bound, rung, gain, next_buffer_s))
        for negated_bound, rung, gain, next_buffer_s in sorted(options):
            if -negated_bound <= self._best_earned + _TIE:
                break
            path_start = rung if first_rung is None else first_rung
            if steps == 1:
                self._best_earned = -negated_bound
                self._best_rung = path_start
            else:
                self._extend(steps - 1, self._ladder[rung], next_buffer_s, earned + gain, path_start)
