"""A flow of background traffic in the simulator.

A TCP flow is one connection that always has more to send. A UDP flow is only logged here: see `floods`.
"""

import math

from dashcore import events
from testbed.backends.sim.connection import Connection
from testbed.backends.sim.routes import Route
from testbed.deployment import Flow

_WINDOWS_IN_PIECE = 8
"""A TCP flow is sent in pieces of this many windows, so that its window keeps up with the time. It is our choice."""


class SimulatedFlow:
    """Sends a flow, and logs it at whichever comes first of its last byte, its duration and the run's end."""

    def __init__(self, flow: Flow, route: Route, log: events.Log) -> None:
        self._flow = flow
        self._route = route
        self._clock = route.clock
        self._log = log
        self._is_running = False
        self._connection: Connection | None = None
        self._written_bytes = 0.0

    def start(self) -> None:
        """Starts to send."""
        self._is_running = True
        if self._flow.length_s:
            self._clock.call_later(self._flow.length_s, self.end)
        if self._flow.protocol == "tcp":
            self._connection = self._route.take(self._flow.rate_bps)
            self._connection.wake(self._clock.now())
            self._send_piece()

    def _send_piece(self) -> None:
        assert self._connection
        left_bytes = (self._flow.volume_bytes or math.inf) - self._written_bytes
        if left_bytes < 1:
            self.end()
            return
        size_bytes = min(left_bytes, _WINDOWS_IN_PIECE * self._connection.window.size)
        self._written_bytes += size_bytes
        self._connection.has_more = size_bytes < left_bytes
        self._connection.send(size_bytes, self._send_piece)

    def end(self) -> None:
        """Stops and logs the flow, if it is running."""
        if not self._is_running:
            return
        self._is_running = False
        now_s = self._clock.now()
        if self._connection:
            sent_bytes = self._written_bytes - self._connection.cancel()
        else:
            sent_bytes = (self._flow.rate_bps or 0) / 8 * (now_s - self._flow.start_s)
        self._log(events.TrafficSent(now_s, self._flow.start_s, round(sent_bytes), 1.0))
