"""The playhead: what a viewer sees of the buffer, and when they seek, leave or give up.

Positions are seconds from the title's start. The buffer always holds one unbroken stretch, which ends at `end_s`. Every
moment of a session is start-up, playing, a stall or the wait after a seek.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dashcore import events
from dashcore.clock import Clock, Timer
from players.session.buffer import Buffer

EPSILON_S = 1e-6


class Habits(NamedTuple):
    """What one viewer will do. None stands for no limit."""

    watch_s: float | None = None
    """They leave after playing this much."""
    seeks: Sequence[Sequence[float]] = ()
    """Pairs of positions, from and to, in the order in which they come."""
    start_patience_s: float | None = None
    """For start-up, and for the wait after a seek."""
    stall_patience_s: float | None = None
    stall_scale_s: float | None = None
    """Stalls that add up to this shorten `watch_s` by the factor e."""

    @property
    def acts(self) -> bool:
        """False for one who only watches to the end."""
        return self.watch_s is not None or any(self)

    def planned_s(self, length_s: float) -> float:
        """How much of a title they would play, if it never made them wait."""
        whole_s = length_s + sum(at_s - to_s for at_s, to_s in self.seeks)
        return whole_s if self.watch_s is None else min(self.watch_s, whole_s)


class Interruption(Exception):
    """The viewer no longer wants what the player is fetching."""


class Jumped(Interruption):
    """They have sought a position that is not buffered."""


class Gone(Interruption):
    """They have left, or given up."""


class Playback:
    """One viewer's way through a title."""

    def __init__(
        self, habits: Habits, clock: Clock, log: events.Log, notify: Callable[[Interruption | None], None]
    ) -> None:
        """`notify` gets None after a seek within the buffer, which only makes room in it."""
        self._habits, self._clock, self._log, self._notify = habits, clock, log, notify
        self._acts = habits.acts
        self._seeks = deque(habits.seeks)
        self._buffer = Buffer()
        self.end_s = 0.0
        self.has_sought = False
        self.skips = 0
        """Seeks within the buffer, so far."""
        self._from_s = self._played_before_s = self._stalled_s = 0.0
        """Where playback last began or landed, and how much had been played by then."""
        self._waiting_since_s = clock.now()
        self._timer: Timer | None = None
        self._arm()

    @property
    def started(self) -> bool:
        """False until the first frame, and again from a seek until its first frame."""
        return self._buffer.started

    def level_s(self, now_s: float) -> float:
        return self._buffer.level_s(now_s)

    def start(self, now_s: float) -> None:
        if not self.started:
            self._buffer.start(now_s)
            self._log(
                events.SeekEnded(now_s, now_s - self._waiting_since_s)
                if self.has_sought
                else events.PlaybackStarted(now_s)
            )
            self._arm()

    def stalled_for_s(self, now_s: float) -> float:
        return max(now_s - self._buffer.empty_at_s, 0.0) if self.started else 0.0

    def begin_at(self, position_s: float) -> None:
        """For a live stream, before anything is buffered."""
        self.end_s = self._from_s = position_s

    def set_rate(self, now_s: float, rate: float) -> None:
        self._buffer.set_rate(now_s, rate)
        self._arm()

    def extend(self, now_s: float, media_s: float) -> bool:
        """More can be played. Returns whether that ends a stall."""
        stall_s = self._buffer.add(now_s, media_s)
        self.end_s += media_s
        if stall_s:
            self._stalled_s += stall_s
            self._log(events.StallEnded(now_s, stall_s))
        self._arm()
        return bool(stall_s)

    def _played_s(self, position_s: float) -> float:
        return self._played_before_s + position_s - self._from_s

    @property
    def _leaving_at_s(self) -> float:
        watch_s, scale_s = self._habits.watch_s, self._habits.stall_scale_s or math.inf
        if watch_s is None:
            return math.inf
        return self._from_s + watch_s * math.exp(-min(self._stalled_s / scale_s, 700)) - self._played_before_s

    @property
    def _seeking_at_s(self) -> float:
        """Leaving goes before a seek at the same place."""
        return self._seeks[0][0] if self._seeks and self._seeks[0][0] < self._leaving_at_s - EPSILON_S else math.inf

    @property
    def breaks_at_s(self) -> float:
        """Where the viewer will next seek or leave, if nothing stalls."""
        return min(self._seeking_at_s, self._leaving_at_s)

    @property
    def will_seek(self) -> bool:
        """Within what is buffered."""
        return self._seeking_at_s < self.end_s - EPSILON_S

    def _stall_patience_s(self) -> float:
        watch_s, scale_s = self._habits.watch_s, self._habits.stall_scale_s
        limits_s = [self._habits.stall_patience_s or math.inf]
        if watch_s and scale_s:
            limits_s.append(scale_s * math.log(watch_s / max(self._played_s(self.end_s), EPSILON_S)) - self._stalled_s)
        return max(min(limits_s), 0.0)

    def _arm(self) -> None:
        """Sets the timer for what the viewer does next, unless more arrives first."""
        if not self._acts:
            return
        self._disarm()
        now_s, mark_s = self._clock.now(), self.breaks_at_s
        if not self.started:
            due_s, act = self._waiting_since_s + (self._habits.start_patience_s or math.inf), self._give_up
        elif mark_s <= self.end_s + EPSILON_S:
            due_s = self._buffer.empty_at_s - (self.end_s - mark_s) / self._buffer.rate
            act = self._seek if mark_s == self._seeking_at_s else self._leave
        else:
            due_s, act = self._buffer.empty_at_s + self._stall_patience_s(), self._give_up
        if due_s < math.inf:
            self._timer = self._clock.call_later(max(due_s - now_s, 0.0), act)

    def _disarm(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _seek(self) -> None:
        now_s, (at_s, to_s) = self._clock.now(), self._seeks.popleft()
        buffered = at_s <= to_s < self.end_s - EPSILON_S
        self._played_before_s, self._from_s = self._played_s(at_s), to_s
        self._log(events.Sought(now_s, at_s, to_s, buffered))
        if buffered:
            self._buffer.empty_at_s -= to_s - at_s
            self.skips += 1
        else:
            self._buffer, self.end_s, self._waiting_since_s, self.has_sought = Buffer(), to_s, now_s, True
        self._arm()
        self._notify(None if buffered else Jumped())

    def _leave(self) -> None:
        self._end("left", self._clock.now(), min(self._leaving_at_s, self.end_s))
        self._notify(Gone())

    def _give_up(self) -> None:
        now_s = self._clock.now()
        if self.started:
            self._log(events.StallEnded(now_s, max(now_s - self._buffer.empty_at_s, 0.0)))
        elif self.has_sought:
            self._log(events.SeekEnded(now_s, now_s - self._waiting_since_s))
        self._end("gave-up", now_s, self.end_s if self.started else self._from_s)
        self._notify(Gone())

    def finish(self) -> None:
        """All has arrived, and no seek is left, so the rest of the session is arithmetic."""
        left_over_s = self.end_s - self._leaving_at_s
        left_over_s = left_over_s if left_over_s > EPSILON_S else 0.0
        self._end(
            "left" if left_over_s else "finished", self._buffer.empty_at_s - left_over_s, self.end_s - left_over_s
        )

    def _end(self, how: str, ended_s: float, position_s: float) -> None:
        self._disarm()
        now_s = self._clock.now()
        self._log(events.SessionEnded(now_s, self.level_s(now_s), how, ended_s, position_s, self._played_s(position_s)))
