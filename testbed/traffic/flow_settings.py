"""What a sender is told, and the time that it keeps."""

import time
from typing import NamedTuple

from dashcore.net.handshake import dismissed_before


class FlowSettings(NamedTuple):
    """One flow. It is bounded by its volume or its duration, and by the run."""

    address: str
    port: int
    protocol: str
    start_s: float
    rate_bps: float | None
    volume_bytes: int | None
    duration_s: float | None
    seed: int
    drain_s: float
    """How long the link takes to empty a full queue."""


class ScenarioClock(NamedTuple):
    """Scenario time, which is zero when time.monotonic() reads `epoch`."""

    epoch: float
    speed: float

    def now_s(self) -> float:
        return (time.monotonic() - self.epoch) * self.speed

    def dismissed_before(self, time_s: float) -> bool:
        """Waits until a scenario time, and tells whether this process was dismissed before then."""
        return dismissed_before(self.epoch + time_s / self.speed)
