"""Streams of bytes that share pipes by max-min fairness.

Streams with the same shared pipes and the same cap always have the same rate, so they form one bundle with one count
of bytes served. An event then costs as much as there are bundles, however many streams they hold.
"""

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count

from dashcore.clock import Clock, Timer
from topologies.rates import Step

_EPSILON_BYTES = 1e-4
_NEVER = (math.inf, 0.0)


class Pipe:
    """One direction of a link. Its steps are read only when it is used, so an idle pipe causes no event."""

    __slots__ = ("_next", "_steps", "capacity", "changes_s", "private")

    def __init__(self, steps: Iterator[Step], private: bool = False) -> None:
        """Steps are in bytes a second. A private pipe never carries more than one stream."""
        self.private = private
        self.capacity = 0.0
        self._steps = steps
        self.changes_s, self._next = next(steps)

    def advance(self, now_s: float) -> float:
        while self.changes_s <= now_s:
            self.capacity = self._next
            self.changes_s, self._next = next(self._steps, _NEVER)
        return self.capacity


class _Bundle:
    __slots__ = ("cap", "pipes", "queue", "rate", "served", "size")

    def __init__(self, pipes: tuple[Pipe, ...], cap: float) -> None:
        self.pipes = pipes
        self.cap = cap
        self.size = 0
        self.rate = self.served = 0.0
        self.queue: list[tuple[float, int, Stream]] = []


def _share(bundles: Sequence[_Bundle], now_s: float) -> None:
    """Progressive filling: all rates rise together, and each stops at its cap or when a pipe of its own is full."""
    left: dict[Pipe, float] = {}
    streams: dict[Pipe, int] = {}
    for bundle in bundles:
        for pipe in bundle.pipes:
            left[pipe] = pipe.advance(now_s)
            streams[pipe] = streams.get(pipe, 0) + bundle.size
    rising = list(bundles)
    while rising:
        shares = {pipe: left[pipe] / number for pipe, number in streams.items() if number}
        level = max(min(shares.values(), default=math.inf), 0.0)
        stopped = [bundle for bundle in rising if bundle.cap <= level]
        if not stopped:
            stopped = [bundle for bundle in rising if any(shares[pipe] <= level for pipe in bundle.pipes)]
        for bundle in stopped:
            bundle.rate = min(bundle.cap, level)
            for pipe in bundle.pipes:
                left[pipe] -= bundle.rate * bundle.size
                streams[pipe] -= bundle.size
        done = set(stopped)
        rising = [bundle for bundle in rising if bundle not in done]


class FluidNetwork:
    """Pipes whose streams affect one another, with one timer for whatever happens next among them."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self._bundles: dict[tuple[tuple[Pipe, ...], float], _Bundle] = {}
        self._updated_s = 0.0
        self._timer: Timer | None = None
        self._order = count(1)
        self._firing = False

    def _catch_up(self) -> float:
        now_s = self.clock.now()
        if now_s > self._updated_s:
            for bundle in self._bundles.values():
                bundle.served += bundle.rate * (now_s - self._updated_s)
            self._updated_s = now_s
        return now_s

    def unsent(self, stream: "Stream", bundle: _Bundle) -> float:
        return max(stream.end - bundle.served - bundle.rate * (self.clock.now() - self._updated_s), 0.0)

    def add(self, stream: "Stream", cap: float) -> None:
        self._catch_up()
        bundle = self._bundles.get((stream.shared, cap))
        if not bundle:
            bundle = self._bundles[stream.shared, cap] = _Bundle(stream.shared, cap)
        bundle.size += 1
        stream.bundle, stream.ticket, stream.end = bundle, next(self._order), bundle.served + stream.left
        heapq.heappush(bundle.queue, (stream.end, stream.ticket, stream))

    def remove(self, stream: "Stream") -> None:
        self._catch_up()
        bundle = stream.bundle
        assert bundle
        stream.left, stream.bundle, stream.ticket = max(stream.end - bundle.served, 0.0), None, 0
        bundle.size -= 1
        if not bundle.size:
            del self._bundles[bundle.pipes, bundle.cap]

    def replan(self) -> None:
        if self._firing:
            return
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if not (bundles := self._bundles.values()):
            return
        now_s, due_s = self._updated_s, math.inf
        if len(bundles) == 1:
            (only,) = bundles
            only.rate = only.cap
            for pipe in only.pipes:
                if (share := pipe.advance(now_s) / only.size) < only.rate:
                    only.rate = share
        else:
            _share(list(bundles), now_s)
        # This runs for every event of every stream, so it compares where min() and max() would read better.
        for bundle in bundles:
            queue = bundle.queue
            while queue[0][1] != queue[0][2].ticket:
                heapq.heappop(queue)
            if bundle.rate > 0:
                left = queue[0][0] - bundle.served
                if (ends_s := now_s + left / bundle.rate if left > 0 else now_s) < due_s:
                    due_s = ends_s
            for pipe in bundle.pipes:
                if pipe.changes_s < due_s:
                    due_s = pipe.changes_s
        if due_s < math.inf:
            self._timer = self.clock.call_later(at_least(due_s, now_s), self._fire)

    def _fire(self) -> None:
        now_s = self._catch_up()
        finished = []
        for bundle in self._bundles.values():
            # What is left may be too little for the clock's precision to tell.
            reach = bundle.served + _EPSILON_BYTES + bundle.rate * now_s * 1e-15
            while bundle.queue and bundle.queue[0][0] <= reach:
                _, ticket, stream = heapq.heappop(bundle.queue)
                if ticket == stream.ticket:
                    finished.append(stream)
        self._firing = True
        for stream in finished:
            stream.stop()
        for stream in finished:
            stream.finish()
        self._firing = False
        self.replan()


def at_least(due_s: float, now_s: float) -> float:
    """A delay that, added to the time, does not fall short of `due_s` by rounding."""
    delay_s = due_s - now_s
    return delay_s if now_s + delay_s >= due_s else math.nextafter(delay_s, math.inf)


Parts = tuple[tuple[Pipe, ...], list[Pipe]]


def divided(pipes: Sequence[Pipe]) -> Parts:
    """The shared and the private. Alone in its network, a private pipe is simply a shared one with a single stream."""
    alone = all(pipe.private for pipe in pipes)
    shared = tuple(pipe for pipe in pipes if alone or not pipe.private)
    return shared, [pipe for pipe in pipes if pipe not in shared]


class Stream:
    """Carries one piece after another along a path."""

    __slots__ = ("_done", "_limit", "_network", "_private", "_timer", "bundle", "end", "left", "shared", "ticket")

    def __init__(
        self, network: FluidNetwork, pipes: Sequence[Pipe], limit: float = math.inf, parts: Parts | None = None
    ) -> None:
        """`parts` is `divided(pipes)`, from a caller that makes many streams."""
        self._network = network
        self._limit = limit
        self.shared, self._private = parts or divided(pipes)
        self.bundle: _Bundle | None = None
        self.left = self.end = 0.0
        self.ticket = 0
        self._timer: Timer | None = None
        self._done: Callable[[], None] | None = None

    def send(self, size_bytes: float, done: Callable[[], None]) -> None:
        self.left, self._done = size_bytes, done
        self.resume()

    def resume(self) -> None:
        if self.bundle or not self._done:
            return
        network, cap = self._network, self._limit
        if self._private:
            now_s = network.clock.now()
            cap = min([cap, *(pipe.advance(now_s) for pipe in self._private)])
            changes_s = min([pipe.changes_s for pipe in self._private])
            if changes_s < math.inf:
                self._timer = network.clock.call_later(at_least(changes_s, now_s), self._recap)
        network.add(self, cap)
        network.replan()

    def unsent(self) -> float:
        return self._network.unsent(self, self.bundle) if self.bundle else self.left

    def _recap(self) -> None:
        self.stop()
        self.resume()

    def stop(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self.bundle:
            self._network.remove(self)

    def pause(self) -> None:
        if self.bundle:
            self.stop()
            self._network.replan()

    def cancel(self) -> float:
        """Returns the bytes of the piece that were not sent."""
        self.pause()
        self._done = None
        return self.left

    def finish(self) -> None:
        done, self._done, self.left = self._done, None, 0.0
        if done:
            done()
