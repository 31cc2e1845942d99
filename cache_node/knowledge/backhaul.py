"""What the cache has learnt of the way to its origin, from its own fetches.

A small fetch measures the round trip, and a larger one the rate. Fetches that run together are taken to share the link
evenly, so each is charged only its share of the time. The method and its constants are our choice.
"""

from collections import deque
from typing import NamedTuple

from dashcore.clock import Clock

_SMALL_BYTES = 8000
"""A fetch of less takes about one round trip."""
_SAMPLES = 16
_PERIOD_S = 10.0
"""A miss counts as recent for so long."""
_MAX_MISSES = 4096


class FetchSample(NamedTuple):
    """One finished fetch."""

    size_bytes: int
    time_s: float
    """What the transfer would have taken alone on the link, less a round trip."""

    @property
    def rate_bps(self) -> float:
        return 8 * self.size_bytes / self.time_s


class Backhaul:
    """Estimates of the rate and the round trip upstream."""

    def __init__(self, clock: Clock) -> None:
        self.samples: deque[FetchSample] = deque(maxlen=_SAMPLES)
        """Of the latest fetches, oldest first."""
        self._clock = clock
        self._round_trip_s: float | None = None
        self._typical_bps: float | None = None
        self._running: dict[int, tuple[float, float]] = {}
        """By fetch: the clock and `_share_s` at its start."""
        self._misses: deque[tuple[float, float]] = deque(maxlen=_MAX_MISSES)
        """The time and the throughput of each."""
        self._share_s = 0.0
        """A clock that runs n times slower than the real one while n fetches share the link."""
        self._updated_s = 0.0

    @property
    def round_trip_s(self) -> float:
        return self._round_trip_s or 0.0

    @property
    def typical_bps(self) -> float | None:
        """The rate of the median byte. One outage does not move it, nor do small fetches, whose times say little."""
        if self._typical_bps is None and self.samples:
            left = sum(sample.size_bytes for sample in self.samples) / 2
            for sample in sorted(self.samples, key=lambda sample: -sample.rate_bps):
                left -= sample.size_bytes
                if left <= 0:
                    self._typical_bps = sample.rate_bps
                    break
        return self._typical_bps

    @property
    def fetches(self) -> int:
        """How many share the link just now."""
        return len(self._running)

    def missed(self, throughput_bps: float) -> None:
        """Notes the throughput that a miss gave its client."""
        self._misses.append((self._clock.now(), throughput_bps))

    def recent_misses_bps(self) -> list[float]:
        """Returns the throughput that each miss of the last period gave its client."""
        since_s = self._clock.now() - _PERIOD_S
        while self._misses and self._misses[0][0] < since_s:
            self._misses.popleft()
        return [throughput_bps for _, throughput_bps in self._misses]

    def _catch_up(self) -> float:
        """Brings `_share_s` up to date, and returns the time."""
        now_s = self._clock.now()
        self._share_s += (now_s - self._updated_s) / (len(self._running) or 1)
        self._updated_s = now_s
        return now_s

    def started(self, fetch: int) -> None:
        now_s = self._catch_up()
        self._running[fetch] = now_s, self._share_s

    def stopped(self, fetch: int, size_bytes: int | None = None) -> None:
        """Notes that a fetch has ended or paused. It is measured if it has a size: if it ran without a pause."""
        now_s = self._catch_up()
        started_s, share_s = self._running.pop(fetch, (0.0, None))
        if size_bytes is None or share_s is None:
            return
        if size_bytes < _SMALL_BYTES:
            self._round_trip_s = min(now_s - started_s, self._round_trip_s or now_s - started_s)
        else:
            alone_s = self._share_s - share_s
            self._typical_bps = None  # It is worked out again when it is next asked for.
            # The round trip is the same share of that time as of the time that passed.
            moving = max(1 - self.round_trip_s / max(now_s - started_s, 1e-6), 0.25)
            self.samples.append(FetchSample(size_bytes, max(moving * alone_s, 1e-6)))
