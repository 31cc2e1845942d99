"""The origin's time of day, as far as the Date headers of its responses show it."""

import math

from dashcore.clock import Clock
from dashcore.fetch import Headers
from dashcore.http.dates import RUN_EPOCH_S, parse_http_date

_SET_BACK_S = 5
"""A Date that is further behind than this is not put down to delay. Our choice."""


class OriginTime:
    """The time of day at the origin, which decides whether a live segment exists yet. It errs on the early side."""

    def __init__(self, clock: Clock, in_a_run: bool) -> None:
        self._clock = clock
        self._in_a_run = in_a_run
        self._ahead_s = RUN_EPOCH_S if in_a_run else -math.inf

    def __call__(self) -> float:
        return self._clock.now() + self._ahead_s

    def heard(self, response: Headers) -> None:
        """Learns from a response's Date.

        That is cut to whole seconds and takes a while to come, so the latest time that any implies is the nearest.
        """
        if not self._in_a_run and (date_s := parse_http_date(response.get("date", ""))) is not None:
            ahead_s = date_s - self._clock.now()
            # A response from the origin itself that is far behind shows that its clock was set back.
            set_back = "age" not in response and ahead_s < self._ahead_s - _SET_BACK_S
            self._ahead_s = ahead_s if set_back else max(ahead_s, self._ahead_s)
