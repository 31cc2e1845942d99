"""The LFBM paper's utility of each title at each rung: the benefit of its requests so far, over its size."""

import heapq
from collections.abc import Mapping

from cache_node.knowledge.sessions import Session
from dashcore.units import parse_duration

Version = tuple[str | None, str | None, int | None]
"""A title's video or audio at one rung."""
_MAX_VERSIONS = 50_000
"""Only so many of the most useful are remembered. Our choice, to bound the memory."""


class Ranking:
    """Adds up the utility of each version. `utilities` stay as they are for a period, and are then renewed."""

    def __init__(self, period: str) -> None:
        self._period_s = parse_duration(period)
        self._ranked_s: float | None = None
        self._running: dict[Version, float] = {}
        self.utilities: dict[Version, float] = {}
        self.sizes: dict[Version, tuple[float, int]] = {}
        """In bytes, as its bitrate suggests, and in segments."""

    def add(self, session: Session, benefits: Mapping[int, float]) -> bool:
        """Adds a request's benefits, by rung. Returns whether `utilities` are new."""
        count = session.segment_count
        duration_s = count * session.usual_segment_s
        for rung, benefit in benefits.items():
            version = (session.title, session.ladder.kind, rung)
            size_bytes = session.bitrates_bps[rung] * duration_s / 8
            self._running[version] = self._running.get(version, 0.0) + benefit / size_bytes
            self.sizes[version] = size_bytes, count
        if self._ranked_s is not None and session.now_s < self._ranked_s + self._period_s:
            return False
        self._running = dict(heapq.nlargest(_MAX_VERSIONS, self._running.items(), key=lambda each: each[1]))
        self.sizes = {version: self.sizes[version] for version in self._running}
        self.utilities = dict(self._running)
        self._ranked_s = session.now_s
        return True
