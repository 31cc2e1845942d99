"""The congestion window of one TCP connection, as Linux's CUBIC moves it.

The window is how many bytes a sender may have on their way. It starts at ten packets, and doubles each round trip in
slow start. That ends at a threshold, or the first time when a queue begins to build (HyStart). From then on it follows
a cubic curve back to its size at the last loss and beyond, but never grows more slowly than Reno's would. A loss takes
30 % off. The sources are RFC 9438, CUBIC for Fast and Long-Distance Networks, and Ha and Rhee, Taming the Elephants.

HyStart sees only that packets take longer, so a path's jitter can end slow start too.

Every constant here is Linux's. Sizes are in bytes.
"""

import math

from topologies.links import TCP_PAYLOAD_BYTES

INITIAL_WINDOW = 10 * TCP_PAYLOAD_BYTES
RTO_MIN_S = 0.2
"""The least by which the retransmission time-out exceeds the round trip."""
BETA = 0.7
"""The share of the window that is kept after a loss."""

_MIN_WINDOW = 2 * TCP_PAYLOAD_BYTES
_CURVE = 0.4 * TCP_PAYLOAD_BYTES
"""CUBIC's constant C: the window lies this far from the curve's plateau one second before and after it."""
_RENO_STEP = 0.53 * TCP_PAYLOAD_BYTES
"""The growth in each round trip that makes CUBIC as fast as Reno."""
_MAX_GROWTH = 0.5
_MIN_GROWTH_BEFORE_LOSS = 0.05
"""These two are shares of the window in each round trip, outside slow start."""
_HYSTART_MIN_WINDOW = 24.0 * TCP_PAYLOAD_BYTES
"""HyStart begins to look at a window of 16 packets, and decides after 8 more."""
_HYSTART_MIN_WAIT_S = 0.004
_HYSTART_MAX_WAIT_S = 0.016
_MAX_HALVINGS = 60
"""Far more than any window needs to fall back to the first. It only keeps the power finite."""


def _noticed_wait_s(round_trip_s: float) -> float:
    """Returns the wait in a queue from which HyStart ends slow start."""
    return min(max(round_trip_s / 8, _HYSTART_MIN_WAIT_S), _HYSTART_MAX_WAIT_S)


class Cubic:
    """One connection's window."""

    __slots__ = ("_curve_s", "_plateau", "_reno", "largest", "last_loss", "size", "threshold")

    def __init__(self) -> None:
        self.size: float = INITIAL_WINDOW
        self.threshold = math.inf
        """Slow start goes up to this size."""
        self.largest: float = INITIAL_WINDOW
        """The largest size that has been used."""
        self.last_loss = 0.0
        """The size to which the curve returns, or 0 before the first loss."""
        self._plateau = 0.0
        """The size at which the present curve is flat, or 0 if a curve is yet to be begun."""
        self._curve_s = 0.0
        """For how long the connection has been sending since the plateau. Before the plateau it is negative."""
        self._reno = 0.0
        """The size that Reno would have reached."""

    def copy(self) -> "Cubic":
        """Returns a window in the same state."""
        other = Cubic()
        other.size = self.size
        other.threshold = self.threshold
        other.largest = self.largest
        other.last_loss = self.last_loss
        other._plateau = self._plateau
        other._curve_s = self._curve_s
        other._reno = self._reno
        return other

    def notice(self, wait_s: float, round_trip_s: float) -> None:
        """Ends the first slow start if packets take noticeably longer than the path's round trip (HyStart)."""
        if self.threshold == math.inf and wait_s > _noticed_wait_s(round_trip_s):
            self.threshold = max(self.size, _HYSTART_MIN_WINDOW)

    def grow(self, acknowledged: float, round_trip_s: float, wait_s: float) -> None:
        """Grows for bytes that have arrived. Each took `round_trip_s`, and `wait_s` more in a queue."""
        size = self.size
        if size > self.largest:
            self.largest = size
        if self.threshold == math.inf:  # `notice` tests this too, but a call for every step would be slow.
            self.notice(wait_s, round_trip_s)
        if size < self.threshold:
            self.size = min(size + acknowledged, self.threshold)
            return

        if not self._plateau:
            self._plateau = max(self.last_loss, size)
            self._curve_s = -math.cbrt((self._plateau - size) / _CURVE)
            self._reno = size
        rounds = acknowledged / size
        self._curve_s += rounds * (round_trip_s + wait_s)
        self._reno += rounds * _RENO_STEP
        on_curve = self._plateau + _CURVE * self._curve_s**3
        least = size if self.last_loss else size + _MIN_GROWTH_BEFORE_LOSS * acknowledged
        self.size = min(max(on_curve, self._reno, least), size + _MAX_GROWTH * acknowledged)

    def after(self, rounds: float) -> float:
        """Returns the size that slow start reaches in so many round trips beside a queue, and changes nothing."""
        threshold = _HYSTART_MIN_WINDOW if self.threshold == math.inf else self.threshold
        if self.size >= threshold or rounds <= 0:
            return self.size
        return min(self.size * math.pow(2, min(rounds, _MAX_HALVINGS)), threshold)

    def lose(self) -> None:
        """Shrinks for the losses of one round trip."""
        if self.size < self.last_loss:
            # Fast convergence: a flow that is losing ground aims lower, and so makes room for a new one.
            self.last_loss = self.size * (1 + BETA) / 2
        else:
            self.last_loss = self.size
        self.size = max(BETA * self.size, _MIN_WINDOW)
        self.threshold = self.size
        self._plateau = 0.0

    def time_out(self) -> None:
        """Falls to one packet, as after a retransmission time-out, and forgets the curve."""
        if self.size > TCP_PAYLOAD_BYTES:
            self.threshold = max(BETA * self.size, _MIN_WINDOW)
        self.size = TCP_PAYLOAD_BYTES
        self.last_loss = 0.0
        self._plateau = 0.0

    def restart(self, time_outs: float) -> None:
        """Halves for each retransmission time-out that a pause has lasted, down to the first size (RFC 2861)."""
        self.threshold = max(self.threshold, 0.75 * self.size)
        halved = self.size / 2 ** min(time_outs, _MAX_HALVINGS)
        self.size = max(halved, min(self.size, INITIAL_WINDOW))
