"""abr = "examples/cautious_abr.py:Cautious" """

from players.abr import Abr, Situation, harmonic_mean_bps, highest_rung


class Cautious(Abr):
    """Spends a share of the measured throughput that grows with the buffer."""

    def __init__(self, least_share: float = 0.5) -> None:
        self.least_share = least_share

    def choose(self, situation: Situation) -> int:
        filled = situation.buffer_s / situation.capacity_s
        share = self.least_share + (1 - self.least_share) * filled
        return highest_rung(situation.bitrates_bps, share * harmonic_mean_bps(situation.history))
