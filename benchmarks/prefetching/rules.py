"""Viewers for the benchmark: built-in ABRs with other parameters, and rules that the package does not have."""

import math
import statistics

from players.abr import Abr, Situation, average_bps, harmonic_mean_bps, highest_rung
from players.abr.bb import BufferBased
from players.abr.bba import Bba
from players.abr.bola import Bola
from players.abr.bola_u import BolaU
from players.abr.festive import Festive
from players.abr.mpc import RobustMpc
from players.abr.throughput import Throughput

# The design half.


class ShortMpc(RobustMpc):
    def __init__(self) -> None:
        super().__init__(horizon=3)


class SteepBola(Bola):
    def __init__(self) -> None:
        super().__init__(gamma_p=2.0)


class LastSample(Abr):
    """Takes three quarters of the last download's throughput."""

    def choose(self, situation: Situation) -> int:
        return highest_rung(situation.bitrates_bps, 0.75 * harmonic_mean_bps(situation.history, 1))


class Aimd(Abr):
    """Goes up by one rung after a quick download, and down to half the bitrate after a slow one."""

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        rung = situation.rung
        last_bps = harmonic_mean_bps(situation.history, 1)
        if last_bps < ladder[rung]:
            return highest_rung(ladder, ladder[rung] / 2)
        if last_bps > 2 * ladder[rung]:
            return min(rung + 1, highest_rung(ladder, last_bps / 1.5))
        return rung


class Scaled(Abr):
    """Takes the throughput, times a factor that grows with the buffer."""

    def choose(self, situation: Situation) -> int:
        factor = 0.3 + situation.buffer_s / situation.capacity_s
        return highest_rung(situation.bitrates_bps, factor * average_bps(situation.history, 4))


class Timid(Throughput):
    def __init__(self) -> None:
        super().__init__(samples=8, safety=0.6)


class EarlyBba(Bba):
    def __init__(self) -> None:
        super().__init__(reservoir=0.15, cushion=0.6)


class WideBb(BufferBased):
    def __init__(self) -> None:
        super().__init__(reservoir_s=8.0, cushion_s=14.0)


class Guarded(Abr):
    """Takes 70 % of the median throughput. It does not climb on a short buffer, nor fall on a long one."""

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        median_bps = statistics.median(each.throughput_bps for each in situation.history[-7:])
        wanted = highest_rung(situation.bitrates_bps, 0.7 * median_bps)
        filled = situation.buffer_s / situation.capacity_s
        held = filled < 0.25 if wanted > situation.rung else filled > 0.6
        return situation.rung if held else wanted


class Patient(Abr):
    """Goes up by two rungs once it has stayed on one for two segments, and down at once."""

    def choose(self, situation: Situation) -> int:
        history = situation.history
        rung = situation.rung
        wanted = highest_rung(situation.bitrates_bps, 0.85 * average_bps(history, 3))
        settled = len(history) > 1 and history[-2].rung == rung
        return min(wanted, rung + 2 if settled else rung)


class Controller(Abr):
    """Holds the buffer at 60 % of its capacity, with a proportional and integral controller."""

    def __init__(self) -> None:
        self._integral = 0.0

    def choose(self, situation: Situation) -> int:
        error = situation.buffer_s / situation.capacity_s - 0.6
        self._integral = min(max(self._integral + 0.1 * error, -0.2), 0.2)
        wanted_bps = harmonic_mean_bps(situation.history, 6) * (0.9 + error + self._integral)
        return highest_rung(situation.bitrates_bps, wanted_bps)


# The test half.


class QuickFestive(Festive):
    def __init__(self) -> None:
        super().__init__(samples=4)


class SteepBolaU(BolaU):
    def __init__(self) -> None:
        super().__init__(gamma_p=2.5)


class Lazy(Abr):
    """Decides anew only at every fourth segment, or when its buffer is nearly empty."""

    def choose(self, situation: Situation) -> int:
        if len(situation.history) % 4 != 1 and situation.buffer_s > situation.segment_s:
            return situation.rung
        return highest_rung(situation.bitrates_bps, 0.8 * average_bps(situation.history, 6))


class Worst(Abr):
    """Takes the slowest of the last six downloads, with no margin."""

    def choose(self, situation: Situation) -> int:
        rates_bps = [each.throughput_bps for each in situation.history[-6:]]
        return highest_rung(situation.bitrates_bps, min(rates_bps, default=0))


class Dicey(Abr):
    """Takes 80 % of the geometric mean throughput, but one time in twelve a rung lower."""

    def choose(self, situation: Situation) -> int:
        logs = [math.log(each.throughput_bps) for each in situation.history[-4:]] or [0]
        rung = highest_rung(situation.bitrates_bps, 0.8 * math.exp(statistics.fmean(logs)))
        if self.random.random() < 1 / 12:
            return max(rung - 1, 0)
        return rung


class Zoned(Abr):
    """By the buffer's zone, it flees to the lowest rung, steps down, stays, or steps up if the throughput allows."""

    def choose(self, situation: Situation) -> int:
        filled = situation.buffer_s / situation.capacity_s
        rung = situation.rung
        carried = highest_rung(situation.bitrates_bps, harmonic_mean_bps(situation.history, 3))
        if filled < 0.1:
            return 0
        if filled < 0.3 and carried <= rung:
            return max(rung - 1, 0)
        if filled > 0.5 and carried > rung:
            return rung + 1
        return rung


class Capped(Abr):
    """Goes by the throughput, but has a small screen and never takes the top quarter of the ladder."""

    def choose(self, situation: Situation) -> int:
        ladder = situation.bitrates_bps
        return min(highest_rung(ladder, 0.75 * average_bps(situation.history, 5)), 3 * len(ladder) // 4 - 1)
