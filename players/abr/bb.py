"""The buffer-based baseline of Pensieve.

Up to `reservoir_s` of buffer it takes the lowest rung, and from `reservoir_s + cushion_s` the highest. In between, the
rung's number rises in a straight line with the buffer. The first segment is asked for at the second lowest rung.

Source: Mao et al., "Neural Adaptive Video Streaming with Pensieve". It follows the rule in their `test/bb.py`, and is
tested on worked cases, but has not been run beside that code.
"""

from players.abr import Abr, Situation


class BufferBased(Abr):
    """The buffer-based baseline of Pensieve (Mao et al.): the buffer maps to a rung's number, and not to a rate."""

    def __init__(self, reservoir_s: float = 5.0, cushion_s: float = 10.0) -> None:
        """`reservoir_s` and `cushion_s` are seconds of buffer."""
        if reservoir_s < 0 or cushion_s <= 0:
            raise ValueError("reservoir_s must not be negative, and cushion_s must be positive")
        self._reservoir_s = reservoir_s
        self._cushion_s = cushion_s

    def choose(self, situation: Situation) -> int:
        top = len(situation.bitrates_bps) - 1
        if not situation.history:
            return min(1, top)
        rung = int(top * (situation.buffer_s - self._reservoir_s) / self._cushion_s)
        return min(max(rung, 0), top)
