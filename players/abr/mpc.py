from collections.abc import Sequence

from players.abr import Abr, Download, Situation, harmonic_mean_bps

_SAMPLES = 5


def cautious_bps(history: Sequence[Download]) -> float:
    """The harmonic mean, lowered by its own worst relative error over the last five downloads."""
    error = 0.0
    for at in range(max(len(history) - _SAMPLES, 1), len(history)):
        predicted_bps = harmonic_mean_bps(history[max(at - _SAMPLES, 0) : at], _SAMPLES)
        error = max(error, abs(predicted_bps / max(history[at].throughput_bps, 1) - 1))
    return harmonic_mean_bps(history, _SAMPLES) / (1 + error)


class RobustMpc(Abr):
    """RobustMPC (Yin et al.): the first step of the path of rungs with the best linear QoE.

    A second of stall costs as much as a segment of the top rung gains. The search is exact; it skips the paths that
    cannot beat the best one so far, as 20 rungs give millions.
    """

    def __init__(self, horizon: int = 5) -> None:
        if not 1 <= horizon <= 8:
            raise ValueError("horizon must be from 1 to 8")
        self._horizon = int(horizon)

    def choose(self, situation: Situation) -> int:
        if not situation.history:
            return 0
        ladder, segment_s = situation.bitrates_bps, situation.segment_s
        top, full_s = ladder[-1], situation.capacity_s - segment_s
        per_second = cautious_bps(situation.history) / segment_s  # quality that a second of download buys
        steps = min(self._horizon, situation.remaining)
        best, choice = float("-inf"), 0

        def ceiling(left: int, rate: float, buffer_s: float) -> float:
            total = per_second * (buffer_s + (left - 1) * segment_s)
            if total > left * top or per_second > top:
                total = left * top
            return total - max(total / left - rate, 0)

        def after(rate: int, previous: int, buffer_s: float) -> tuple[float, float]:
            buffer_s -= rate / per_second
            gain = rate - abs(rate - previous) + top * min(buffer_s, 0)
            return gain, min(max(buffer_s, 0) + segment_s, max(full_s, segment_s))

        def search(left: int, previous: int, buffer_s: float, earned: float, first: int | None) -> None:
            nonlocal best, choice
            options = []
            for rung, rate in enumerate(ladder):
                gain, level_s = after(rate, previous, buffer_s)
                hope = earned + gain + (ceiling(left - 1, rate, level_s) if left > 1 else 0)
                if hope > best + 1e-6:
                    options.append((-hope, rung, gain, level_s))
            for hope, rung, gain, level_s in sorted(options):
                if -hope <= best + 1e-6:
                    break
                if left == 1:
                    best, choice = -hope, rung if first is None else first
                else:
                    search(left - 1, ladder[rung], level_s, earned + gain, rung if first is None else first)

        # Paths that hold one rung are good, and make the first bar.
        for rung, rate in enumerate(ladder):
            earned, previous, buffer_s = 0.0, ladder[situation.rung], situation.buffer_s
            for _ in range(steps):
                gain, buffer_s = after(rate, previous, buffer_s)
                earned, previous = earned + gain, rate
            if earned > best + 1e-6:
                best, choice = earned, rung
        search(steps, ladder[situation.rung], situation.buffer_s, 0.0, None)
        return choice
