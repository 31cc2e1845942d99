"""Turns a topology into pipes, and into routes from each server to whoever asks it.

A route stands for one open TCP connection. It adds what the fluid network lacks, each as a formula: delay and jitter,
a cap on the rate where packets are lost at random, and the time that slow start costs.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from statistics import NormalDist

from dashcore.clock import Clock
from dashcore.fetch import Reply
from testbed.backends.sim.floods import INITIAL_WINDOW, RTO_MIN_S, FloodedPipe, FloodedStream
from testbed.backends.sim.fluid import FluidNetwork, Pipe, Stream, split_path
from testbed.deployment import Deployment
from topologies.graph import Hop, Link
from topologies.links import GOODPUT, TCP_PAYLOAD_BYTES, LinkModel

_INITIAL_WINDOW_BYTES = INITIAL_WINDOW * TCP_PAYLOAD_BYTES
_UNSHAPED_BYTES_PER_S = 1e10
"""The rate of a path on which no link has one. It is our choice: high, but finite."""
_MIN_ROUND_TRIP_S = 0.001
"""Keeps the cap finite on a lossy path with no delay. It is our choice."""
_MAX_HALVINGS = 60
"""Far more than any window needs to fall back to the first. It only keeps the power finite."""
_NORMAL = NormalDist()


@dataclass
class Route:
    """The way that responses take. Requests and acknowledgements only take time."""

    clock: Clock
    network: FluidNetwork
    pipes: Sequence[Pipe]
    models: Sequence[LinkModel]
    random: Random

    def __post_init__(self) -> None:
        self._delay_s = sum(model.delay_s for model in self.models)
        self._flooded = any(isinstance(pipe, FloodedPipe) for pipe in self.pipes)
        self._split = split_path(self.pipes)
        self._jittery = [model for model in self.models if model.jitter_s]
        self._jitter_s = math.hypot(*(model.jitter_s for model in self._jittery))
        loss = 1 - math.prod(1 - model.loss for model in self.models)
        loss_cap = math.inf
        if loss:
            # Mathis et al.: the most that TCP gets through random loss.
            loss_cap = TCP_PAYLOAD_BYTES * math.sqrt(1.5 / loss) / max(2 * self._delay_s, _MIN_ROUND_TRIP_S)
        caps = [model.transfer_bps * (GOODPUT / 8) for model in self.models if model.transfer_bps]
        self._limit = min(loss_cap, _UNSHAPED_BYTES_PER_S, *caps)
        self._window_bytes: float = _INITIAL_WINDOW_BYTES
        self.idle_since_s = 0.0
        self.unacknowledged: list[Reply] = []
        """The responses that have arrived, though their server does not know it yet."""

    def acknowledge(self) -> None:
        """Tells the server of all responses that have arrived."""
        while self.unacknowledged:
            self.unacknowledged.pop(0).delivered()

    def stream(self, limit_bps: float | None = None) -> Stream:
        """Returns a new stream along this route."""
        limit = min(self._limit, limit_bps / 8) if limit_bps else self._limit
        if self._flooded:
            return FloodedStream(self.network, self.pipes, limit, 2 * self._delay_s, self.random)
        return Stream(self.network, self.pipes, limit, self._split)

    @property
    def is_up(self) -> bool:
        now_s = self.clock.now()
        return all(pipe.advance(now_s) for pipe in self.pipes)

    def one_way_s(self) -> float:
        """Draws the delay of one trip. Each link's jitter is normal, and cannot take its delay below zero."""
        time_s = self._delay_s
        for model in self._jittery:
            time_s += max(self.random.gauss(0, model.jitter_s), -model.delay_s)
        return time_s

    def _held_back_s(self, size_bytes: float) -> float:
        """Returns the expected largest jitter of these bytes' packets. They keep their order, so all wait for it."""
        if not self._jitter_s:
            return 0.0
        packets = max(size_bytes / TCP_PAYLOAD_BYTES, 1)
        return self._jitter_s * _NORMAL.inv_cdf((packets - 0.375) / (packets + 0.25))  # Blom's approximation

    def slow_start_s(self, size_bytes: int) -> float:
        """Returns the time for which the route would stand idle while the window doubles.

        As in Linux, an idle connection's window halves with each retransmission time-out that passes.
        """
        round_trip_s = 2 * self._delay_s
        if not round_trip_s:
            return 0.0
        now_s = self.clock.now()
        time_out_s = round_trip_s + 2 * self._held_back_s(self._window_bytes) + max(4 * self._jitter_s, RTO_MIN_S)
        halvings = min(max(now_s - self.idle_since_s, 0) // time_out_s, _MAX_HALVINGS)
        self._window_bytes = max(self._window_bytes / 2**halvings, _INITIAL_WINDOW_BYTES)
        rate = min([self._limit, *(pipe.advance(now_s) for pipe in self.pipes)])
        idle_s = 0.0
        left = float(size_bytes)
        while self._window_bytes < left:
            turn_s = round_trip_s + 2 * self._held_back_s(self._window_bytes)
            if self._window_bytes >= rate * turn_s:
                break  # The window fills the path.
            idle_s += turn_s - self._window_bytes / rate
            left -= self._window_bytes
            self._window_bytes *= 2
        return idle_s + self._held_back_s(min(left, rate * round_trip_s))


class Routes:
    """Makes a run's routes, so that those which cross one link share its pipe."""

    def __init__(self, deployment: Deployment, clock: Clock) -> None:
        self._deployment = deployment
        self._clock = clock
        self._random = Random(deployment.seed)
        self._pipes: dict[tuple[str, bool], Pipe] = {}
        self._networks: defaultdict[object, FluidNetwork] = defaultdict(lambda: FluidNetwork(clock))
        self._bottlenecks = None
        if deployment.topology.routers:
            # Imported here to spare other runs the start-up time of networkx.
            from testbed.backends.sim.bottlenecks import Bottlenecks

            self._bottlenecks = Bottlenecks(deployment)

    def between(self, server: str, client: str) -> Route:
        """Returns a new route for a server's responses to a client."""
        return self._over(self._deployment.topology.path(server, client))

    def across(self, name: str) -> Route:
        """Returns a new route across one link, toward the clients."""
        return self._over([Hop(self._deployment.topology.by_name[name], True)])

    def _over(self, hops: list[Hop]) -> Route:
        never_full = self._bottlenecks.never_full if self._bottlenecks else ()
        limiting = [hop for hop in hops if hop.link.model.rate and (hop.link.name, hop.downward) not in never_full]
        pipes = [self._pipe(hop.link, hop.downward) for hop in limiting]
        if all(pipe.private for pipe in pipes):
            network = FluidNetwork(self._clock)
        elif self._bottlenecks:
            network = self._networks[self._bottlenecks.sharing(limiting)]
        else:
            network = self._networks[self._deployment.topology.network_of(hops[0].link)]
        return Route(self._clock, network, pipes, [hop.link.model for hop in hops], self._random)

    def _pipe(self, link: Link, downward: bool) -> Pipe:
        key = link.name, downward
        if key not in self._pipes:
            # Background traffic goes only toward the clients.
            flows = [flow for flow in self._deployment.flows if flow.link == link.name and downward]
            private = link.access and not any(flow.protocol == "tcp" for flow in flows)
            floods = [flow for flow in flows if flow.protocol == "udp"]
            if floods:
                self._pipes[key] = FloodedPipe(link.model, floods, private)
            else:
                steps = ((time_s, rate_bps * (GOODPUT / 8)) for time_s, rate_bps in link.model.steps())
                self._pipes[key] = Pipe(steps, private)
        return self._pipes[key]
