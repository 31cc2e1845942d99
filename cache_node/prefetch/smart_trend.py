"""The prefetch policy `smart-trend`: `smart`, whose forecast is a smoothed level plus a smoothed trend.

It follows the code that Kiani Mehr and Medhi published, where `smart` follows their paper. See
docs/papers/smart-cache.md.
"""

from cache_node.knowledge.forecast import Forecaster, TrendForecaster
from cache_node.prefetch.smart import Smart


class SmartTrend(Smart):
    """`smart` with the forecast of the authors' published code, which adds a trend to the paper's equation 2."""

    def __init__(self, alpha: float = 0.8, beta: float = 0.2) -> None:
        """`alpha` smooths the level and `beta` the trend. The defaults are the authors' values.

        The key `cache.alpha` is not read.
        """
        if not (0 <= alpha <= 1 and 0 <= beta <= 1):
            raise ValueError("alpha and beta must be from 0 to 1")
        self._alpha = alpha
        self._beta = beta

    def forecaster(self, alpha: float) -> Forecaster:
        return TrendForecaster(self._alpha, self._beta)
