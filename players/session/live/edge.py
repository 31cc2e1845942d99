"""Finds the edge of a DASH stream whose segments do not appear when its availabilityStartTime says.

A disagreement alone proves nothing. An MPD may announce segments that are yet to come, and a stream that seems late
may have stopped. So the clock is overruled only once a new segment has been seen to appear, far from its time.

The newest segment is then taken for the edge, so the latency leaves out the encoder's own delay. An error within the
bounds below is not noticed. Nor is a stream with no timeline that is ahead of its clock, for as long as the server
still has the segments that are asked for.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from dashcore.clock import Clock
from dashcore.manifest.window import SAME_TIME_S, Window
from players.session.requester import Requester
from players.session.task import Steps

# These are our own choices.
_LATE_SEGMENTS = 4
"""A stream is late if its newest segment is this many behind the clock, and further than the target latency."""
_EARLY_S = 0.5
"""A segment is early if it exists this long before its recording should begin."""
_ANNOUNCED_UPDATES = 2
"""An MPD may well list segments for this many update periods ahead, as our own origin does."""
_WATCHED_SEGMENTS = 2
_MAX_WATCHED_UPDATE_S = 8.0
"""A new segment is awaited for that many segments, and for an update period of at most this length."""
_LOOKS_PER_SEGMENT = 8
_SEARCH_STRIDES = 12
"""A search goes this many times to each side, each time by as much as the server keeps."""
_MAX_ZONE_HOURS = 14
"""Local time that is written as UTC is wrong by up to this many hours."""
_HOUR_S = 3600


class Listing(NamedTuple):
    """The newest segments that an MPD lists."""

    window: Window
    period_start_s: float
    asked_edge_s: float
    """Where the edge was when the MPD was asked for. What it lists cannot be blamed for the time since."""
    update_s: float


class _Stream(Protocol):
    """What the finder needs of the reader of an MPD."""

    kept_s: float

    @property
    def edge_s(self) -> float: ...

    def listing(self) -> Listing | None: ...

    def load_again(self, segment_s: float) -> Steps[None]: ...


def _appears_s(window: Window, index: int) -> float:
    """Returns where the edge is at the moment that a segment appears."""
    if window.early_s == math.inf:
        return window.timeline.start_s(index) + window.timeline.duration_s(index)
    return window.available_s(index)


def _is_late(window: Window, index: int, edge_s: float, target_s: float) -> bool:
    """Tells whether a stream with this newest segment is too far behind this edge."""
    return edge_s - _appears_s(window, index) > max(target_s, _LATE_SEGMENTS * window.timeline.duration_s(index))


class EdgeFinder:
    """Each of its two ways returns the stream time of the true edge, or None if the clock is to be trusted."""

    def __init__(self, stream: _Stream, requester: Requester, clock: Clock) -> None:
        self._stream = stream
        self._requester = requester
        self._clock = clock
        self._announced_s = 0.0  # How far ahead the MPD has been found to list segments that do not exist.
        self._still_end_s = math.nan  # The end of a timeline that was ahead, and did not grow.

    # A timeline shows its newest segment.

    def by_timeline(self, target_s: float) -> Steps[float | None]:
        """Compares the timeline's end with the clock. It makes no request if they agree."""
        before = self._stream.listing()
        if before is None:
            return None
        window = before.window
        if self._seems_early(before, target_s):
            if window.end_s == self._still_end_s:
                return None
            if not (yield from self._requester.exists(window[len(window) - 1])):
                self._announced_s = self._lead_s(window) + window.timeline.duration_s(len(window))
                return None
        elif not _is_late(window, len(window) - 1, before.asked_edge_s, target_s):
            return None

        after = yield from self._await_growth(before)
        if after is None:
            self._still_end_s = window.end_s
            return None
        last = len(after.window) - 1
        if self._seems_early(after, target_s) or _is_late(after.window, last, after.asked_edge_s, target_s):
            return _appears_s(after.window, last) + self._stream.edge_s - after.asked_edge_s
        return None

    def _lead_s(self, window: Window) -> float:
        return window.timeline.start_s(len(window) - 1) - self._stream.edge_s

    def _seems_early(self, listing: Listing, target_s: float) -> bool:
        window = listing.window
        lead_s = self._lead_s(window) - _EARLY_S
        if lead_s <= self._announced_s:
            return False
        has_slid = window.first_s > listing.period_start_s + SAME_TIME_S
        has_dropped_target = has_slid and window.first_s > self._stream.edge_s - target_s + SAME_TIME_S
        has_not_begun = window.first_s > self._stream.edge_s
        return has_dropped_target or has_not_begun or lead_s > _ANNOUNCED_UPDATES * listing.update_s

    def _await_growth(self, before: Listing) -> Steps[Listing | None]:
        """Returns the first MPD whose timeline ends later than this one's, or None if none comes soon."""
        segment_s = before.window.timeline.duration_s(len(before.window))
        until_s = self._clock.now() + _WATCHED_SEGMENTS * segment_s + min(before.update_s, _MAX_WATCHED_UPDATE_S)
        while self._clock.now() < until_s:
            yield from self._stream.load_again(segment_s)
            listing = self._stream.listing()
            if listing is None or listing.window.end_s < before.window.first_s:
                return None
            if listing.window.end_s > before.window.end_s:
                return listing
        return None

    # Without one, only asking for segments shows which exist.

    def by_search(self, window: Window, missing: int, target_s: float, date_s: float) -> Steps[float | None]:
        """Looks for the newest segment on the server, as the one at this index is not there or not due.

        `date_s` is the origin's own time of day.
        """
        for index in dict.fromkeys(self._guesses(window, missing, date_s)):
            if (yield from self._exists(window, index)):
                break
        else:
            return None
        newest = yield from self._newest_from(window, index)
        is_early = window.timeline.start_s(newest) > self._stream.edge_s + _EARLY_S
        if not is_early and not _is_late(window, newest, self._stream.edge_s, target_s):
            return None

        segment_s = window.timeline.duration_s(newest)
        for _ in range(_WATCHED_SEGMENTS * _LOOKS_PER_SEGMENT):
            yield segment_s / _LOOKS_PER_SEGMENT
            if (yield from self._exists(window, newest + 1)):
                return _appears_s(window, newest + 1)
        return None

    def _guesses(self, window: Window, missing: int, date_s: float) -> Iterator[int]:
        """Yields the indexes of segments that may exist, the likeliest first."""
        edge_s = self._stream.edge_s
        segment_s = window.timeline.duration_s(missing)
        yield window.available(edge_s) - 1
        yield missing - 1
        yield window.first
        yield window.available(date_s - segment_s) - 1
        offsets_s = []
        if self._stream.kept_s < math.inf:
            stride_s = max(self._stream.kept_s - segment_s, segment_s)
            offsets_s += [count * stride_s for count in range(1, _SEARCH_STRIDES + 1)]
        offsets_s += [hours * _HOUR_S for hours in range(1, _MAX_ZONE_HOURS + 1)]
        for offset_s in offsets_s:
            yield window.timeline.index_at_s(edge_s - offset_s - 2 * segment_s)
            yield window.timeline.index_at_s(edge_s + offset_s - 2 * segment_s)
            if edge_s < window.first_s:
                yield window.timeline.index_at_s(window.first_s + offset_s)

    def _newest_from(self, window: Window, found: int) -> Steps[int]:
        """Returns the last segment that exists, by doubling its steps from one that does, and then halving them."""
        step = 1
        while (yield from self._exists(window, found + step)):
            found += step
            step *= 2
        while step > 1:
            step //= 2
            if (yield from self._exists(window, found + step)):
                found += step
        return found

    def _exists(self, window: Window, index: int) -> Steps[bool]:
        if not window.first <= index < len(window):
            return False
        return (yield from self._requester.exists(window[index]))
