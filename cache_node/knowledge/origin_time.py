import math

from dashcore.clock import Clock
from dashcore.fetch import Headers
from dashcore.http.dates import RUN_EPOCH_S, parse_http_date


class OriginTime:
    """The time of day at the origin, which decides whether a live segment exists yet. It errs on the early side."""

    def __init__(self, clock: Clock, in_a_run: bool) -> None:
        self._clock, self._in_a_run = clock, in_a_run
        self._ahead_s = RUN_EPOCH_S if in_a_run else -math.inf

    def __call__(self) -> float:
        return self._clock.now() + self._ahead_s

    def heard(self, response: Headers) -> None:
        """A Date is cut to whole seconds and takes a while to come, so the latest that any implies is the nearest."""
        if not self._in_a_run and (date_s := parse_http_date(response.get("date", ""))) is not None:
            ahead_s = date_s - self._clock.now()
            # A response from the origin itself that is far behind shows that its clock was set back.
            set_back = "age" not in response and ahead_s < self._ahead_s - 5
            self._ahead_s = ahead_s if set_back else max(ahead_s, self._ahead_s)
