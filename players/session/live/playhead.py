"""Where a viewer is in a live stream: when playing starts, how far behind the edge it is, and how fast it goes.

The rule for the speed is that of dash.js. Positions are those of `Playback`, and run on across a jump.
"""

import math
from collections import deque

from dashcore import events
from dashcore.clock import Clock, Timer
from players.abr import Abr, Live
from players.session.live.source import Source
from players.session.playback import EPSILON_S, Playback

_TICK_S = 0.25
_CATCH_UP_IN_CHUNKS = 0.5
"""The most by which dash.js changes its speed on a low-latency stream. On any other it keeps the speed."""
_STEEPNESS = 5.0
_MIN_CHANGE = 0.02


class Playhead:
    """Is told how far the stream has arrived, and does the rest."""

    def __init__(
        self, playback: Playback, source: Source, abr: Abr, clock: Clock, log: events.Log, catch_up: float | None
    ) -> None:
        self._playback, self._source, self._abr, self._clock, self._log = playback, source, abr, clock, log
        self._catch_up = catch_up
        self.is_in_chunks = False
        self.target_s = self._needed_s = self._most_held_s = 0.0
        self.rate = 1.0
        self._marks: deque[tuple[float, float]] = deque()
        """Each is a position, and what to add to it and those after it to get stream time."""
        self._arrived_s = self._joined_s = 0.0
        self._recovering = False
        self._timer: Timer | None = None
        self._sampled_s = self._sampled_position_s = self._stalled_s = 0.0

    def aim(self, target_s: float, startup_s: float, capacity_s: float) -> None:
        """A stream has only so much to give ahead of its edge, so half the target is enough to start with."""
        self.target_s, self._needed_s, self._most_held_s = target_s, min(startup_s, target_s / 2), capacity_s

    def continue_from(self, time_s: float, restarted_by_s: float = 0.0) -> None:
        """What arrives next starts at this stream time. A restart moves the edge, and so what is buffered with it."""
        playback = self._playback
        if not playback.started:
            self._marks.clear()
        self._marks = deque((position_s, offset_s + restarted_by_s) for position_s, offset_s in self._marks)
        self._marks.append((playback.end_s, time_s - playback.end_s))
        self._arrived_s, self._joined_s = time_s, max(self._aim_s, 0.0)

    @property
    def _aim_s(self) -> float:
        """The position that is the target's latency behind the edge."""
        return self.position_s(self._source.edge_s - self.target_s)

    def position_s(self, time_s: float) -> float:
        return time_s - self._marks[-1][1]

    def level_s(self) -> float:
        return self._playback.level_s(self._clock.now()) if self._playback.started else self.position_s(self._arrived_s)

    @property
    def _shown_s(self) -> float:
        return self._playback.end_s - self._playback.level_s(self._clock.now())

    @property
    def state(self) -> Live:
        if not self._playback.started:
            return Live(self.target_s, self.target_s, 1.0)
        shown_s = self._shown_s
        while len(self._marks) > 1 and self._marks[1][0] < shown_s:
            self._marks.popleft()
        return Live(self._source.edge_s - shown_s - self._marks[0][1], self.target_s, self.rate)

    def arrived(self, time_s: float) -> bool:
        """All tracks can be played up to this stream time. Returns whether that ends a stall."""
        playback, now_s, more_s = self._playback, self._clock.now(), time_s - self._arrived_s
        if more_s <= EPSILON_S:
            return False
        self._arrived_s = time_s
        if not playback.started:
            self._try_to_start()
            return False
        stall_s = playback.stalled_for_s(now_s)
        stalled = playback.extend(now_s, more_s)
        self._recovering, self._stalled_s = self._recovering or stalled, self._stalled_s + stall_s
        self._regulate()
        return stalled

    def _try_to_start(self) -> None:
        """Once enough has come from where it joined, as near the target as that allows. Catching up does the rest."""
        held_s, aim_s = self.level_s(), self._aim_s
        if aim_s < -EPSILON_S and held_s < self._most_held_s:
            self._wait(-aim_s)
        elif held_s - self._joined_s >= self._needed_s - EPSILON_S:
            self.start(min(aim_s, held_s - self._needed_s))

    def start(self, position_s: float = 0.0) -> None:
        if self._playback.started:
            return
        now_s, held_s, position_s = self._clock.now(), self.level_s(), max(position_s, 0.0)
        self._playback.begin_at(position_s)
        self._playback.extend(now_s, held_s - position_s)
        self._playback.start(now_s)
        self._sampled_s, self._sampled_position_s = now_s, position_s
        self._log(events.LiveJoined(now_s, position_s, self.target_s, self.state.latency_s))
        self._regulate()

    def _wait(self, delay_s: float) -> None:
        self.stop()
        self._timer = self._clock.call_later(delay_s, self._regulate if self._playback.started else self._try_to_start)

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _most_change(self, faster: bool) -> float:
        """Returns the share by which the speed may change. The viewer's setting goes before the manifest's."""
        if self._catch_up is not None:
            return self._catch_up
        if limit := self._source.rates[faster]:
            return abs(limit - 1)
        return _CATCH_UP_IN_CHUNKS if self.is_in_chunks else 0.0

    def _wanted_rate(self, level_s: float) -> float:
        self._recovering &= level_s <= self.target_s / 2
        drift_s = self._abr.drift_s(self.state, level_s)
        # After a stall, speeding up would only bring the next.
        if not level_s or (self._recovering and drift_s > 0):
            return 1.0
        most = self._most_change(faster=drift_s > 0)
        change = most * math.tanh(_STEEPNESS * drift_s / 2)
        return 1.0 if abs(change) < min(_MIN_CHANGE, most / 2) else 1 + change

    def _regulate(self) -> None:
        now_s = self._clock.now()
        if (rate := self._wanted_rate(self._playback.level_s(now_s))) != self.rate:
            self.rate = rate
            self._playback.set_rate(now_s, rate)
        self._wait(_TICK_S) if rate != 1 else self.stop()

    def sample(self, now_s: float, transfer_s: float | None) -> events.LiveSegment:
        if not self._playback.started:
            return events.LiveSegment(now_s, None, 0.0, 0.0, transfer_s)
        shown_s, stalled_s = self._shown_s, self._stalled_s + self._playback.stalled_for_s(now_s)
        spans_s = max(now_s - self._sampled_s - stalled_s, 0.0), shown_s - self._sampled_position_s
        self._sampled_s, self._sampled_position_s, self._stalled_s = now_s, shown_s, self._stalled_s - stalled_s
        return events.LiveSegment(now_s, self.state.latency_s, *spans_s, transfer_s)

    def finish(self) -> None:
        """The stream has ended, and what is buffered plays out at the normal speed."""
        self.start()
        self.stop()
        self._playback.set_rate(self._clock.now(), 1.0)
        self._playback.finish()
