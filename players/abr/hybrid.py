from collections.abc import Sequence

from players.abr import Abr, Situation, average_bps, highest_rung

_HEADROOM = 1.2
_TOP_TOLERANCE = 0.8


def next_rung(bitrates_bps: Sequence[int], rung: int, throughput_bps: float) -> int:
    """The rule itself, which the cache applies to its forecast."""
    on_top = rung == len(bitrates_bps) - 1
    if not on_top and throughput_bps >= _HEADROOM * bitrates_bps[rung + 1]:
        return rung + 1
    if throughput_bps > (_TOP_TOLERANCE if on_top else _HEADROOM) * bitrates_bps[rung]:
        return rung
    return highest_rung(bitrates_bps, throughput_bps / _HEADROOM)


class Hybrid(Abr):
    """After the Smart Cache study's player: up one rung at a time, down at once, by the mean of 10 downloads."""

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        return next_rung(situation.bitrates_bps, situation.rung, average_bps(situation.history))
