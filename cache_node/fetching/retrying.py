"""Asks again for what has fallen silent.

TCP doubles its wait after every loss, so a transfer that has met a flood may stay silent for minutes after it. A new
connection has no such past. The old request is kept until the new one has brought something, since upstream may only
be slow to answer.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from cache_node.http import semantics
from dashcore.clock import Clock
from dashcore.fetch import Chunk, Failure, Head, Headers, Receiver, Request, Transfer
from dashcore.http import ranges

Fetch = Callable[[Request, Receiver], Transfer]


class Recipient(Receiver, Protocol):
    """A receiver that also counts bytes which crossed the network for a request that was then dropped."""

    def lost(self, size_bytes: int) -> None: ...

    def on_interim(self, head: Head) -> None: ...


class _Attempt:
    """One request for the object, or for the rest of it."""

    def __init__(self, whole: "Retrying", fetch: Fetch, request: Request) -> None:
        self._whole = whole
        self._given_bytes = self._seen_bytes = 0
        self.headed = False
        self.transfer = fetch(request, self)

    def moved(self) -> bool:
        """Since this was last asked. A fetcher that holds bytes back says how many have arrived."""
        arrived = getattr(self.transfer, "arrived_bytes", None)
        before, self._seen_bytes = self._seen_bytes, arrived() if arrived else self._given_bytes + self.headed
        return self._seen_bytes > before

    def on_head(self, head: Head) -> None:
        self.headed = True
        self._whole.heard(self, head)

    def on_interim(self, head: Head) -> None:
        self._whole.informed(head)

    def on_data(self, chunk: Chunk) -> None:
        self._given_bytes += len(chunk)
        self._whole.got(self, chunk)

    def on_end(self) -> None:
        self._whole.ended(self, None)

    def on_error(self, failure: Failure) -> None:
        self._whole.ended(self, failure)


class Retrying:
    """A transfer that sends a second request after `silence_s`, and goes on with whichever of the two moves first."""

    def __init__(
        self, fetch: Fetch, clock: Clock, silence_s: float, marks: Headers, request: Request, receiver: Recipient
    ) -> None:
        """`marks` are further headers for a second request."""
        self._fetch, self._clock, self._silence_s = fetch, clock, silence_s
        self._request, self._receiver = replace(request, headers=request.headers | marks), receiver
        self._head: Head | None = None
        self._left: range | None = None
        """The object's bytes that are still to come, if they can be asked for on their own."""
        self._total = ""
        self._paused = False
        self._rival: _Attempt | None = None
        self._main = _Attempt(self, fetch, request)
        self._timer = clock.call_later(silence_s, self._look)

    def _look(self) -> None:
        self._timer = self._clock.call_later(self._silence_s, self._look)
        if self._main.moved():
            self._drop_rival()
        elif self._rival and self._rival.moved() and (self._rival.headed or not self._head):
            self._prefer(self._rival)
        else:
            self._drop_rival()
            if request := self._second_request():
                self._rival = _Attempt(self, self._fetch, request)

    def _second_request(self) -> Request | None:
        if not self._head or not self._left:
            return None if self._head else self._request
        headers = {name: value for name, value in self._request.headers.items() if not name.startswith("if-")}
        return replace(self._request, headers=headers | {"range": f"bytes={self._left.start}-{self._left.stop - 1}"})

    def _drop_rival(self) -> None:
        rival, self._rival = self._rival, None
        if rival:
            self._receiver.lost(rival.transfer.cancel())

    def _prefer(self, attempt: _Attempt) -> None:
        if attempt is self._rival:
            self._main, self._rival = attempt, self._main
        self._drop_rival()

    def informed(self, head: Head) -> None:
        self._receiver.on_interim(head)

    def heard(self, attempt: _Attempt, head: Head) -> None:
        if self._head is None:
            self._prefer(attempt)
            self._head, (self._left, self._total) = head, ranges.held_by(*head) or (None, "")
            self._receiver.on_head(head)
        elif ranges.held_by(*head) != (self._left, self._total) or not self._same_object(head):
            self._left = None
            self._drop_rival()

    def _same_object(self, head: Head) -> bool:
        assert self._head
        first, second = self._head.headers, head.headers
        return semantics.same_version(first, second) and first.get("content-encoding") == second.get("content-encoding")

    def got(self, attempt: _Attempt, chunk: Chunk) -> None:
        if self._rival:
            self._prefer(attempt)
        self._left = self._left and self._left[len(chunk) :]
        self._receiver.on_data(chunk)

    def ended(self, attempt: _Attempt, failure: Failure | None) -> None:
        if attempt is self._rival:
            self._rival = None
            return
        self._timer.cancel()
        self._drop_rival()
        self._receiver.on_error(failure) if failure else self._receiver.on_end()

    def pause(self) -> None:
        self._paused = True
        self._timer.cancel()
        self._drop_rival()
        self._main.transfer.pause()

    def resume(self) -> None:
        if self._paused:
            self._paused, self._timer = False, self._clock.call_later(self._silence_s, self._look)
        self._main.transfer.resume()

    def cancel(self) -> int:
        self._timer.cancel()
        self._drop_rival()
        return self._main.transfer.cancel()
