"""A response whose parts have times, since a live segment cannot be sent before it has been recorded."""

import math
from typing import NamedTuple

from dashcore.fetch import Chunk, Headers

AT_ONCE = -math.inf
"""The time of what need not be waited for."""

TimedChunk = tuple[float, Chunk]
"""The clock's time from which some bytes may be sent, and those bytes."""


class ScheduledResponse(NamedTuple):
    """What to answer, with the clock's time for each part."""

    headers: Headers
    body: list[TimedChunk]
    head_s: float = AT_ONCE
    status: int = 200
