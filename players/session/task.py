"""Runs a generator that yields either a request, and is sent its response, or a time to wait.

Its requests go one at a time. When one is given up, an `Interruption` is raised where the generator stands.
"""

import math
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from dashcore.clock import Clock, Timer
from dashcore.fetch import Chunk, Fetcher, Request, Transfer, WholeResponse
from players.session.download import TimedResponse
from players.session.playback import Interruption

_Result = TypeVar("_Result")
Steps = Generator[tuple[Request, int] | float, WholeResponse, _Result]
"""A request comes with how many bytes of its response to keep."""


class Task:
    """One line of requests."""

    def __init__(self, clock: Clock, fetcher: Fetcher) -> None:
        self._clock, self._fetcher = clock, fetcher
        self.look: Callable[[TimedResponse], None] | None = None
        """Is shown the next responses now and then, as they arrive."""
        self.read: Callable[[TimedResponse, Chunk], None] | None = None
        """Is given all their bytes."""
        self.request_count = 0
        self._transfer: Transfer | None = None
        self._timer: Timer | None = None
        self._over = False

    def start(self, steps: Steps[None], done: Callable[[], object] = lambda: None, delay_s: float = 0.0) -> "Task":
        self._steps, self._done = steps, done
        self._timer = self._clock.call_later(delay_s, self._advance)
        return self

    def _advance(self, response: Any = None, interruption: Interruption | None = None) -> None:
        self._transfer = self._timer = None
        try:
            step = self._steps.throw(interruption) if interruption else self._steps.send(response)
        except (StopIteration, Interruption):
            self._over = True
            self._done()
            return
        if isinstance(step, tuple):
            self.request_count += 1
            self.response = TimedResponse(self._advance, step[1], self._clock, self.look, self.read)
            self._transfer = self._fetcher.fetch(step[0], self.response)
        elif step < math.inf:
            self._timer = self._clock.call_later(step, self._advance)

    def interrupt(self, interruption: Interruption | None) -> None:
        """None only ends a wait. An interruption that the generator does not catch ends it."""
        if self._over or (self._transfer and not interruption):
            return
        if self._transfer:
            self.response.size += self._transfer.cancel()
        if self._timer:
            self._timer.cancel()
        self._advance(None, interruption)
