from players.abr import Abr, Progress, Situation, switch
from players.abr.bola_u import BolaU
from players.abr.ewma import Ewma

_THRESHOLD_S = 10.0


class Dynamic(Abr):
    """DYNAMIC (Spiteri et al.) as in Sabre: `ewma` while the buffer is short, and `bola-u` once it is long."""

    def __init__(self, abandon: bool = True) -> None:
        self.abandons = switch(abandon, "abandon")
        self._bola, self._ewma = BolaU(), Ewma()
        self._by_buffer = False

    def choose(self, situation: Situation) -> int:
        by_buffer, by_throughput = self._bola.choose(situation), self._ewma.choose(situation)
        if situation.buffer_s > _THRESHOLD_S and by_buffer >= by_throughput:
            self._by_buffer = True
        elif situation.buffer_s < _THRESHOLD_S and by_buffer < by_throughput:
            self._by_buffer = False
        return by_buffer if self._by_buffer else by_throughput

    def abandon(self, situation: Situation, progress: Progress) -> bool:
        return self._ewma.abandon(situation, progress)
