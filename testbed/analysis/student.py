"""The critical values of Student's t distribution.

scipy has them too, but loading it for that would add a tenth to the time of a short run. The degrees of freedom here
are whole numbers, for which the distribution is a finite sum in the angle atan(t / sqrt(degrees)).
"""

import functools
import math
from statistics import NormalDist

import numpy as np

_TOLERANCE = 1e-14
"""The search ends with a step that is this small a share of the angle, which is close to the rounding of a float."""


def _central_probability(angle: float, degrees: int) -> float:
    """Returns the probability of a value between -t and t, where t is sqrt(degrees) * tan(angle)."""
    is_odd = degrees % 2 == 1
    # The sum has every second power of the cosine below degrees - 1. Each factor follows from the one before.
    powers = np.arange(degrees % 2, degrees - 1, 2)
    factors = np.ones(len(powers))
    factors[1:] = np.cumprod((powers[1:] - 1) / powers[1:])
    # Many degrees bring the cosine so close to 1 that its own digits would not do.
    log_cosine = -math.log1p(math.tan(angle) ** 2) / 2
    series = math.sin(angle) * float(np.sum(factors * np.exp(powers * log_cosine)))
    if is_odd:
        return (angle + series) * 2 / math.pi
    return series


@functools.cache
def critical_value(degrees: float, level: float) -> float:
    """Returns the t for which a share `level` of the distribution lies between -t and t, or NaN with no degrees."""
    if math.isnan(degrees) or degrees < 1:
        return math.nan
    if degrees != int(degrees) or not 0 < level < 1:
        raise ValueError(f"there is no critical value for {degrees} degrees of freedom at the level {level}")
    slope_at_zero = 2 * math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / math.sqrt(math.pi)
    # This is Newton's method. The normal distribution's value is too small and the probability is concave in the
    # angle, so every step goes up and none goes too far.
    angle = math.atan(NormalDist().inv_cdf((1 + level) / 2) / math.sqrt(degrees))
    while True:
        slope = slope_at_zero * math.cos(angle) ** (degrees - 1)
        step = (level - _central_probability(angle, int(degrees))) / slope
        if step <= _TOLERANCE * angle:
            return math.sqrt(degrees) * math.tan(angle)
        angle += step
