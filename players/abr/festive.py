from itertools import pairwise
from random import Random

from players.abr import Abr, Situation, harmonic_mean_bps

_SAFETY = 0.85
_EFFICIENCY_WEIGHT = 12
_STABILITY_WINDOW_S = 20


class Festive(Abr):
    """FESTIVE (Jiang et al.): gradual, delayed switches, and requests at randomised buffer levels."""

    def __init__(self, samples: int = 20) -> None:
        if samples < 1:
            raise ValueError("samples must be positive")
        self._samples = int(samples)

    def choose(self, situation: Situation) -> int:
        ladder, history, rung = situation.bitrates_bps, situation.history, situation.rung
        if len(history) < self._samples:
            return rung
        estimate_bps = harmonic_mean_bps(history, self._samples)
        # The k-th rung is left upward only after k segments on it.
        settled = len(history) > rung and all(each.rung == rung for each in history[-rung - 1 :])
        if ladder[rung] > _SAFETY * estimate_bps:
            reference = max(rung - 1, 0)
        elif settled and rung + 1 < len(ladder) and ladder[rung + 1] <= _SAFETY * estimate_bps:
            reference = rung + 1
        else:
            return rung
        since_s = situation.now_s - _STABILITY_WINDOW_S
        switches = sum(a.rung != b.rung and b.finished_s > since_s for a, b in pairwise(history[-64:]))

        def cost(candidate: int) -> float:
            efficiency = abs(ladder[candidate] / min(estimate_bps, ladder[reference]) - 1)
            return float(2**switches + (candidate != rung) + _EFFICIENCY_WEIGHT * efficiency)

        return min(rung, reference, key=cost)

    def request_level_s(self, capacity_s: float, segment_s: float, random: Random) -> float:
        return capacity_s - segment_s - random.uniform(0, min(2 * segment_s, (capacity_s - segment_s) / 2))
