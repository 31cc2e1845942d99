"""The base of an ABR that is trained. It describes a situation as numbers, and a model turns those into a rung.

The choice of numbers is our own.
"""

from collections.abc import Sequence

from dashcore.learnt import Learnt, in_minutes, in_rungs
from players.abr import Abr, Situation, harmonic_mean_bps


class LearntAbr(Abr, Learnt):
    """An ABR to be trained. Its action is the rung."""

    def action_count(self, rungs: int) -> int:
        """Returns how many actions there are, counted from 0: one for each rung."""
        return rungs

    def observe(self, subject: Situation) -> Sequence[float]:
        """The last rung, the last throughput, the mean of the last five, the buffer, and the video left to fetch."""
        ladder = subject.bitrates_bps
        return [
            in_rungs(ladder[subject.rung], ladder),
            in_rungs(harmonic_mean_bps(subject.history, 1), ladder),
            in_rungs(harmonic_mean_bps(subject.history), ladder),
            in_minutes(subject.buffer_s),
            in_minutes(subject.remaining * subject.segment_s),
        ]

    def choose(self, situation: Situation) -> int:
        return self.decide(situation, None)
