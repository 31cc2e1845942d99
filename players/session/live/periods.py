"""Keeps a segment at the same stream time from one MPD to the next.

An MPD places its segments by availabilityStartTime, Period@start, presentationTimeOffset and startNumber. A stream that
ends as a recording may change them all at once. A new MPD is therefore placed by the segments that it shares with the
last, and not by what it says.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from dashcore.manifest import Manifest, Representation
from dashcore.manifest.window import Window
from players.session.live.reader import window_of
from players.session.track import video_periods

_MAX_JITTER_S = 2.0
"""Two MPDs that place the same stream no further apart than this differ only by rounding. It is our choice."""


class LivePeriod(NamedTuple):
    """What our player plays of one period."""

    start_s: float
    ladders: dict[str, list[Representation]]
    """The video's and the audio's."""

    @property
    def window(self) -> Window:
        """The segments of the lowest rung of the video."""
        return window_of(self.ladders["video"][0])

    def moved(self, shift_s: float) -> "LivePeriod":
        """Returns this period so much later."""
        if not shift_s:
            return self
        ladders = {kind: [_moved(each, shift_s) for each in ladder] for kind, ladder in self.ladders.items()}
        return LivePeriod(self.start_s + shift_s, ladders)


def periods_of(manifest: Manifest) -> list[LivePeriod]:
    """Returns the periods that have video, at the times that the MPD gives them."""
    return [
        LivePeriod(period.start_s, {"video": period.ladder("video"), "audio": period.ladder("audio")[:1]})
        for period in video_periods(manifest)
    ]


def _moved(representation: Representation, shift_s: float) -> Representation:
    # Players share a parsed manifest, so this makes a copy.
    window = window_of(representation)
    return replace(representation, segments=replace(window, first_s=window.first_s + shift_s))


def _pairs(representation: Representation, earlier: list[LivePeriod]) -> Iterator[tuple[Window, Window]]:
    """Yields a rung's window with each earlier one that may be of the same period, the latest first."""
    new = window_of(representation)
    same_period = [each for each in earlier if new.period_id and each.window.period_id == new.period_id]
    for period in reversed(same_period or earlier):
        for each in period.ladders[representation.kind]:
            if each.id == representation.id and each.segments and new:
                yield new, window_of(each)


def _shift_by_url(representation: Representation, earlier: list[LivePeriod]) -> float | None:
    """Returns how far to move a rung for a segment that was listed before to keep its time, or None if it has none."""
    for new, old in _pairs(representation, earlier):
        # Two stretches that overlap have an end of one of them in common.
        for location in (new[new.first], new[len(new) - 1], old[len(old) - 1]):
            new_index = new.find(location)
            old_index = old.find(location)
            if new_index is not None and old_index is not None:
                return old.timeline.start_s(old_index) - new.timeline.start_s(new_index)
    return None


def _shift_without_urls(new: Window, old: Window) -> float:
    """Returns how far to move a period that shares no URL with what it was: by its numbers, or else by its ticks."""
    if old.is_computed:
        old_index = old.first + new.number_of(new.first) - old.number_of(old.first)
        return old.timeline.start_s(old_index) - new.first_s
    shift_s = old.tick_zero_s - new.tick_zero_s
    # A recording that counts its ticks anew would end too early. Its end is then all that there is to go by.
    return max(shift_s, old.end_s - new.end_s)


def _period_shifts_s(periods: list[LivePeriod], earlier: list[LivePeriod]) -> list[float]:
    """Returns how far to move each period. One that was not listed before moves with its neighbour."""
    earlier_ids = {each.window.period_id for each in earlier}
    shared_ids = earlier_ids & {each.window.period_id for each in periods}
    known = {}
    for number, period in enumerate(periods):
        # Where periods keep their ids, one with another id is new, even if it repeats the files of an old one.
        if not shared_ids or period.window.period_id in shared_ids:
            shift_s = _shift_by_url(period.ladders["video"][0], earlier)
            if shift_s is not None:
                known[number] = shift_s
    if not known:
        old = earlier[-1].window
        listing = [number for number, period in enumerate(periods) if period.window]
        same_id = [number for number in listing if periods[number].window.period_id == old.period_id]
        for number in (same_id or listing)[-1:]:
            known[number] = _shift_without_urls(periods[number].window, old)

    shifts_s = []
    shift_s = next(iter(known.values()), 0.0)
    for number in range(len(periods)):
        shift_s = known.get(number, shift_s)
        shifts_s.append(shift_s)
    return shifts_s


def placed_recording(periods: list[LivePeriod], earlier: list[LivePeriod]) -> list[LivePeriod]:
    """Returns a static MPD's periods at the times that they had while live. Each of `earlier` must list segments."""
    placed = []
    for period, shift_s in zip(periods, _period_shifts_s(periods, earlier), strict=True):
        ladders: dict[str, list[Representation]] = {"video": [], "audio": []}
        for kind, ladder in period.ladders.items():
            for representation in ladder:
                # Each track may have been cut to start at a segment of its own.
                own_shift_s = _shift_by_url(representation, earlier)
                if own_shift_s is None or abs(own_shift_s - shift_s) > period.window.listed.duration_s:
                    own_shift_s = shift_s
                moved = _moved(representation, own_shift_s)
                # All of a recording may be asked for at once.
                moved.segments = replace(window_of(moved), early_s=math.inf)
                ladders[kind].append(moved)
        placed.append(LivePeriod(period.start_s + shift_s, ladders))
    return placed


def shift_if_continued(periods: list[LivePeriod], earlier: list[LivePeriod]) -> float | None:
    """Returns how far to move an MPD with a new availabilityStartTime, or None if it is that of a new stream."""
    for period in reversed(periods):
        shift_s = _shift_by_url(period.ladders["video"][0], earlier)
        if shift_s is None:
            continue
        if period.window.is_computed:
            goes_on = abs(shift_s) <= _MAX_JITTER_S
        else:
            # A new stream may use the old names again, but it has not come as far.
            goes_on = periods[-1].window.end_s + shift_s >= earlier[-1].window.end_s - _MAX_JITTER_S
        return shift_s if goes_on else None
    return None
