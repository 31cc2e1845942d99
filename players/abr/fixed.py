"""No adaptation: the same rung for every segment. It is our own baseline, which takes the ABR out of an experiment."""

from players.abr import Abr, Situation


class Fixed(Abr):
    """Always one rung: 0 is the lowest, -1 the highest."""

    def __init__(self, rung: int = 0) -> None:
        """`rung` is counted from 0 for the lowest, or from -1 for the highest."""
        if not isinstance(rung, int):
            raise ValueError("rung must be a whole number")
        self._rung = rung

    def choose(self, situation: Situation) -> int:
        if self._rung < 0:
            return len(situation.bitrates_bps) + self._rung
        return self._rung
