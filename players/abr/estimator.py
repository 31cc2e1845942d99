"""The estimates of throughput and latency that `ewma` and `bola_u` share.

Each is kept as two exponentially weighted averages, a quick one and a slow one, and the more cautious of the two is
used. Latency here is the wait for the first byte, and throughput leaves that wait out.

Source: the simulator Sabre (Spiteri, Sitaraman and Sparacio, "From Theory to Practice: Improving Bitrate Adaptation in
the DASH Reference Player").
"""

from collections.abc import Sequence

from players.abr import Download, Situation, highest_rung

_HALF_LIVES_S = (3.0, 8.0)


class _Average:
    """An exponentially weighted average, corrected for having started from zero."""

    def __init__(self, half_life_s: float) -> None:
        self._half_life_s = half_life_s
        self._sum = 0.0
        self._weight = 0.0

    def add(self, value: float, time_s: float) -> None:
        kept = 0.5 ** (time_s / self._half_life_s)
        self._sum = kept * self._sum + (1 - kept) * value
        self._weight = kept * self._weight + 1 - kept

    @property
    def value(self) -> float:
        return self._sum / self._weight


class Estimator:
    """Estimates one viewer's throughput and latency from their downloads."""

    def __init__(self) -> None:
        self._history: Sequence[Download] | None = None
        self.throughput_bps = 0.0
        self.latency_s = 0.0

    def update(self, situation: Situation) -> None:
        """Takes in the downloads that are new. A cache that models a viewer may hand it another history each time."""
        history = situation.history
        if history is not self._history:
            self._history = history
            self._count = 0
            self._rates = [_Average(half_life_s) for half_life_s in _HALF_LIVES_S]
            self._latencies = [_Average(half_life_s) for half_life_s in _HALF_LIVES_S]
        for download in history[self._count :]:
            transfer_s = max(download.latency_s - download.first_byte_s, 1e-6)
            for rate, latency in zip(self._rates, self._latencies, strict=True):
                rate.add(8 * download.size_bytes / transfer_s, transfer_s)
                latency.add(download.first_byte_s, situation.segment_s)
        self._count = len(history)
        self.throughput_bps = min(each.value for each in self._rates)
        self.latency_s = max(each.value for each in self._latencies)

    def fitting_rung(self, situation: Situation, rate_bps: float) -> int:
        """Returns the highest rung whose segment would arrive at this rate within its own length."""
        return highest_rung(situation.bitrates_bps, rate_bps * (1 - self.latency_s / situation.segment_s))
