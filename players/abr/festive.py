"""FESTIVE, which is made for players that share a link.

1. It estimates the throughput as the harmonic mean of the last `samples` downloads.
2. It works out a reference rung. That is one step down if the present rung needs more than 85 % of the estimate. It is
   one step up if the next rung needs no more than that, and the player has waited long enough. On the k-th rung it
   waits for k segments, so that players on low rungs climb sooner.
3. It moves to the reference only if the gain in efficiency outweighs the cost of another switch.
4. It makes its requests at random buffer levels, so that players do not fall into step.

Source: Jiang et al., "Improving Fairness, Efficiency, and Stability in HTTP-based Adaptive Video Streaming with
FESTIVE". It has not been compared with the authors' code.
"""

from itertools import pairwise
from random import Random

from players.abr import Abr, Situation, harmonic_mean_bps

_SAFETY = 0.85
_EFFICIENCY_WEIGHT = 12
_STABILITY_WINDOW_S = 20
"""Switches count against stability for this long."""
_MAX_DOWNLOADS_SEARCHED = 64
"""Switches are looked for among this many downloads. It is our choice."""


class Festive(Abr):
    """FESTIVE (Jiang et al.): gradual, delayed switches, and requests at randomised buffer levels."""

    def __init__(self, samples: int = 20) -> None:
        """`samples` is how many downloads the estimate rests on. It stays on the lowest rung until it has that many."""
        if samples < 1:
            raise ValueError("samples must be positive")
        self._samples = int(samples)

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        history = situation.history
        rung = situation.rung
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
        recent = pairwise(history[-_MAX_DOWNLOADS_SEARCHED:])
        switches = sum(before.rung != after.rung and after.finished_s > since_s for before, after in recent)

        def cost(candidate: int) -> float:
            instability = 2**switches
            if candidate != rung:
                instability += 1
            inefficiency = abs(ladder[candidate] / min(estimate_bps, ladder[reference]) - 1)
            return float(instability + _EFFICIENCY_WEIGHT * inefficiency)

        return min(rung, reference, key=cost)

    def request_level_s(self, capacity_s: float, segment_s: float, random: Random) -> float:
        return capacity_s - segment_s - random.uniform(0, min(2 * segment_s, (capacity_s - segment_s) / 2))
