from collections.abc import Sequence

from dashcore.learnt import Learnt, in_minutes, in_rungs
from players.abr import Abr, Situation, harmonic_mean_bps


class LearntAbr(Abr, Learnt):
    """An ABR to be trained. Its action is the rung."""

    def action_count(self, rungs: int) -> int:
        return rungs

    def observe(self, subject: Situation) -> Sequence[float]:
        """The last rung, the last throughput, the mean of the last five, the buffer, and the video left to fetch."""
        ladder, history = subject.bitrates_bps, subject.history
        rates_bps = ladder[subject.rung], harmonic_mean_bps(history, 1), harmonic_mean_bps(history)
        times_s = subject.buffer_s, subject.remaining * subject.segment_s
        return [*(in_rungs(each, ladder) for each in rates_bps), *map(in_minutes, times_s)]

    def choose(self, situation: Situation) -> int:
        return self.decide(situation, None)
