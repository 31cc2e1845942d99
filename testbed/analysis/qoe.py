"""Models of the quality of experience."""

import math
import statistics
from collections.abc import Sequence
from itertools import pairwise

LINEAR_STALL_COST, LFBM_STALL_COST = 4.3, 2.14


def _per_segment(qualities: Sequence[float], stall_s: float, stall_cost: float) -> float:
    changes = sum(abs(after - before) for before, after in pairwise(qualities))
    return (sum(qualities) - stall_cost * stall_s - changes) / len(qualities)


def linear(bitrates_bps: Sequence[float], stall_s: float) -> float:
    """QoE_lin of Pensieve (Mao et al.), after MPC (Yin et al.): quality is the bitrate in Mbit/s."""
    return _per_segment([rate / 1e6 for rate in bitrates_bps], stall_s, LINEAR_STALL_COST)


def logarithmic(bitrates_bps: Sequence[float], lowest_bps: float, stall_s: float, stall_cost: float = 2.66) -> float:
    """QoE_log of Pensieve."""
    return _per_segment([math.log(rate / lowest_bps) for rate in bitrates_bps], stall_s, stall_cost)


def mos(levels: Sequence[float], stalls_s: Sequence[float], played_s: float) -> float:
    """Equations 7 and 8 of Coutinho et al. `levels` are q / q_max, with q counting rungs from 1."""
    freezes = 0.0
    if stalls_s:
        frequency, mean_s = len(stalls_s) / played_s, statistics.fmean(stalls_s)
        freezes = 7 / 8 * max(math.log(frequency) / 6 + 1, 0) + 1 / 8 * min(mean_s, 15) / 15
    mean = statistics.fmean(levels)
    spread = math.sqrt(statistics.fmean([(level - mean) ** 2 for level in levels]))
    return 5.67 * mean - 6.72 * spread - 4.95 * freezes + 0.17


def jain(shares: Sequence[float]) -> float:
    """1 when all are equal, 1/n when one has everything."""
    return sum(shares) ** 2 / (len(shares) * sum(share * share for share in shares))
