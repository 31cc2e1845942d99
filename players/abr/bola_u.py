from math import log

from players.abr import Abr, Progress, Situation, switch
from players.abr.estimator import Estimator

_MIN_SEGMENTS = 3


class BolaU(Abr):
    """BOLA-U (Spiteri et al.) as in Sabre: BOLA that climbs at most one rung past what the throughput carries."""

    def __init__(self, gamma_p: float = 5.0, abandon: bool = True) -> None:
        if gamma_p <= 0:
            raise ValueError("gamma_p must be positive")
        self.abandons = switch(abandon, "abandon")
        self._gamma_p = gamma_p
        self._estimator = Estimator()
        self._last = self._index = self._landed = 0
        self._v = 0.0

    def _gains(self, situation: Situation) -> list[float]:
        ladder = situation.bitrates_bps
        return [self._v * (log(rate / ladder[0]) + self._gamma_p) - situation.buffer_s for rate in ladder]

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        ladder, segment_s, index = situation.bitrates_bps, situation.segment_s, situation.index
        if index - self._index not in (0, 1):
            self._landed = index
        self._index = index
        # The buffer that it aims for is small near the start, after a seek, and near the end.
        aim_s = segment_s * max(min(index - self._landed, situation.remaining) / 2, _MIN_SEGMENTS)
        self._v = (min(situation.capacity_s, aim_s) - segment_s) / (log(ladder[-1] / ladder[0]) + self._gamma_p)
        scores = [gain / rate for gain, rate in zip(self._gains(situation), ladder, strict=True)]
        rung = scores.index(max(scores))
        self._estimator.update(situation)
        carried = self._estimator.fitting_rung(situation, self._estimator.throughput_bps)
        self._last = min(rung, max(self._last, carried + 1))
        return self._last

    def abandon(self, situation: Situation, progress: Progress) -> bool:
        ladder, gains = situation.bitrates_bps, self._gains(situation)
        staying = gains[progress.rung] / progress.left_bytes
        sizes = [progress.size_bytes * rate / ladder[progress.rung] for rate in ladder[: progress.rung]]
        scores = [gain / size for gain, size in zip(gains, sizes, strict=False) if size < progress.left_bytes]
        if staying < 0 or not scores or max(scores) <= staying:
            return False
        self._last = scores.index(max(scores))
        return True
