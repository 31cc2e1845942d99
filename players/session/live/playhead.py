"""Where a viewer is in a live stream: when playback starts, how far behind the edge it is, and how fast it goes.

The edge is the stream's newest moment. A jump is the player's own skip towards it, and no seek by the viewer.

There are two time lines. Positions are those of `Playback`, and run on across a jump. Stream time leaps at a jump.

The rule for the speed is that of dash.js. With the latency `drift` seconds above its target, the speed is
1 + max_change * tanh(5 * drift / 2). It is worked out again as media arrive, and at intervals while it is not 1.
"""

import math
from collections import deque
from typing import NamedTuple

from dashcore import events
from dashcore.clock import Timer
from players.abr import Live
from players.session.live.reader import LiveReader
from players.session.parts import SessionParts
from players.session.playback import EPSILON_S

_TICK_S = 0.25
"""How often a speed other than 1 is worked out again. It is our choice."""
_CATCH_UP_IN_CHUNKS = 0.5
"""The most by which dash.js changes its speed on a low-latency stream. On any other it keeps the speed."""
_STEEPNESS = 5.0
_MIN_CHANGE = 0.02
"""A smaller change of speed is not made."""


class _Stretch(NamedTuple):
    """A part of the buffer that has no jump in it."""

    start_position_s: float
    offset_s: float
    """What to add to its positions to get stream time."""


class Playhead:
    """Starts playback and steers its speed, from how far the stream has arrived."""

    def __init__(self, parts: SessionParts, reader: LiveReader) -> None:
        self._playback = parts.playback
        self._abr = parts.adaptation.abr
        self._clock = parts.clock
        self._log = parts.log
        self._catch_up = parts.settings.catch_up
        self._reader = reader

        # `aim` sets these.
        self.target_s = 0.0
        self._startup_s = 0.0
        self._full_s = 0.0
        self._is_in_chunks = False

        self._rate = 1.0
        self._stretches: deque[_Stretch] = deque()
        self._arrived_s = 0.0  # The stream time up to which all tracks can be played.
        self._joined_position_s = 0.0
        self._is_recovering = False  # True from a stall until the buffer holds half the target again.
        self._timer: Timer | None = None

        # The time and the position of the last `sample`, and the stalls that the next has to take off.
        self._sampled_s = 0.0
        self._sampled_position_s = 0.0
        self._stalled_s = 0.0

    def aim(self, target_s: float, startup_s: float, full_s: float, is_in_chunks: bool) -> None:
        """Sets the target latency, the level at which playback starts, and the level at which requests pause."""
        self.target_s = target_s
        # A stream has only so much to give ahead of its edge, so half the target is enough to start with.
        self._startup_s = min(startup_s, target_s / 2)
        self._full_s = full_s
        self._is_in_chunks = is_in_chunks

    def continue_from(self, time_s: float, edge_moved_s: float = 0.0) -> None:
        """Notes that what arrives next starts at this stream time. What is buffered moves with the edge."""
        playback = self._playback
        if not playback.started:
            self._stretches.clear()
        self._stretches = deque(_Stretch(start_s, offset_s + edge_moved_s) for start_s, offset_s in self._stretches)
        self._stretches.append(_Stretch(playback.end_s, time_s - playback.end_s))
        self._arrived_s = time_s
        self._joined_position_s = max(self._target_position_s, 0.0)

    @property
    def _target_position_s(self) -> float:
        """The position that is the target latency behind the edge."""
        return self.position_s(self._reader.edge_s - self.target_s)

    def position_s(self, time_s: float) -> float:
        """Returns the position of a stream time that lies after the latest jump."""
        return time_s - self._stretches[-1].offset_s

    def level_s(self) -> float:
        """Returns how much is buffered. Until playback starts, that is all that has arrived."""
        if self._playback.started:
            return self._playback.level_s(self._clock.now())
        return self.position_s(self._arrived_s)

    @property
    def _shown_position_s(self) -> float:
        return self._playback.end_s - self._playback.level_s(self._clock.now())

    @property
    def state(self) -> Live:
        """The latency and the speed at this moment."""
        if not self._playback.started:
            return Live(self.target_s, self.target_s, 1.0)
        shown_s = self._shown_position_s
        while len(self._stretches) > 1 and self._stretches[1].start_position_s < shown_s:
            self._stretches.popleft()
        latency_s = self._reader.edge_s - shown_s - self._stretches[0].offset_s
        return Live(latency_s, self.target_s, self._rate)

    def extend_to(self, time_s: float) -> bool:
        """Notes that all tracks can be played up to this stream time. Returns whether that ends a stall."""
        now_s = self._clock.now()
        more_s = time_s - self._arrived_s
        if more_s <= EPSILON_S:
            return False
        self._arrived_s = time_s
        if not self._playback.started:
            self._try_to_start()
            return False
        self._stalled_s += self._playback.stalled_for_s(now_s)
        ends_stall = self._playback.extend(now_s, more_s)
        if ends_stall:
            self._is_recovering = True
        self._adjust_rate()
        return ends_stall

    def _try_to_start(self) -> None:
        """Starts once enough has come from where it joined, as near the target as that allows."""
        held_s = self.level_s()
        target_position_s = self._target_position_s
        if target_position_s < -EPSILON_S and held_s < self._full_s:
            # Even the first frame is nearer to the edge than the target.
            self._set_timer(-target_position_s)
        elif held_s - self._joined_position_s >= self._startup_s - EPSILON_S:
            # If this is further behind than the target, catching up does the rest.
            self.start(min(target_position_s, held_s - self._startup_s))

    def start(self, position_s: float = 0.0) -> None:
        """Starts playback at this position, unless it has started."""
        if self._playback.started:
            return
        now_s = self._clock.now()
        held_s = self.level_s()
        position_s = max(position_s, 0.0)
        self._playback.begin_at(position_s)
        self._playback.extend(now_s, held_s - position_s)
        self._playback.start(now_s)
        self._sampled_s = now_s
        self._sampled_position_s = position_s
        self._log(
            events.LiveJoined(
                time_s=now_s, position_s=position_s, target_s=self.target_s, latency_s=self.state.latency_s
            )
        )
        self._adjust_rate()

    def _set_timer(self, delay_s: float) -> None:
        self.cancel_timer()
        action = self._adjust_rate if self._playback.started else self._try_to_start
        self._timer = self._clock.call_later(delay_s, action)

    def cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _max_change(self, faster: bool) -> float:
        """Returns the share by which the speed may change. The viewer's setting goes before the manifest's."""
        if self._catch_up is not None:
            return self._catch_up
        min_rate, max_rate = self._reader.rates
        limit = max_rate if faster else min_rate
        if limit:
            return abs(limit - 1)
        return _CATCH_UP_IN_CHUNKS if self._is_in_chunks else 0.0

    def _wanted_rate(self, level_s: float) -> float:
        if level_s > self.target_s / 2:
            self._is_recovering = False
        drift_s = self._abr.drift_s(self.state, level_s)
        # After a stall, speeding up would only bring the next.
        if not level_s or (self._is_recovering and drift_s > 0):
            return 1.0
        max_change = self._max_change(faster=drift_s > 0)
        change = max_change * math.tanh(_STEEPNESS * drift_s / 2)
        if abs(change) < min(_MIN_CHANGE, max_change / 2):
            return 1.0
        return 1 + change

    def _adjust_rate(self) -> None:
        now_s = self._clock.now()
        rate = self._wanted_rate(self._playback.level_s(now_s))
        if rate != self._rate:
            self._rate = rate
            self._playback.set_rate(now_s, rate)
        if rate == 1:
            self.cancel_timer()
        else:
            self._set_timer(_TICK_S)

    def sample(self, now_s: float, transfer_s: float | None) -> events.LiveSegment:
        """Returns for the log the latency, and how much has been played since the last sample."""
        if not self._playback.started:
            return events.LiveSegment(time_s=now_s, latency_s=None, playing_s=0.0, played_s=0.0, transfer_s=transfer_s)
        shown_s = self._shown_position_s
        stalled_s = self._stalled_s + self._playback.stalled_for_s(now_s)
        event = events.LiveSegment(
            time_s=now_s,
            latency_s=self.state.latency_s,
            playing_s=max(now_s - self._sampled_s - stalled_s, 0.0),
            played_s=shown_s - self._sampled_position_s,
            transfer_s=transfer_s,
        )
        self._sampled_s = now_s
        self._sampled_position_s = shown_s
        # A stall that is still going on leaves this negative, and so is not counted again when it ends.
        self._stalled_s -= stalled_s
        return event

    def finish(self) -> None:
        """Plays out what is buffered at the normal speed, once the stream has ended."""
        self.start()
        self.cancel_timer()
        self._playback.set_rate(self._clock.now(), 1.0)
        self._playback.finish()
