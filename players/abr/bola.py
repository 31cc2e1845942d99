from math import log

from players.abr import Abr, Situation


class Bola(Abr):
    """BOLA-BASIC (Spiteri et al.): the most utility per bit, against the buffer level."""

    def __init__(self, gamma_p: float = 5.0) -> None:
        if gamma_p <= 0:
            raise ValueError("gamma_p must be positive")
        self._gamma_p = gamma_p

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        level = situation.buffer_s / situation.segment_s
        v = max(situation.capacity_s / situation.segment_s - 1, 0) / (log(ladder[-1] / ladder[0]) + self._gamma_p)
        scores = [(v * (log(rate / ladder[0]) + self._gamma_p) - level) / rate for rate in ladder]
        return scores.index(max(scores))
