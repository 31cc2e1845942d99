"""The player that the Smart Cache study's authors published in 2017.

It chooses as `hybrid` does, with two differences that show only when the throughput collapses. It never goes down by
exactly one rung, except from the top. And it pauses for whole segments, after which it makes more requests in a row.
Their player also fetches no init segments, which a scenario says with the client's key `init_segments`.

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
    """The Smart Cache authors' own player: `hybrid`, but it never drops exactly one rung, and pauses whole segments."""

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        return next_rung(situation.bitrates_bps, situation.rung, average_bps(situation.history))

    def pause_s(self, excess_s: float, segment_s: float) -> float:
        return max(math.ceil((excess_s - _ROUNDING_S) / segment_s), 1) * segment_s
