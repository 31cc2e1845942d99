"""The estimates of throughput and latency that Sabre's rules share (Spiteri, Sitaraman and Sparacio)."""

from collections.abc import Sequence

from players.abr import Download, Situation, highest_rung

_HALF_LIVES_S = (3.0, 8.0)


class _Average:
    """Exponentially weighted, and corrected for having started from zero."""

    def __init__(self, half_life_s: float) -> None:
        self._half_life_s = half_life_s
        self._sum = self._weight = 0.0

    def add(self, value: float, time_s: float) -> None:
        kept = 0.5 ** (time_s / self._half_life_s)
        self._sum, self._weight = kept * self._sum + (1 - kept) * value, kept * self._weight + 1 - kept

    @property
    def value(self) -> float:
        return self._sum / self._weight


class Estimator:
    """Of a quick and a slow average, it takes the more cautious."""

    def __init__(self) -> None:
        self._seen: Sequence[Download] | None = None
        self.throughput_bps = self.latency_s = 0.0

    def update(self, situation: Situation) -> None:
        """Takes in the downloads that are new. A cache that models a viewer may hand it another history each time."""
        history = situation.history
        if history is not self._seen:
            self._seen, self._count = history, 0
            self._rates, self._latencies = ([_Average(each) for each in _HALF_LIVES_S] for _ in range(2))
        for download in history[self._count :]:
            transfer_s = max(download.latency_s - download.first_byte_s, 1e-6)
            for rate, latency in zip(self._rates, self._latencies, strict=True):
                rate.add(8 * download.size_bytes / transfer_s, transfer_s)
                latency.add(download.first_byte_s, situation.segment_s)
        self._count = len(history)
        self.throughput_bps = min(each.value for each in self._rates)
        self.latency_s = max(each.value for each in self._latencies)

    def fitting_rung(self, situation: Situation, rate_bps: float) -> int:
        """The highest whose segment would arrive within its own length."""
        return highest_rung(situation.bitrates_bps, rate_bps * (1 - self.latency_s / situation.segment_s))
