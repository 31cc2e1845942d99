"""The default ABR, which climbs slowly and falls at once.

It starts on the lowest rung, and estimates the throughput as bits over seconds for the last 10 downloads. It goes up
one rung if the estimate is at least 1.2 times that rung's bitrate. It stays while the estimate is above 1.2 times the
present bitrate, or 0.8 times on the top rung. Otherwise it falls to the highest rung within the estimate over 1.2.

Source: the player of the Smart Cache study (Kiani Mehr and Medhi, "QoE Performance for DASH Videos in a Smart Cache
Environment"). docs/papers/smart-cache.md lists what we assume, and `hybrid-2017` is nearer to the code of its authors.
"""

from collections.abc import Sequence

from players.abr import Abr, Situation, average_bps, highest_rung

_HEADROOM = 1.2
_TOP_TOLERANCE = 0.8


def next_rung(bitrates_bps: Sequence[int], rung: int, throughput_bps: float) -> int:
    """Returns the rung that follows this one at a throughput. The cache applies this to its forecast too."""
    on_top = rung == len(bitrates_bps) - 1
    if not on_top and throughput_bps >= _HEADROOM * bitrates_bps[rung + 1]:
        return rung + 1
    factor_to_stay = _TOP_TOLERANCE if on_top else _HEADROOM
    if throughput_bps > factor_to_stay * bitrates_bps[rung]:
        return rung
    return highest_rung(bitrates_bps, throughput_bps / _HEADROOM)


class Hybrid(Abr):
    """After the Smart Cache study's player: up one rung at a time, down at once, by the mean of 10 downloads."""

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        return next_rung(situation.bitrates_bps, situation.rung, average_bps(situation.history))
