"""A throughput rule with a moving average, and a guard for a short buffer.

It estimates the throughput as the lower of a quick and a slow moving average, and takes the highest rung that 90 % of
that carries. It then steps down until the segment would arrive within a share of the buffer. That share starts at 90 %,
and falls to 50 % over the first segments. After half a second, it abandons a download that would take more than 1.8
times its segment's length. It does so only if the segment, at the rung that 90 % of this download's rate carries, is
smaller than what is left.

Source: the rule `throughput` of the simulator Sabre (Spiteri, Sitaraman and Sparacio, "From Theory to Practice:
Improving Bitrate Adaptation in the DASH Reference Player"). It has been run beside that code: see
docs/measurements.md#the-abrs-beside-sabre.
"""

from players.abr import Abr, Progress, Situation, switch
from players.abr.estimator import Estimator

_SAFETY = 0.9
_MIN_BUFFER_SAFETY = 0.5
_GRACE_S = 0.5
"""No download is abandoned sooner than this."""
_MAX_DOWNLOAD_SEGMENTS = 1.8


class Ewma(Abr):
    """Sabre's throughput rule: 90 % of a moving average, and less if the buffer is too short for that."""

    def __init__(self, abandon: bool = True) -> None:
        """With `abandon` off, it finishes every download."""
        self.abandons = switch(abandon, "abandon")
        self._estimator = Estimator()
        self._buffer_safety = _SAFETY

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        estimator = self._estimator
        estimator.update(situation)
        rung = estimator.fitting_rung(situation, _SAFETY * estimator.throughput_bps)
        safe_bits = self._buffer_safety * (situation.buffer_s - estimator.latency_s) * estimator.throughput_bps
        self._buffer_safety = max(_SAFETY * self._buffer_safety, _MIN_BUFFER_SAFETY)
        while rung and situation.segment_s * situation.bitrates_bps[rung] > safe_bits:
            rung -= 1
        return rung

    def abandon(self, situation: Situation, progress: Progress) -> bool:
        if progress.elapsed_s < _GRACE_S or progress.elapsed_s <= progress.first_byte_s:
            return False
        rate_bps = 8 * progress.received_bytes / (progress.elapsed_s - progress.first_byte_s)
        expected_s = progress.elapsed_s + 8 * progress.left_bytes / rate_bps
        if expected_s <= _MAX_DOWNLOAD_SEGMENTS * situation.segment_s:
            return False
        ladder = situation.bitrates_bps
        fitting = self._estimator.fitting_rung(situation, _SAFETY * rate_bps)
        fitting_bytes = progress.size_bytes * ladder[fitting] / ladder[progress.rung]
        return fitting_bytes < progress.left_bytes
