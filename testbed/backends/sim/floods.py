"""TCP on a link that UDP floods.

A small flood only takes its share of the link. One that fills the link also keeps its queue full, so that each packet,
TCP's too, finds a place by chance. A transfer then goes on one round trip at a time, or waits for its retransmission
timer, which doubles with each failure. That wait outlasts the flood.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from random import Random

from dashcore.clock import Timer
from testbed.backends.real.shaping import DATAGRAM_BYTES
from testbed.backends.sim.fluid import FluidNetwork, Pipe, Stream, at_least
from testbed.deployment import Flow
from topologies.links import FRAME_BYTES, GOODPUT, TCP_PAYLOAD_BYTES, LinkModel
from topologies.rates import Step

RTO_MIN_S, _RTO_MAX_S = 0.2, 120.0
INITIAL_WINDOW = 10
_FULL = 0.9
"""A flood fills a link from this share of it on."""
_CUBIC_ALPHA, _CUBIC_BETA = 0.53, 0.7
"""At small windows CUBIC adds the first each round trip, and keeps the second after a loss (RFC 9438)."""


def _wire_bps(flow: Flow) -> int:
    return round((flow.rate_bps or 0) * FRAME_BYTES / DATAGRAM_BYTES)


def _flood_steps(floods: Sequence[Flow]) -> Iterator[Step]:
    edges = [(flow.start_s, _wire_bps(flow)) for flow in floods]
    edges += [(flow.start_s + (flow.length_s or 0), -_wire_bps(flow)) for flow in floods]
    total_bps = 0
    for time_s, more_bps in [(0.0, 0), *sorted(edges)]:
        total_bps += more_bps
        yield time_s, total_bps


def _left_to_tcp(model: LinkModel, floods: Sequence[Flow]) -> Iterator[Step]:
    rates_bps = [0.0, 0.0]
    link = ((time_s, 0, rate_bps) for time_s, rate_bps in model.steps())
    flood = ((time_s, 1, rate_bps) for time_s, rate_bps in _flood_steps(floods))
    for time_s, which, rate_bps in heapq.merge(link, flood):
        rates_bps[which] = rate_bps
        yield time_s, max(rates_bps[0] - rates_bps[1], (1 - _FULL) * rates_bps[0]) * GOODPUT / 8


class FloodedPipe(Pipe):
    """Its capacity is what the floods leave, for as long as they do not fill it."""

    def __init__(self, model: LinkModel, floods: Sequence[Flow], private: bool) -> None:
        super().__init__(_left_to_tcp(model, floods), private)
        self.link_bps, self.flood_bps = Pipe(model.steps()).advance, Pipe(_flood_steps(floods)).advance
        self.queue_bytes = model.queue_bytes

    def is_full(self, now_s: float) -> bool:
        return 0 < _FULL * self.link_bps(now_s) <= self.flood_bps(now_s)


class FloodedStream(Stream):
    """A stream that leaves the fluid network while a pipe on its way is full."""

    def __init__(
        self, network: FluidNetwork, pipes: Sequence[Pipe], limit: float, round_trip_s: float, luck: Random
    ) -> None:
        super().__init__(network, pipes, limit)
        self._pipes, self._round_trip_s, self._luck = pipes, round_trip_s, luck
        self._flooded = [pipe for pipe in pipes if isinstance(pipe, FloodedPipe)]
        self._window = float(INITIAL_WINDOW)
        self._failures = 0
        self._not_before_s = 0.0
        self._look: Timer | None = None

    def resume(self) -> None:
        if self.bundle or self._look or not self._done:
            return
        now_s = self._network.clock.now()
        if now_s < self._not_before_s:
            self._look_again(self._not_before_s)
        elif full := [pipe for pipe in self._flooded if pipe.is_full(now_s)]:
            if self.left <= 0:
                self.finish()
                return
            self._not_before_s = now_s + self._send_window(full, now_s)
            self._look_again(self._not_before_s)
        else:
            self._window, self._failures = INITIAL_WINDOW, 0
            super().resume()
            for pipe in self._flooded:
                pipe.advance(now_s)
            self._look_again(min(pipe.changes_s for pipe in self._flooded))

    def _look_again(self, time_s: float) -> None:
        def look() -> None:
            self.pause()
            self.resume()

        if time_s < math.inf:
            clock = self._network.clock
            self._look = clock.call_later(at_least(time_s, clock.now()), look)

    def _send_window(self, full: list[FloodedPipe], now_s: float) -> float:
        """Returns how long it is until the next."""
        packets = min(round(self._window), math.ceil(self.left / TCP_PAYLOAD_BYTES))
        round_trip_s = self._round_trip_s + sum(8 * pipe.queue_bytes / pipe.link_bps(now_s) for pipe in full)
        own_bps = 8 * packets * FRAME_BYTES / round_trip_s
        chance = math.prod(min(pipe.link_bps(now_s) / (pipe.flood_bps(now_s) + own_bps), 1) for pipe in full)
        elsewhere = min([self._limit, *(pipe.advance(now_s) for pipe in self._pipes if pipe not in full)])
        arrived = sum(self._luck.random() < chance for _ in range(packets)) if elsewhere else 0
        self.left = max(self.left - arrived * TCP_PAYLOAD_BYTES, 0.0)
        self._failures = 0 if arrived else self._failures + 1
        if arrived == packets:
            self._window += _CUBIC_ALPHA
        elif arrived and self._luck.random() < chance ** (packets - arrived):
            self._window = max(_CUBIC_BETA * self._window, 2)
        else:
            # Nothing came back, or a packet was lost twice: only the timer is left.
            self._window = 1
            return min((round_trip_s + RTO_MIN_S) * 2.0 ** min(max(self._failures - 1, 0), 30), _RTO_MAX_S)
        return max(round_trip_s, arrived * TCP_PAYLOAD_BYTES / elsewhere)

    def stop(self) -> None:
        if self._look:
            self._look.cancel()
            self._look = None
        super().stop()

    def pause(self) -> None:
        super().pause()
        self.stop()
