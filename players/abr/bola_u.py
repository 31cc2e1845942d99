"""BOLA-U: the rule of `bola`, with three additions.

1. The buffer that it aims for, and so V, is small near the start, after a seek, and near the end.
2. It climbs at most one rung past what the estimated throughput carries.
3. It abandons a download if a lower rung scores more for each byte than the rest of this one does.

Source: the rule `bola` of the simulator Sabre (Spiteri, Sitaraman and Sparacio, "From Theory to Practice: Improving
Bitrate Adaptation in the DASH Reference Player"). It has been run beside that code: see
docs/measurements.md#the-abrs-beside-sabre.
"""

from math import log

from players.abr import Abr, Progress, Situation, switch
from players.abr.estimator import Estimator

_MIN_SEGMENTS = 3
"""The smallest buffer that it aims for, as in Sabre."""


class BolaU(Abr):
    """BOLA-U (Spiteri et al.) as in Sabre: BOLA that climbs at most one rung past what the throughput carries."""

    def __init__(self, gamma_p: float = 5.0, abandon: bool = True) -> None:
        """`gamma_p` is as for `bola`. With `abandon` off, it finishes every download."""
        if gamma_p <= 0:
            raise ValueError("gamma_p must be positive")
        self.abandons = switch(abandon, "abandon")
        self._gamma_p = gamma_p
        self._estimator = Estimator()
        self._last_rung = 0
        self._last_index = 0
        self._landed_index = 0  # The segment at which playback began, or at which the last seek landed.
        self._v = 0.0

    def _gains(self, situation: Situation) -> list[float]:
        """Returns for each rung the numerator of BOLA's score, in seconds."""
        ladder = situation.bitrates_bps
        return [self._v * (log(rate / ladder[0]) + self._gamma_p) - situation.buffer_s for rate in ladder]

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        ladder = situation.bitrates_bps
        segment_s = situation.segment_s
        has_sought = situation.index - self._last_index not in (0, 1)
        if has_sought:
            self._landed_index = situation.index
        self._last_index = situation.index

        segments_to_nearer_end = min(situation.index - self._landed_index, situation.remaining)
        aim_s = segment_s * max(segments_to_nearer_end / 2, _MIN_SEGMENTS)
        self._v = (min(situation.capacity_s, aim_s) - segment_s) / (log(ladder[-1] / ladder[0]) + self._gamma_p)
        scores = [gain / rate for gain, rate in zip(self._gains(situation), ladder, strict=True)]
        by_buffer = scores.index(max(scores))

        self._estimator.update(situation)
        by_throughput = self._estimator.fitting_rung(situation, self._estimator.throughput_bps)
        self._last_rung = min(by_buffer, max(self._last_rung, by_throughput + 1))
        return self._last_rung

    def abandon(self, situation: Situation, progress: Progress) -> bool:
        ladder = situation.bitrates_bps
        gains = self._gains(situation)
        score_of_staying = gains[progress.rung] / progress.left_bytes
        # Only a rung whose whole segment is smaller than the rest of this one is worth a new request.
        scores = []
        for rung in range(progress.rung):
            size_bytes = progress.size_bytes * ladder[rung] / ladder[progress.rung]
            if size_bytes < progress.left_bytes:
                scores.append(gains[rung] / size_bytes)
        if score_of_staying < 0 or not scores or max(scores) <= score_of_staying:
            return False
        self._last_rung = scores.index(max(scores))
        return True
