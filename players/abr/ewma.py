from players.abr import Abr, Progress, Situation, switch
from players.abr.estimator import Estimator

_SAFETY, _MIN_BUFFER_SAFETY = 0.9, 0.5
_GRACE_S, _MAX_SEGMENTS = 0.5, 1.8


class Ewma(Abr):
    """Sabre's throughput rule: 90 % of a moving average, and less if the buffer is too short for that."""

    def __init__(self, abandon: bool = True) -> None:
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
        lower, ladder = self._estimator.fitting_rung(situation, _SAFETY * rate_bps), situation.bitrates_bps
        too_slow = progress.elapsed_s + 8 * progress.left_bytes / rate_bps > _MAX_SEGMENTS * situation.segment_s
        return too_slow and progress.size_bytes * ladder[lower] / ladder[progress.rung] < progress.left_bytes
