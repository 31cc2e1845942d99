from players.abr import Abr, Situation


class Fixed(Abr):
    """Always one rung: 0 is the lowest, -1 the highest."""

    def __init__(self, rung: int = 0) -> None:
        if not isinstance(rung, int):
            raise ValueError("rung must be a whole number")
        self._rung = rung

    def choose(self, situation: Situation) -> int:
        return self._rung + len(situation.bitrates_bps) if self._rung < 0 else self._rung
