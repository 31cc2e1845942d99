"""What a track of a live stream does while its next segment is not listed, not due, or not on the server.

No loop here counts time or gives up by itself. `Patience` does that for all, and they only tell it what they have seen.
"""

import math
from typing import TypeVar

from dashcore.errors import RunError
from dashcore.http.dates import iso_date
from dashcore.manifest import Representation
from players.session.live.patience import MAX_WAIT_S, MIN_PATIENCE_S, USUAL_WAIT_SEGMENTS
from players.session.live.playhead import Playhead
from players.session.live.reader import PASSING_FAULTS, LiveReader, window_of
from players.session.live.segment import ListedSegment, LiveTrack
from players.session.parts import SessionParts
from players.session.requester import Absent
from players.session.task import Steps

# These limits are our own choices.
RETRY_S = 0.5
"""The pause after a request that has failed."""
_DUE_TOLERANCE_S = 1e-4
"""A segment that is due this soon is asked for at once."""
GAP_S = 0.5
"""A segment that starts this much later than was expected leaves a gap."""
_SEARCH_SEGMENTS = 4
"""The pause between two searches for the edge, in segments."""
_MAX_DRIFT_STEP_S = 10.0
"""An edge that moves forward by more than this has jumped. Less is drift, unless the timeline has a gap there."""

_Result = TypeVar("_Result")


class MustRejoin(Exception):
    """The player cannot go on from where it is. It is to join again, at the stream time `earliest_s` or later."""

    def __init__(self, cause: str, earliest_s: float = -math.inf, edge_moved_s: float = 0.0) -> None:
        """With no `cause` nothing is skipped, as the player has yet to get its first segment."""
        self.cause = cause
        self.earliest_s = earliest_s
        self.edge_moved_s = edge_moved_s


class Waiting:
    """Waits for the segments of both tracks. Only the video's task moves the edge, or has the session join again."""

    def __init__(self, parts: SessionParts, reader: LiveReader, playhead: Playhead, video: LiveTrack) -> None:
        self._clock = parts.clock
        self._requester = parts.requester
        self._reader = reader
        self._playhead = playhead
        self._video = video
        self._next_search_s = -math.inf

    @property
    def _segment_s(self) -> float:
        return self._video.patience.segment_s

    def attempt(self, live_track: LiveTrack, steps: Steps[_Result], pause_s: float = RETRY_S) -> Steps[_Result | None]:
        """Runs steps that ask the server for news. If they fail in a way that may pass, it pauses and returns None."""
        try:
            return (yield from steps)
        except PASSING_FAULTS as error:
            live_track.patience.fault = str(error)
        if pause_s:
            yield pause_s
        return None

    # Segments that are not listed, or not due.

    def await_listed(self, live_track: LiveTrack, rung: int) -> Steps[ListedSegment | None]:
        """Waits until the track's next segment exists at this rung. Returns None if the stream has ended."""
        reader = self._reader
        is_video = live_track is self._video
        has_checked_edge = not is_video
        while ladder := reader.ladder(live_track.track.kind, live_track.next_s):
            if reader.restarted and is_video:
                raise MustRejoin("the live stream restarted")
            # A new period may have fewer rungs.
            rung = min(rung, len(ladder) - 1)
            representation = ladder[rung]
            listed = None
            if representation.segments is not None:
                window = window_of(representation)
                number = window.index_from(live_track.next_s)
                if number is not None:
                    listed = ListedSegment(ladder=ladder, rung=rung, window=window, number=number)
            if listed and listed.window.available_s(listed.number) - reader.edge_s <= _DUE_TOLERANCE_S:
                return listed
            if not listed and reader.has_ended(representation, live_track.next_s):
                return None

            if not has_checked_edge:
                # This may load the manifest, which is therefore looked at again before any wait.
                has_gap = listed is None or listed.start_s > live_track.next_s + GAP_S
                yield from self._correct_edge(reader.check_edge(self._playhead.target_s), has_gap)
                has_checked_edge = True
                continue
            has_checked_edge = not is_video
            if listed:
                yield from self._await_due(live_track, listed)
            else:
                yield from self.reload(live_track, representation)
        return None

    def _await_due(self, live_track: LiveTrack, listed: ListedSegment) -> Steps[None]:
        """Waits for a listed segment, but for no longer than a segment's length at a time."""
        due_s = listed.window.available_s(listed.number)
        is_far_off = due_s - self._reader.edge_s > MIN_PATIENCE_S + listed.duration_s
        if is_far_off and listed.window.is_computed and live_track is self._video and not live_track.patience.extra_s:
            live_track.patience.extend(due_s - self._reader.edge_s)
            yield from self._search_edge(listed)
        self.expect(live_track, due_s)
        yield min(max(due_s - self._reader.edge_s, 0.0), self._segment_s)

    def expect(self, live_track: LiveTrack, due_s: float) -> None:
        """Allows for a track's next segment to come at this stream time. It raises if that is too far off."""
        patience = live_track.patience
        wait_s = due_s - self._reader.edge_s
        if wait_s <= USUAL_WAIT_SEGMENTS * self._segment_s:
            return
        patience.cause = f"by its availabilityStartTime, the next segment is not due until {_date(due_s)}"
        if wait_s <= MAX_WAIT_S:
            patience.extend(wait_s)
        elif not self._video.count and not patience.fault and live_track is self._video:
            raise RunError(
                f"by its availabilityStartTime, the live stream does not start until {_date(due_s)}; "
                "if it is running, that time or this machine's clock is wrong"
            )

    def reload(self, live_track: LiveTrack, representation: Representation) -> Steps[None]:
        """Looks for news of a segment that is lacking."""
        if live_track.lacking_since_s is None:
            live_track.lacking_since_s = self._clock.now()
        yield from self.attempt(live_track, self._reload(live_track, representation))

    def _reload(self, live_track: LiveTrack, representation: Representation) -> Steps[None]:
        end_before_s = self._listed_end_s(live_track)
        yield from self._reader.reload(representation, live_track.next_s)
        live_track.patience.fault = ""
        if end_before_s < self._listed_end_s(live_track) <= live_track.next_s:
            live_track.patience.cause = "it lists new segments, but their times lie before what is to be played next"

    def _listed_end_s(self, live_track: LiveTrack) -> float:
        """Returns how far the track's rungs reach, as far as they have been loaded."""
        ladder = self._reader.ladder(live_track.track.kind, live_track.next_s)
        return max((window_of(each).end_s for each in ladder if each.is_live), default=math.inf)

    # Segments that are due, and that the server lacks.

    def await_absent(self, live_track: LiveTrack, listed: ListedSegment, error: Absent) -> Steps[bool]:
        """Waits a little for a segment that the server lacks. Returns True if it is lost, and is to be passed over."""
        patience = live_track.patience
        if not listed.window.is_computed:
            patience.cause = f"it lists a segment that the server lacks ({error})"
        elif live_track is self._video:
            patience.cause = f"either the live stream has stopped, or its availabilityStartTime is wrong ({error})"
        is_lost = yield from self.attempt(live_track, self._is_lost(live_track, listed))
        # A stream that is ahead of its clock has dropped what the clock calls recent, which only seems lost.
        doubts_clock = patience.is_overdue or (is_lost and listed.window.is_computed)
        if doubts_clock and live_track is self._video and self._clock.now() >= self._next_search_s:
            yield from self._search_edge(listed)
        if is_lost:
            return True
        yield from self.reload(live_track, listed.ladder[listed.rung])
        return False

    def _is_lost(self, live_track: LiveTrack, listed: ListedSegment) -> Steps[bool]:
        """Tells whether a segment has stayed away for its own length, while the server has a later one.

        If no later one is there either, the encoder may only be late.
        """
        latest = listed.window.available(self._reader.edge_s) - 1
        while listed.window.is_gap(latest):
            latest -= 1
        since_s = live_track.lacking_since_s
        if latest <= listed.number or since_s is None or self._clock.now() - since_s < listed.duration_s:
            return False
        return (yield from self._requester.exists(listed.window[latest]))

    # A clock that is wrong.

    def _search_edge(self, listed: ListedSegment) -> Steps[None]:
        yield from self._correct_edge(self._reader.search_edge(listed.window, listed.number, self._playhead.target_s))
        self._next_search_s = self._clock.now() + _SEARCH_SEGMENTS * self._segment_s

    def _correct_edge(self, finding: Steps[float], has_gap: bool = False) -> Steps[None]:
        """Lets the reader move the edge, and raises `MustRejoin` if the video cannot simply go on after that."""
        video = self._video
        moved_s = yield from self.attempt(video, finding)
        if not moved_s:
            return
        has_gone_back = video.fetched_s > self._reader.edge_s + self._segment_s
        has_leapt = moved_s > _MAX_DRIFT_STEP_S or (has_gap and moved_s > 0)
        if video.next_s == video.fetched_s and not has_gone_back and not has_leapt:
            return
        cause = "the stream's clock jumped" if video.count else ""
        raise MustRejoin(cause, -math.inf if has_gone_back else video.fetched_s, moved_s)


def _date(time_s: float) -> str:
    """Returns a stream time for a message. One that is too large for a date is given as a number."""
    try:
        return iso_date(time_s)
    except (ValueError, OverflowError, OSError):
        return f"{time_s:.0f} s after 1970"
