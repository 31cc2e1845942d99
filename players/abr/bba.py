"""BBA-0, which chooses by the buffer alone.

The buffer level maps to a rate: the lowest bitrate within the reservoir, the highest above the cushion, and a straight
line in between. The rung changes only when that rate passes the bitrate of a neighbouring rung, which keeps it from
flapping.

Source: Huang et al., "A Buffer-Based Approach to Rate Adaptation". It has not been compared with the authors' code.
"""

from bisect import bisect_left, bisect_right

from players.abr import Abr, Situation


class Bba(Abr):
    """BBA-0 (Huang et al.): the buffer level alone sets the rate."""

    def __init__(self, reservoir: float = 0.375, cushion: float = 0.525) -> None:
        """`reservoir` and `cushion` are shares of the buffer level at which requests pause.

        The defaults are the paper's 90 s and 126 s out of 240 s.
        """
        if reservoir < 0 or cushion <= 0 or reservoir + cushion > 1:
            raise ValueError("reservoir and cushion are shares of the buffer, and add up to 1 at most")
        self._reservoir = reservoir
        self._cushion = cushion

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        rung = situation.rung
        top = len(ladder) - 1
        full_s = max(situation.capacity_s - situation.segment_s, situation.segment_s)
        filled = (situation.buffer_s / full_s - self._reservoir) / self._cushion
        if filled <= 0:
            return 0
        if filled >= 1:
            return top
        mapped_bps = ladder[0] + filled * (ladder[top] - ladder[0])
        if mapped_bps >= ladder[min(rung + 1, top)]:
            # Up, to the highest rung below that rate.
            return max(bisect_left(ladder, mapped_bps) - 1, 0)
        if mapped_bps <= ladder[max(rung - 1, 0)]:
            # Down, to the lowest rung above it.
            return min(bisect_right(ladder, mapped_bps), top)
        return rung
