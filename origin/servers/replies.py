"""A response whose parts may come due one after another."""

from collections import deque
from collections.abc import Iterable

from dashcore.clock import Clock, Timer
from dashcore.fetch import Chunk, Head, Receiver

Timed = tuple[float, Chunk]
"""Bytes, with the time from which they may be sent."""


class TimedReply:
    """Sends its head from `head_s` on, and each part of the body when that is due."""

    def __init__(self, clock: Clock, receiver: Receiver, head: Head, body: Iterable[Timed], head_s: float) -> None:
        self._clock = clock
        self._receiver: Receiver | None = receiver
        self._left: deque[tuple[float, Head | Chunk]] = deque([(head_s, head), *body])
        self._timer: Timer | None = None
        self._paused = True

    def resume(self) -> None:
        self._paused = False
        if not self._timer:
            self._send(self._clock.now())

    def _send(self, now_s: float) -> None:
        self._timer = None
        while self._receiver and not self._paused:
            if not self._left:
                receiver, self._receiver = self._receiver, None
                receiver.on_end()
            elif (due_s := self._left[0][0]) > now_s:
                self._timer = self._clock.call_later(due_s - self._clock.now(), lambda: self._send(due_s))
                return
            elif isinstance(part := self._left.popleft()[1], Head):
                self._receiver.on_head(part)
            elif len(part):
                self._receiver.on_data(part)

    def pause(self) -> None:
        self._paused = True

    def cancel(self) -> int:
        self._receiver = None
        return 0

    def delivered(self) -> None:
        pass
