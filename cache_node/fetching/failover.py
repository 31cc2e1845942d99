"""Gets a response from whichever of a cache's parents can send it, and waits for one that is yet to start.

A request goes to the first parent that is believed to be up. A parent that refuses it, breaks off or answers 5xx is
left at once. If one is only silent, the next is asked as well, and the first to send anything keeps the transfer, since
a silent parent may only be slow. A parent that has failed is probed in the background, and is used again once it
answers.

Invariants:
- The receiver gets one head, and each byte of the body once, however many parents it takes.
- All attempts of one transfer that run together ask for the same bytes.
- Nothing that the receiver gets shows which parent sent it, but for Cache-Status.

Only a run has several parents, and its titles never change. So parts of a segment from two parents fit together. A
live manifest does change, so a manifest is held back until it is whole.

In the results, bytes and hits count for the parent that sent them. A transfer that two shared is a request at each.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from cache_node.fetching.retrying import Progress, Recipient, request_for_rest
from cache_node.manifests.sniffing import named_as_manifest
from dashcore.clock import Clock, Timer
from dashcore.fetch import Chunk, Failure, Fetcher, Head, Request, Transfer, WholeResponse, split_url
from dashcore.http import cache_status, ranges

# These three are our choice.
_TICK_S = 1.0
"""How often a transfer is looked at, and a parent that has failed it may be asked again."""
_SILENT_TICKS = 3
"""After so many with no byte, the next parent is asked too."""
_PROBE_S = 5.0
_VALIDATORS = ("etag", "last-modified")
"""Each origin has its own for the same bytes."""
_NOT_IMPLEMENTED = 501
"""A parent that says this of a probe is up, and only lacks HEAD."""


@dataclass
class Share:
    """What one parent has sent for one fetch."""

    parent: int
    size_bytes: int = 0
    cache_status: str = ""


class Parents:
    """A cache's parents, which are numbered from 0 in order of preference, and which of them are down."""

    def __init__(self, sites: Sequence[str], fetcher: Fetcher, clock: Clock, retries_until_s: float) -> None:
        """Until `retries_until_s`, a transfer that all parents have failed goes on trying."""
        self.sites = sites
        self.clock = clock
        self.retries_until_s = retries_until_s
        self._fetcher = fetcher
        self._down: dict[int, Timer] = {}
        """For each parent that is down, the timer of its next probe."""
        self._probes: dict[int, Transfer] = {}

    def fetch(self, request: Request, receiver: Recipient) -> "Failover":
        """Starts a transfer. The request's URL is that of the first parent."""
        return Failover(self, request, receiver)

    def send(self, parent: int, request: Request, receiver: "_Attempt | WholeResponse") -> Transfer:
        """Sends a request to one parent, with the first one's Host, so that all write the same URLs in a manifest."""
        if parent:
            site, target = split_url(request.url)
            headers = {"host": site.partition("://")[2], **request.headers}
            request = replace(request, url=self.sites[parent] + target, headers=headers)
        return self._fetcher.fetch(request, receiver)

    def in_order(self) -> list[int]:
        """Returns the parents in the order in which to try them. Those that are down come last."""
        return sorted(range(len(self.sites)), key=lambda parent: parent in self._down)

    def failed(self, parent: int) -> None:
        if parent not in self._down and len(self.sites) > 1:
            self._probe_later(parent)

    def answered(self, parent: int) -> None:
        if parent in self._down:
            self._down.pop(parent).cancel()
            self._cancel_probe(parent)

    def _probe_later(self, parent: int) -> None:
        self._down[parent] = self.clock.call_later(_PROBE_S, partial(self._probe, parent))

    def _probe(self, parent: int) -> None:
        """Asks for what no cache holds, so that any answer but an error of a server shows the whole way to work."""
        self._cancel_probe(parent)
        self._probe_later(parent)
        request = Request(f"{self.sites[0]}/", method="HEAD")
        self._probes[parent] = self.send(parent, request, WholeResponse(partial(self._probed, parent)))

    def _probed(self, parent: int, response: WholeResponse) -> None:
        self._probes.pop(parent, None)
        if not response.failure and (response.status < 500 or response.status == _NOT_IMPLEMENTED):
            self.answered(parent)

    def _cancel_probe(self, parent: int) -> None:
        if parent in self._probes:
            self._probes.pop(parent).cancel()

    def close(self) -> None:
        """Stops probing."""
        for parent in list(self._down):
            self.answered(parent)


class _Attempt:
    """One request to one parent."""

    def __init__(self, failover: "Failover", parents: Parents, parent: int, request: Request) -> None:
        self._failover = failover
        self.parent = parent
        self.progress = Progress()
        self.repeated_bytes = 0
        """How many more of its bytes the receiver has had from another attempt."""
        self.held_head: Head | None = None
        self.held_chunks: list[Chunk] = []
        """What it has brought of a manifest."""
        self.transfer = parents.send(parent, request, self)

    def on_head(self, head: Head) -> None:
        self.progress.has_head = True
        self._failover.attempt_head(self, head)

    def on_interim(self, head: Head) -> None:
        self._failover.receiver.on_interim(head)

    def on_data(self, chunk: Chunk) -> None:
        self.progress.given_bytes += len(chunk)
        self._failover.attempt_data(self, chunk)

    def on_end(self) -> None:
        self._failover.attempt_ended(self)

    def on_error(self, failure: Failure) -> None:
        self._failover.attempt_failed(self, failure)


class Failover:
    """A transfer that moves from parent to parent until it is whole."""

    def __init__(self, parents: Parents, request: Request, receiver: Recipient) -> None:
        self.receiver = receiver
        self.shares: dict[int, Share] = {}
        """By parent. Together they are all the bytes that the receiver was given or told of."""
        self._parents = parents
        self._request = request
        self._is_manifest = named_as_manifest(split_url(request.url)[1])
        self._head: Head | None = None
        """The head that the receiver was given."""
        self._given_bytes = 0
        self._attempts: dict[int, _Attempt] = {}
        """Those under way, by parent."""
        self._failed: set[int] = set()
        """The parents that have failed this transfer, and are not to be asked again yet."""
        self._silent_ticks = 0
        self._paused = False
        self._is_over = False
        self._timer = parents.clock.call_later(_TICK_S, self._tick)
        self._ask_next()

    # Choosing whom to ask.

    def _ask_next(self) -> bool:
        """Asks the best parent that is left, and tells whether there was one."""
        for parent in self._parents.in_order():
            if parent not in self._attempts and parent not in self._failed:
                self._silent_ticks = 0
                attempt = _Attempt(self, self._parents, parent, self._next_request())
                self._attempts[parent] = attempt
                if self._paused:
                    attempt.transfer.pause()
                return True
        return False

    def _rest(self) -> tuple[range, str] | None:
        """Returns the object's bytes that are still to come and its length, if the first head told them."""
        held = ranges.held_by(*self._head) if self._head else None
        if not held:
            return None
        positions, total = held
        return positions[self._given_bytes :], total

    def _next_request(self) -> Request:
        rest = self._rest()
        # A segment that is a range of a file is asked for as it was, since a cache knows it by that range.
        if rest and rest[0] and self._given_bytes and "range" not in self._request.headers:
            return request_for_rest(self._request, rest[0])
        return self._request

    def _tick(self) -> None:
        self._timer = self._parents.clock.call_later(_TICK_S, self._tick)
        if self._paused and self._attempts:
            return
        for attempt in self._attempts.values():
            if attempt.progress.moved(attempt.transfer):
                self._keep_only(attempt)
                return
        self._silent_ticks += 1
        is_due = not self._attempts or self._silent_ticks >= _SILENT_TICKS
        if is_due and not self._ask_next():
            self._failed.clear()
            self._ask_next()

    def _keep_only(self, attempt: _Attempt) -> None:
        """Goes on with an attempt that has brought something. A parent that was asked before it counts as down."""
        self._silent_ticks = 0
        if len(self._attempts) == 1:
            return
        asked = list(self._attempts.values())
        for other in asked[: asked.index(attempt)]:
            self._parents.failed(other.parent)
        for other in asked:
            if other is not attempt:
                self.receiver.lost(self._drop(other))

    def _drop(self, attempt: _Attempt) -> int:
        """Ends an attempt, and returns the bytes that it brought in vain."""
        del self._attempts[attempt.parent]
        lost_bytes = attempt.transfer.cancel()
        if lost_bytes:
            self._share_of(attempt).size_bytes += lost_bytes
        return lost_bytes + sum(map(len, attempt.held_chunks))

    def _share_of(self, attempt: _Attempt) -> Share:
        return self.shares.setdefault(attempt.parent, Share(attempt.parent))

    # What the attempts report.

    def attempt_head(self, attempt: _Attempt, head: Head) -> None:
        if head.status >= 500:
            self.attempt_failed(attempt, Failure(f"HTTP status {head.status}"))
            return
        if self._head and not self._continues(attempt, head):
            self.attempt_failed(attempt, Failure("another parent sent something else than the rest of the response"))
            return
        self._parents.answered(attempt.parent)
        self._keep_only(attempt)
        self._share_of(attempt).cache_status = cache_status.to_log(head.headers)
        if self._head:
            return
        if len(self._parents.sites) > 1:
            head = Head(head.status, {name: value for name, value in head.headers.items() if name not in _VALIDATORS})
        if self._is_manifest:
            attempt.held_head = head
        else:
            self._head = head
            self.receiver.on_head(head)

    def _continues(self, attempt: _Attempt, head: Head) -> bool:
        """Tells whether a later response holds the rest. One that starts from the beginning again will do."""
        assert self._head
        if head.headers.get("content-encoding") != self._head.headers.get("content-encoding"):
            return False
        held = ranges.held_by(*head)
        if held and head.status == 206 and held == self._rest():
            return True
        attempt.repeated_bytes = self._given_bytes
        held_at_first = ranges.held_by(*self._head)
        # A live segment has no length while it grows, and has one later.
        return head.status == self._head.status and (not held or not held_at_first or held == held_at_first)

    def attempt_data(self, attempt: _Attempt, chunk: Chunk) -> None:
        self._keep_only(attempt)
        self._share_of(attempt).size_bytes += len(chunk)
        if attempt.held_head:
            attempt.held_chunks.append(chunk)
            return
        if attempt.repeated_bytes:
            repeated_bytes = min(attempt.repeated_bytes, len(chunk))
            attempt.repeated_bytes -= repeated_bytes
            self.receiver.lost(repeated_bytes)
            chunk = chunk[repeated_bytes:]
        if len(chunk):
            self._given_bytes += len(chunk)
            self.receiver.on_data(chunk)

    def attempt_ended(self, attempt: _Attempt) -> None:
        if attempt.repeated_bytes:
            self.attempt_failed(attempt, Failure("another parent sent a shorter response"))
            return
        self._keep_only(attempt)
        self._attempts.clear()
        self._timer.cancel()
        if attempt.held_head:
            self.receiver.on_head(attempt.held_head)
            for chunk in attempt.held_chunks:
                if not self._is_over:
                    self.receiver.on_data(chunk)
        if not self._is_over:
            self.receiver.on_end()

    def attempt_failed(self, attempt: _Attempt, failure: Failure) -> None:
        self.receiver.lost(self._drop(attempt))
        self._failed.add(attempt.parent)
        self._parents.failed(attempt.parent)
        if self._ask_next() or self._attempts or self._parents.clock.now() < self._parents.retries_until_s:
            return
        self._timer.cancel()
        self.receiver.on_error(failure)

    # What the receiver does.

    def pause(self) -> None:
        self._paused = True
        for attempt in self._attempts.values():
            attempt.transfer.pause()

    def resume(self) -> None:
        self._paused = False
        for attempt in self._attempts.values():
            attempt.transfer.resume()

    def arrived_bytes(self) -> int:
        """Returns a count that grows whenever anything arrives."""
        size_bytes = sum(share.size_bytes for share in self.shares.values())
        for attempt in self._attempts.values():
            size_bytes += attempt.progress.arrived(attempt.transfer) - attempt.progress.given_bytes
        return size_bytes

    def cancel(self) -> int:
        self._is_over = True
        self._timer.cancel()
        return sum(self._drop(attempt) for attempt in list(self._attempts.values()))
