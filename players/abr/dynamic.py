"""DYNAMIC, which goes by the throughput while the buffer is short, and by the buffer once it is long.

It asks both `ewma` and `bola-u` about every segment. It turns to BOLA when the buffer is above 10 s and BOLA's rung is
no lower, and back when the buffer is below 10 s and BOLA's rung is lower. It always abandons by the rule of `ewma`.

Source: the rule `dynamic` of the simulator Sabre (Spiteri, Sitaraman and Sparacio, "From Theory to Practice: Improving
Bitrate Adaptation in the DASH Reference Player"). It has been run beside that code: see
docs/measurements.md#the-abrs-beside-sabre.
"""

from players.abr import Abr, Progress, Situation, switch
from players.abr.bola_u import BolaU
from players.abr.ewma import Ewma

_THRESHOLD_S = 10.0


class Dynamic(Abr):
    """DYNAMIC (Spiteri et al.) as in Sabre: `ewma` while the buffer is short, and `bola-u` once it is long."""

    def __init__(self, abandon: bool = True) -> None:
        """With `abandon` off, it finishes every download."""
        self.abandons = switch(abandon, "abandon")
        self._bola = BolaU()
        self._ewma = Ewma()
        self._uses_bola = False

    def choose(self, situation: Situation) -> int:
        by_buffer = self._bola.choose(situation)
        by_throughput = self._ewma.choose(situation)
        if situation.buffer_s > _THRESHOLD_S and by_buffer >= by_throughput:
            self._uses_bola = True
        elif situation.buffer_s < _THRESHOLD_S and by_buffer < by_throughput:
            self._uses_bola = False
        return by_buffer if self._uses_bola else by_throughput

    def abandon(self, situation: Situation, progress: Progress) -> bool:
        return self._ewma.abandon(situation, progress)
