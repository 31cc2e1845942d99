"""Sends a response whose parts may come due one after another."""

from collections import deque
from collections.abc import Iterable
from functools import partial

from dashcore.clock import Clock, Timer
from dashcore.fetch import Chunk, Head, Receiver
from origin.publishing.schedule import TimedChunk


class TimedReply:
    """Sends its head from `head_s` on, and each part of the body when that is due."""

    def __init__(self, clock: Clock, receiver: Receiver, head: Head, body: Iterable[TimedChunk], head_s: float) -> None:
        self._clock = clock
        self._receiver: Receiver | None = receiver  # None once the reply has ended or been cancelled.
        self._left: deque[tuple[float, Head | Chunk]] = deque([(head_s, head), *body])
        self._timer: Timer | None = None
        self._paused = True

    def resume(self) -> None:
        self._paused = False
        if not self._timer:
            self._send(self._clock.now())

    def _send(self, now_s: float) -> None:
        """Sends all that is due by this time, and sets the timer for what is not."""
        self._timer = None
        while self._receiver and not self._paused:
            receiver = self._receiver
            if not self._left:
                self._receiver = None
                receiver.on_end()
                return
            due_s, part = self._left[0]
            if due_s > now_s:
                # The timer passes `due_s` on, since the clock may read a little less when it fires.
                self._timer = self._clock.call_later(due_s - self._clock.now(), partial(self._send, due_s))
                return
            self._left.popleft()
            if isinstance(part, Head):
                receiver.on_head(part)
            elif len(part):
                receiver.on_data(part)

    def pause(self) -> None:
        self._paused = True

    def cancel(self) -> int:
        self._receiver = None
        return 0

    def delivered(self) -> None:
        pass
