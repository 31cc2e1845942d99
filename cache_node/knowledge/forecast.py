"""Forecasts of a client's throughput, by exponential smoothing of what it reports.

From Kiani Mehr and Medhi, "QoE Performance for DASH Videos in a Smart Cache Environment", and from their code.
"""


class Forecaster:
    """The throughput that a client will report next: equations 2 and 3 of the Smart Cache paper."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha
        self._smoothed_bps: float | None = None

    def first(self, size_bytes: int, to_cache_s: float, at_cache_s: float) -> float:
        """Equation 3, for a client that has measured nothing yet. As in Algorithm 1, smoothing then starts from 0."""
        self._smoothed_bps = 0.0
        return 8 * size_bytes / max(to_cache_s + at_cache_s, 1e-6)

    def update(self, average_bps: float) -> float:
        """Equation 2. A session that is first seen in mid-stream starts from its own report."""
        previous_bps = average_bps if self._smoothed_bps is None else self._smoothed_bps
        self._smoothed_bps = self._alpha * average_bps + (1 - self._alpha) * previous_bps
        return self._smoothed_bps


class TrendForecaster(Forecaster):
    """The forecast of the Smart Cache authors' code of 2017: a smoothed level, plus a smoothed trend.

    When the reports collapse, the trend turns negative, and the forecast stays too low for several segments.
    """

    def __init__(self, alpha: float, beta: float) -> None:
        super().__init__(alpha)
        self._beta = beta
        self._trend_bps = 0.0

    def update(self, average_bps: float) -> float:
        previous_bps = average_bps if self._smoothed_bps is None else self._smoothed_bps
        level_bps = previous_bps + self._alpha * (average_bps - previous_bps)
        self._trend_bps += self._beta * (level_bps - previous_bps)
        self._smoothed_bps = level_bps + self._trend_bps
        return max(self._smoothed_bps, 0.0)
