from collections.abc import Sequence
from itertools import accumulate

from players.abr import Abr, Situation, harmonic_mean_bps, highest_rung

_CAUTION = 4**0.99
"""V, for a horizon of four segments."""
_STEP = 2 * _CAUTION
_STEADY_BUFFER_S = 1.5
_REACTION = 2


def _onto_simplex(weights: Sequence[float]) -> list[float]:
    """The nearest weights that add up to 1 with none below 0."""
    ranked = sorted(weights, reverse=True)
    shift = max((total - 1) / count for count, total in enumerate(accumulate(ranked), 1))
    return [max(each - shift, 0.0) for each in weights]


class L2a(Abr):
    """L2A-LL (Karagkioules et al.): it learns a weight for each rung. Not checked against dash.js."""

    def __init__(self) -> None:
        self._weights: list[float] = []
        self._debt = _CAUTION
        """Q, which grows while downloads take longer than their segments last."""

    def choose(self, situation: Situation) -> int:
        ladder, live = situation.bitrates_bps, situation.live
        if len(self._weights) != len(ladder):
            rung = highest_rung(ladder, harmonic_mean_bps(situation.history, 3))
            # With a target below that level the buffer would never reach it.
            if situation.history and situation.buffer_s >= min(
                _STEADY_BUFFER_S, live.target_s / 2 if live else _STEADY_BUFFER_S
            ):
                self._weights, self._debt = [float(at == rung) for at in range(len(ladder))], _CAUTION
            return rung
        throughput_bps, segment_s, speed = (
            situation.history[-1].throughput_bps,
            situation.segment_s,
            live.rate if live else 1.0,
        )
        loads, old = [speed * rate / throughput_bps for rate in ladder], self._weights
        pull = segment_s * (self._debt + _CAUTION) / (2 * _STEP)
        new = self._weights = _onto_simplex(
            [w + pull * (-load if load > 1 else load) for w, load in zip(old, loads, strict=True)]
        )
        foreseen = sum(load * (2 * after - before) for load, after, before in zip(loads, new, old, strict=True))
        self._debt = max(self._debt + segment_s * (foreseen - 1), 0.0)
        wanted_bps = sum(rate * weight for rate, weight in zip(ladder, new, strict=True))
        rung = min(range(len(ladder)), key=lambda at: abs(ladder[at] - wanted_bps))
        if rung > situation.rung and ladder[situation.rung + 1] <= throughput_bps:
            rung = situation.rung + 1
        if ladder[rung] >= throughput_bps:
            self._debt = _REACTION * max(_CAUTION, self._debt)
        return rung
