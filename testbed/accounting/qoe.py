"""Models of the quality of experience (QoE).

docs/metrics.md shows each model's docstring from its second paragraph on.
"""

import math
import statistics
from collections.abc import Container, Sequence
from itertools import pairwise
from typing import NamedTuple


class StallCosts(NamedTuple):
    """What a second of stall costs in the linear and in the logarithmic QoE.

    None stands for the quality of the title's top rung, which is how Mao et al. chose theirs. With less, a player
    could gain more from a high rung than it loses by the stalls that the rung causes.
    """

    linear: float | None = None
    logarithmic: float | None = None


PENSIEVE_STALL_COSTS = StallCosts(4.3, 2.66)
"""Those of Pensieve's ladder, from 0.3 to 4.3 Mbit/s. Result folders of releases 0.1 and 0.2 were scored with them."""
LFBM_STALL_COST = 2.14
"""That of the LFBM paper, in the logarithmic QoE."""


def changes(values: Sequence[float], title_starts: Container[int] = ()) -> list[float]:
    """Returns how far each segment's value is from the last one's. In a feed, a title's first segment is left out."""
    pairs = enumerate(pairwise(values), 1)
    return [abs(after - before) for position, (before, after) in pairs if position not in title_starts]


def _per_segment(qualities: Sequence[float], stall_s: float, stall_cost: float, title_starts: Container[int]) -> float:
    """Returns the quality less the costs of stalls and of changes in quality, for each segment."""
    return (sum(qualities) - stall_cost * stall_s - sum(changes(qualities, title_starts))) / len(qualities)


def linear(
    bitrates_bps: Sequence[float], stall_s: float, stall_cost: float, title_starts: Container[int] = ()
) -> float:
    """Returns QoE_lin of Pensieve (Mao et al.), after MPC (Yin et al.). Quality is the bitrate in Mbit/s.

    `qoe_lin = (Σ R - Σ |ΔR| - c · stall seconds) / segments`

    This is the QoE of MPC (Yin et al.), without the start-up. R is a played segment's bitrate in Mbit/s, and ΔR its
    change from the one before. The cost c is the R of the top rung, so a second of stall costs as much as a segment of
    that rung gains. That is how Pensieve (Mao et al.) came to its 4.3. A scenario's table `qoe` sets another cost.
    """
    return _per_segment([rate / 1e6 for rate in bitrates_bps], stall_s, stall_cost, title_starts)


def logarithmic(
    bitrates_bps: Sequence[float],
    lowest_bps: float,
    stall_s: float,
    stall_cost: float,
    title_starts: Container[int] = (),
) -> float:
    """Returns QoE_log of Pensieve. Quality is the logarithm of the bitrate over the lowest one.

    `qoe_log` is `qoe_lin` with ln(R / lowest R) in the place of each R, also in the cost of a stall, which gives
    Pensieve's 2.66 on its ladder. For a ladder of one rung it is zero, unless the scenario sets a cost.
    """
    return _per_segment([math.log(rate / lowest_bps) for rate in bitrates_bps], stall_s, stall_cost, title_starts)


def mos(levels: Sequence[float], stalls_s: Sequence[float], played_s: float) -> float:
    """Estimates a mean opinion score. `levels` are the segments' q.

    `mos = 5.67 · mean(q) - 6.72 · sd(q) - 4.95 F + 0.17`

    `F = 7/8 · max(ln(φ) / 6 + 1, 0) + 1/8 · min(ψ, 15) / 15`

    These are equations 7 and 8 of Coutinho et al. (docs/papers/jit.md). q is the rung, counted from 1, over the number
    of rungs. φ is the stalls for each second of video, and ψ their mean length in seconds. F is 0 with no stall. The
    paper's logarithm has no base, and we take the natural one. The result is not clipped to the range from 1 to 5.
    """
    freezes = 0.0
    if stalls_s:
        frequency = len(stalls_s) / played_s
        mean_s = statistics.fmean(stalls_s)
        freezes = 7 / 8 * max(math.log(frequency) / 6 + 1, 0) + 1 / 8 * min(mean_s, 15) / 15
    mean = statistics.fmean(levels)
    spread = math.sqrt(statistics.fmean([(level - mean) ** 2 for level in levels]))
    return 5.67 * mean - 6.72 * spread - 4.95 * freezes + 0.17


def twitch(
    segments: Sequence[tuple[float, float, float, float]], lowest_bps: float, top_bps: float, stall_s: float
) -> float:
    """Returns a live session's QoE. Each segment is its bitrate, its length, the live latency and the playback rate.

    `qoe_twitch = Σ (p R - g L - R_min |1 - v|) - R_max · stall seconds - 0.02 Σ |ΔR|`

    This is the QoE of Twitch's challenge at MMSys 2020, with its constants. R is in kbit/s, p is the segment's length,
    L the live latency and v the playback rate. g is 0.005 up to a latency of 1.1 s, and 0.01 above. The challenge has a
    higher cost for large switches, but does not say which are large, so that cost is left out.
    """
    gains = []
    for rate_bps, length_s, latency_s, speed in segments:
        latency_cost = 0.005 if latency_s <= 1.1 else 0.01
        gains.append(length_s * rate_bps / 1e3 - latency_cost * latency_s - lowest_bps / 1e3 * abs(1 - speed))
    changed_bps = sum(abs(after[0] - before[0]) for before, after in pairwise(segments))
    return sum(gains) - top_bps / 1e3 * stall_s - 0.02 * changed_bps / 1e3


def jain(shares: Sequence[float]) -> float:
    """Returns Jain's fairness index, which is 1 when all shares are equal, and 1/n when one has everything."""
    return sum(shares) ** 2 / (len(shares) * sum(share * share for share in shares))
