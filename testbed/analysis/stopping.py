"""How many samples an interval needs: to be as narrow as asked, or to tell a difference from none.

To stop as soon as an interval is narrow enough is to stop just when the samples happen to agree. The interval is then
too narrow, and misses the true mean more often than it says. The rule here is of Chow and Robbins's kind, in stages,
with three guards: a least number of samples, a margin on their spread, and more samples where they are skewed or equal.
The figures are our own choices, unless they name a source. tests/harness/test_until.py measures the coverage.

That test's `coverage` gave these shares of final 95 % intervals that held the true mean, in 4,000 synthetic studies
capped at 400 samples, for targets that ideally take 10, 25 and 100 samples. Student's interval covers less than it
says on samples that are skewed one way, however their number is chosen.

    Normal samples                          94.9 %   94.2 %   94.6 %
    The difference of two systems' stalls   95.8 %   95.4 %   94.1 %
    Exponential samples                     91.3 %   90.7 %   93.5 %
    Stalls in three runs of ten             93.5 %   93.6 %   93.4 %
    Stalls in one run of ten                89.9 %   89.9 %   89.6 %
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from testbed.analysis.student import critical_value

Values = NDArray[np.float64]

LEVEL = 0.95
MIN_SAMPLES = 10
_SAMPLES_FOR_RARE_EVENTS = 60
"""What happens in one run of twenty, such as a stall, shows in this many runs 95 times in 100."""
_SAMPLES_PER_SQUARED_SKEW = 50
"""Twice Cochran's rule of thumb for when a mean is close to normal, since a few samples understate their skew."""
_MAX_SAMPLES_FOR_SKEW = 150
"""Beyond this, coverage gains too little for the runs that it costs."""
SAME = 1e-6
"""Samples with a smaller deviation are equal, but for the last bits of a float."""
_LEAST_GROWTH = 1.25
_MOST_GROWTH = 2
"""A stage adds enough to be worth another look, and not so much that one wild sample sets the length of the study."""
_POWER = 0.8
"""How often a study of the size that we suggest is to find the difference."""


def samples_for_width(values: Values, half_width: float) -> int:
    """Returns how many samples like these give an interval this narrow, with a margin for their true spread."""
    count = len(values)
    # The margin is one standard error of the variance. It is wide where a few samples make most of the spread.
    margin = float(np.std((values - values.mean()) ** 2)) / math.sqrt(count)
    variance = float(values.var(ddof=1)) + margin
    return math.ceil(variance * (critical_value(count - 1, LEVEL) / half_width) ** 2)


def samples_needed(values: Values, half_width: float) -> int:
    """Returns how many samples it takes to have an interval this narrow. These are enough if it returns no more."""
    count = len(values)
    if count < MIN_SAMPLES:
        return MIN_SAMPLES
    deviation = float(values.std(ddof=1))
    if deviation < SAME:
        return _SAMPLES_FOR_RARE_EVENTS

    for_width = samples_for_width(values, half_width)
    skew = float(np.mean((values - values.mean()) ** 3)) / deviation**3
    for_skew = math.ceil(_SAMPLES_PER_SQUARED_SKEW * skew**2)
    return max(for_width, min(for_skew, _MAX_SAMPLES_FOR_SKEW))


def repeats_needed_on_traces(values: Values, noise: float, repeats: int, half_width: float) -> float:
    """Returns how many repeats it takes where each sample is a trace's mean, or infinity if no number would do.

    `noise` is the variance among the repeats of one trace. Repeats average that out, but not how the traces differ.
    """
    allowed = len(values) * (half_width / critical_value(len(values) - 1, LEVEL)) ** 2
    variance = float(values.var(ddof=1))
    if variance <= allowed:
        return repeats
    between_traces = variance - noise / repeats
    if between_traces >= allowed:
        return math.inf
    return math.ceil(noise / (allowed - between_traces))


def next_stage(repeats: int, needed: int) -> int:
    """Returns after how many repeats to look again, if those so far are fewer than seem to be `needed`."""
    least = math.ceil(repeats * _LEAST_GROWTH)
    most = max(repeats * _MOST_GROWTH, MIN_SAMPLES)
    return min(max(needed, least), most)


def samples_to_tell(gap: float, half_width: float, count: int) -> int:
    """Returns how many samples would make a true difference of `gap` clear, from the interval that `count` gave."""
    deviation = half_width * math.sqrt(count) / critical_value(count - 1, LEVEL)
    for_level = NormalDist().inv_cdf((1 + LEVEL) / 2)
    for_power = NormalDist().inv_cdf(_POWER)
    # The last term allows for the deviation's being estimated, which the normal distribution does not.
    needed = ((for_level + for_power) * deviation / gap) ** 2 + for_level**2 / 2
    return max(math.ceil(needed), count + 1)
