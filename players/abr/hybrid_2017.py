"""The player that the Smart Cache study's authors published in 2017.

It is `hybrid` with two differences. Where that would go down by exactly one rung, this one stays, except on the top
rung. And when its buffer is full it pauses for whole segments, after which it makes more requests in a row.

Their player falls to the lowest rung on leaving the top one, which we take for an oversight and do not copy. It also
fetches no init segments, which a scenario says with the client's key `init_segments = false`.

Source: the code that is reference 11 of Kiani Mehr and Medhi, "QoE Performance for DASH Videos in a Smart Cache
Environment".
"""

import math
from collections.abc import Sequence

from players.abr import Abr, Situation, average_bps, hybrid

_ROUNDING_S = 1e-6


def next_rung(bitrates_bps: Sequence[int], rung: int, throughput_bps: float) -> int:
    """Returns the rung that follows this one at a throughput. The cache applies this to its forecast too."""
    chosen = hybrid.next_rung(bitrates_bps, rung, throughput_bps)
    is_below_top = rung < len(bitrates_bps) - 1
    if is_below_top and chosen == rung - 1:
        return rung
    return chosen


class Hybrid2017(Abr):
    """After the Smart Cache authors' code: `hybrid`, but with no falls of one rung, and pauses of whole segments."""

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        return next_rung(situation.bitrates_bps, situation.rung, average_bps(situation.history))

    def pause_s(self, excess_s: float, segment_s: float) -> float:
        return max(math.ceil((excess_s - _ROUNDING_S) / segment_s), 1) * segment_s
