"""Sees to it that no live session hangs.

Every pause and every request of a track passes through `Patience.watch`. Whatever a manifest says, and whichever loop
the track is in, it therefore gets a segment in time or fails. It may wait longer only for room in the buffer, for the
other track, and once for a segment that is announced for later.

Within that time the player tries again after a missing file, a server's error, a broken connection, or a manifest that
is empty or cut off. A viewer who has another server to turn to, or whose server is yet to start, waits `MAX_WAIT_S`.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from dashcore.clock import Clock
from dashcore.errors import RunError
from dashcore.fetch import Request, WholeResponse
from players.session.playback import Interruption
from players.session.task import Steps

# These limits are our own choices.
MIN_PATIENCE_S = 15.0
_PATIENCE_SEGMENTS = 6
"""A track fails if nothing comes for this many segments, and for `MIN_PATIENCE_S` at least."""
USUAL_WAIT_SEGMENTS = 2
"""A wait of up to this many segments is usual at the edge."""
MAX_WAIT_S = 600.0
"""The longest wait for a segment that is announced for later, for a server to come back, or for one answer."""
_MAX_ANSWERED_S = 1.0
_MAX_FAILED_S = 5.0
"""A request counts for no more than one of these two. A link that holds it up says nothing of the stream."""
_MIN_STEP_S = 0.001
"""Every step counts for this much, so that even a loop in which no time passes comes to an end."""


class Patience:
    """Counts how long one track has been without a segment, and fails when that is too long."""

    def __init__(self, kind: str, clock: Clock, awaits_servers: bool, leader: "Patience | None" = None) -> None:
        """While the `leader` is overdue, nothing is counted here. The fault is then the whole stream's to report."""
        self._leader = leader
        self._kind = kind
        self._clock = clock
        self._min_s = MAX_WAIT_S if awaits_servers else MIN_PATIENCE_S
        self.segment_s = 1.0
        """The usual length of a segment."""
        self._is_excused = False
        self.renew()

    def renew(self) -> None:
        """Starts to count anew, as the track has what it needs."""
        self.spent_s = 0.0
        self.extra_s = 0.0
        """What `extend` has added to the limit."""
        self.fault = ""
        """Why the latest try to reach the stream failed, if it did."""
        self.cause = ""
        """Why no segment comes, where that is not simply because the stream has stopped."""
        self._since_s = self._clock.now()
        self._has_had_last_look = False

    def extend(self, wait_s: float) -> None:
        """Allows for a segment that is due after this long. A date that keeps moving is allowed for only once."""
        if not self.extra_s:
            self.extra_s = min(wait_s, MAX_WAIT_S)

    @contextmanager
    def excused(self) -> Iterator[None]:
        """Wraps a wait that is the player's own wish, and that is sure to end."""
        self._is_excused = True
        began_s = self._clock.now()
        try:
            yield
        finally:
            self._is_excused = False
            self._since_s += self._clock.now() - began_s

    @property
    def is_overdue(self) -> bool:
        """Whether the track has waited for longer than is usual at the edge."""
        return self.spent_s > USUAL_WAIT_SEGMENTS * self.segment_s

    @property
    def _limit_s(self) -> float:
        # Even a healthy stream needs a segment's length to make the next.
        return self.segment_s + max(self._min_s, _PATIENCE_SEGMENTS * self.segment_s) + self.extra_s

    def watch(self, steps: Steps[None]) -> Steps[None]:
        """Runs a track's generator, and raises `RunError` once the patience is over."""
        try:
            step = next(steps)
            while True:
                try:
                    if isinstance(step, tuple):
                        response = yield from self._request(step)
                    else:
                        response = yield self._count_pause(step)
                except Interruption as why:
                    self.spent_s += _MIN_STEP_S
                    step = steps.throw(why)
                else:
                    step = steps.send(response)
        except StopIteration:
            return
        finally:
            steps.close()

    @property
    def _is_counting(self) -> bool:
        return not self._is_excused and not (self._leader and self._leader.is_overdue)

    def _request(self, step: tuple[Request, int]) -> Steps[WholeResponse]:
        """Makes a request, unless the patience is long over, and counts the time that it takes."""
        if self.spent_s >= 2 * self._limit_s:
            raise self._failure()
        # An answer says nothing of the time after it was asked for, so one request is made after the limit.
        self._has_had_last_look = self.spent_s >= self._limit_s
        began_s = self._clock.now()
        deadline = self._clock.call_later(MAX_WAIT_S + self._limit_s, partial(self._fail_as_endless, step[0], began_s))
        try:
            response = yield step
        finally:
            deadline.cancel()
        if self._is_counting:
            max_s = _MAX_FAILED_S if response.failure else _MAX_ANSWERED_S
            self.spent_s += min(max(self._clock.now() - began_s, _MIN_STEP_S), max_s)
        return response

    def _fail_as_endless(self, request: Request, began_s: float) -> None:
        raise RunError(f"cannot get {request.url}: the answer had not ended after {self._clock.now() - began_s:.0f} s")

    def _count_pause(self, pause_s: float) -> float:
        """Returns how long to pause, which is never for longer than twice the patience."""
        if not self._is_counting:
            return pause_s
        left_s = 2 * self._limit_s - self.spent_s
        if left_s <= 0 or (self._has_had_last_look and pause_s):
            raise self._failure()
        if pause_s > self._limit_s:
            self.cause = f"its manifest asks for a wait of {pause_s:.0f} s"
        pause_s = min(pause_s, left_s)
        self.spent_s += max(pause_s, _MIN_STEP_S)
        return pause_s

    def _failure(self) -> RunError:
        waited_s = self._clock.now() - self._since_s
        reason = self.fault or self.cause
        if reason:
            return RunError(f"the live stream gave no {self._kind} segment for {waited_s:.0f} s: {reason}")
        if self._kind == "audio":
            return RunError(f"the live stream has stopped sending audio: no new segment for {waited_s:.0f} s")
        return RunError(f"the live stream has stopped: no new segment for {waited_s:.0f} s")
