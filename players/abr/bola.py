"""BOLA-BASIC, which chooses by the buffer alone.

A rung's utility is the logarithm of its bitrate over the lowest. With Q segments in the buffer, it takes the rung with
the highest (V * (utility + gamma_p) - Q) / bitrate. A larger `gamma_p` puts more weight on avoiding stalls. V is set so
that the top rung's score reaches zero when the buffer has room for just one more segment.

Source: Spiteri et al., "BOLA: Near-Optimal Bitrate Adaptation for Online Videos". It follows the paper, and switches
more often than the BOLA of the authors' simulator Sabre, which is `bola-u`.
"""

from math import log

from players.abr import Abr, Situation


class Bola(Abr):
    """BOLA-BASIC (Spiteri et al.): the most utility per bit, against the buffer level."""

    def __init__(self, gamma_p: float = 5.0) -> None:
        """`gamma_p` weighs the avoidance of stalls against the utility."""
        if gamma_p <= 0:
            raise ValueError("gamma_p must be positive")
        self._gamma_p = gamma_p

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        buffered_segments = situation.buffer_s / situation.segment_s
        top_utility = log(ladder[-1] / ladder[0])
        v = max(situation.capacity_s / situation.segment_s - 1, 0) / (top_utility + self._gamma_p)
        scores = [(v * (log(rate / ladder[0]) + self._gamma_p) - buffered_segments) / rate for rate in ladder]
        return scores.index(max(scores))
