"""TCP on a link that UDP floods.

A small flood only takes its share of the link: `FloodedPipe` has the capacity that the floods leave.

One that fills the link also keeps its queue full, so that each packet, TCP's too, finds a place by chance. That chance
is the link's rate over all that is offered to it. `FloodedStream` then leaves the fluid network, and goes on one window
at a time, with a random draw for each packet. A round trip includes the wait in the full queue. After each window:

- If all packets arrived, the window grows, as CUBIC's does (RFC 9438, CUBIC for Fast and Long-Distance Networks).
- If some arrived, and the others arrive at their second try, the window shrinks, again as CUBIC's does.
- Otherwise the window falls to one packet, and the stream waits for its retransmission timer. That doubles with each
  window in a row of which nothing arrived, and so the wait outlasts the flood.

When no pipe on its way is full any more, the stream joins the fluid network again.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from random import Random

from dashcore.clock import Timer
from testbed.backends.sim.fluid import FluidNetwork, Pipe, Stream, at_least
from testbed.deployment import DATAGRAM_BYTES, Flow
from topologies.links import FRAME_BYTES, GOODPUT, TCP_PAYLOAD_BYTES, LinkModel
from topologies.rates import Step

# Linux's bounds on the retransmission time-out, and its first window in packets.
RTO_MIN_S = 0.2
_RTO_MAX_S = 120.0
INITIAL_WINDOW = 10

# At small windows CUBIC adds alpha packets each round trip, and keeps the share beta after a loss (RFC 9438).
_CUBIC_ALPHA = 0.53
_CUBIC_BETA = 0.7

_FULL = 0.9
"""A flood fills a link from this share of it on. It is our choice."""
_MAX_DOUBLINGS = 30
"""Far more than the timer needs to reach its bound. It only keeps the power finite."""


def _wire_bps(flow: Flow) -> int:
    """Returns a flood's rate with its packets' headers."""
    return round((flow.rate_bps or 0) * FRAME_BYTES / DATAGRAM_BYTES)


def _flood_steps(floods: Sequence[Flow]) -> Iterator[Step]:
    """Yields the floods' total rate on the wire, at time zero and whenever one starts or ends."""
    starts = [(flow.start_s, _wire_bps(flow)) for flow in floods]
    ends = [(flow.start_s + (flow.length_s or 0), -_wire_bps(flow)) for flow in floods]
    total_bps = 0
    yield 0.0, total_bps
    for time_s, more_bps in sorted(starts + ends):
        total_bps += more_bps
        yield time_s, total_bps


def _left_to_tcp(model: LinkModel, floods: Sequence[Flow]) -> Iterator[Step]:
    """Yields the payload that the floods leave room for, in bytes a second, whenever they or the link change."""
    link_steps = ((time_s, False, rate_bps) for time_s, rate_bps in model.steps())
    flood_steps = ((time_s, True, rate_bps) for time_s, rate_bps in _flood_steps(floods))
    link_bps = 0.0
    flood_bps = 0.0
    for time_s, is_flood, rate_bps in heapq.merge(link_steps, flood_steps):
        if is_flood:
            flood_bps = rate_bps
        else:
            link_bps = rate_bps
        yield time_s, max(link_bps - flood_bps, (1 - _FULL) * link_bps) * GOODPUT / 8


class FloodedPipe(Pipe):
    """A pipe whose capacity is what the floods leave, for as long as they do not fill it."""

    def __init__(self, model: LinkModel, floods: Sequence[Flow], private: bool) -> None:
        super().__init__(_left_to_tcp(model, floods), private)
        # Both are functions of the time, which must not go back. A Pipe serves to follow their steps.
        self.link_bps = Pipe(model.steps()).advance
        self.flood_bps = Pipe(_flood_steps(floods)).advance
        self.queue_bytes = model.queue_bytes

    def is_full(self, now_s: float) -> bool:
        """Tells whether the floods fill the link. One that is down is not full."""
        return 0 < _FULL * self.link_bps(now_s) <= self.flood_bps(now_s)


class FloodedStream(Stream):
    """A stream that leaves the fluid network while a pipe on its way is full."""

    def __init__(
        self, network: FluidNetwork, pipes: Sequence[Pipe], limit: float, round_trip_s: float, random: Random
    ) -> None:
        super().__init__(network, pipes, limit)
        self._pipes = pipes
        self._round_trip_s = round_trip_s
        self._random = random
        self._flooded = [pipe for pipe in pipes if isinstance(pipe, FloodedPipe)]
        self._window = float(INITIAL_WINDOW)
        self._failures = 0
        """How many windows in a row were lost whole."""
        self._not_before_s = 0.0
        """When the last window's round trip, or the wait for the timer, is over."""
        self._check_timer: Timer | None = None

    def resume(self) -> None:
        """Waits out the last window, or sends the next, or joins the fluid network if no pipe is full."""
        if self.bundle or self._check_timer or not self._done:
            return
        now_s = self._network.clock.now()
        if now_s < self._not_before_s:
            self._check_again_at(self._not_before_s)
            return
        full = [pipe for pipe in self._flooded if pipe.is_full(now_s)]
        if not full:
            self._window = INITIAL_WINDOW
            self._failures = 0
            super().resume()
            for pipe in self._flooded:
                pipe.advance(now_s)
            self._check_again_at(min(pipe.changes_s for pipe in self._flooded))
        elif self.left <= 0:
            self.finish()
        else:
            self._not_before_s = now_s + self._send_window(full, now_s)
            self._check_again_at(self._not_before_s)

    def _check_again_at(self, time_s: float) -> None:
        def check() -> None:
            self.pause()
            self.resume()

        if time_s < math.inf:
            clock = self._network.clock
            self._check_timer = clock.call_later(at_least(time_s, clock.now()), check)

    def _send_window(self, full: list[FloodedPipe], now_s: float) -> float:
        """Sends one window through the full pipes, and returns how long it is until the next."""
        packets = min(round(self._window), math.ceil(self.left / TCP_PAYLOAD_BYTES))
        round_trip_s = self._round_trip_s + sum(8 * pipe.queue_bytes / pipe.link_bps(now_s) for pipe in full)
        own_bps = 8 * packets * FRAME_BYTES / round_trip_s
        chance = math.prod(min(pipe.link_bps(now_s) / (pipe.flood_bps(now_s) + own_bps), 1) for pipe in full)
        rate_elsewhere = min([self._limit, *(pipe.advance(now_s) for pipe in self._pipes if pipe not in full)])
        arrived = 0
        if rate_elsewhere:  # Otherwise another link of the path is down.
            arrived = sum(self._random.random() < chance for _ in range(packets))
        self.left = max(self.left - arrived * TCP_PAYLOAD_BYTES, 0.0)
        self._failures = 0 if arrived else self._failures + 1
        if arrived == packets:
            self._window += _CUBIC_ALPHA
        elif arrived and self._random.random() < chance ** (packets - arrived):
            self._window = max(_CUBIC_BETA * self._window, 2)
        else:
            # Nothing came back, or a packet was lost twice: only the timer is left.
            self._window = 1
            doublings = min(max(self._failures - 1, 0), _MAX_DOUBLINGS)
            return min((round_trip_s + RTO_MIN_S) * 2.0**doublings, _RTO_MAX_S)
        return max(round_trip_s, arrived * TCP_PAYLOAD_BYTES / rate_elsewhere)

    def stop(self) -> None:
        if self._check_timer:
            self._check_timer.cancel()
            self._check_timer = None
        super().stop()

    def pause(self) -> None:
        super().pause()
        self.stop()
