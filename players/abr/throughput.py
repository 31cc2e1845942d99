"""The plain rate-based rule, a common baseline that follows no one paper.

It takes the highest rung within `safety` times the harmonic mean of the last `samples` throughputs, and ignores the
buffer. A harmonic mean is hardly raised by one very fast download, such as a cache hit.
"""

from players.abr import Abr, Situation, harmonic_mean_bps, highest_rung


class Throughput(Abr):
    """The highest rung within the harmonic mean of recent throughput."""

    def __init__(self, samples: int = 5, safety: float = 1.0) -> None:
        """`samples` is how many downloads count, and `safety` the share of their mean that a rung may take."""
        if samples < 1 or safety <= 0:
            raise ValueError("samples and safety must be positive")
        self._samples = int(samples)
        self._safety = safety

    def choose(self, situation: Situation) -> int:
        return highest_rung(situation.bitrates_bps, self._safety * harmonic_mean_bps(situation.history, self._samples))
