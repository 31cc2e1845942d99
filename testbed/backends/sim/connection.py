"""One TCP connection: a stream of the fluid network that its congestion window holds back.

The window acts in one of two ways, and each piece that is sent takes one of them.

- **No other transfer keeps a queue on its path.** The connection sends one window each round trip, and the link stands
  idle for whatever is left of that. `_idle_s` walks through the round trips of the piece without any event, drawing
  random losses on the way. The piece then waits for the sum of the idle times, and crosses at the link's rate.
- **Another transfer keeps a queue there.** The link is then never idle, and the window decides the connection's share
  of it. `queues` has all such connections `catch_up` about once each round trip.

At a fair pipe no other transfer's queue is in the way, so it is the first case, with the connection's share as the
link's rate. That share changes as others come and go, so pieces are kept short there (`max_piece_bytes`).

Whenever the window is moved for some bytes, their wait in the queues is added to the pipes' `waited`.
"""

import math
from collections.abc import Callable

from testbed.backends.sim.cubic import INITIAL_WINDOW, RTO_MIN_S, Cubic
from testbed.backends.sim.fair_queues import Codel
from testbed.backends.sim.fluid import FluidNetwork, Stream
from testbed.backends.sim.path import Path
from testbed.backends.sim.pipe import Pipe
from topologies.links import TCP_PAYLOAD_BYTES

MIN_STEP_S = 0.5
"""`queues` takes shorter round trips several at a time, which bounds the cost of a transfer. It is our choice."""
_MIN_ROUND_TRIP_S = 1e-4
"""Keeps a window's rate finite on a path with no delay. It is our choice."""
_WEIGHT_STEPS = 2
"""A connection with a cap or a fair pipe has its weight rounded to one of this many steps in each doubling, so that few
bundles form. It is our choice."""
_WINDOWS_IN_FAIR_PIECE = 4
"""On a path with a fair pipe, a piece holds this many windows, or `MIN_STEP_S` of sending. It is our choice."""
_BURST_WEIGHT = 128
"""A burst has this many times the usual weight, which gives it nearly all of the link."""

# What a receiver's kernel takes in after its program has stopped reading. Linux sizes that buffer by the most that has
# come in one round trip. Both figures are rounded from single transfers on the virtual clock.
_MIN_RECEIVE_BUFFER = 88_000
_WINDOWS_IN_RECEIVE_BUFFER = 3


class Connection(Stream):
    """Carries one response after another along a path."""

    __slots__ = (
        "_burst_ends_at",
        "_codels",
        "_credited",
        "_has_lost",
        "_idle_since_s",
        "_is_burst",
        "_is_sharing",
        "_own_queue",
        "_own_wait_s",
        "_planned_backlog",
        "_planned_s",
        "_room",
        "_round_ends_s",
        "_sent_s",
        "_window_before",
        "_written",
        "bottleneck",
        "has_more",
        "open_s",
        "path",
        "queued",
        "window",
    )

    def __init__(self, network: FluidNetwork, path: Path, open_s: float = 0.0, limit: float = math.inf) -> None:
        """`open_s` is when its handshake is over, and `limit` caps its rate."""
        super().__init__(network, path.pipes, min(limit, path.limit), path.split)
        self.path = path
        self.open_s = open_s
        self.window = Cubic()
        if path.jitter_s:
            # HyStart cannot tell the wait behind a late packet from a wait in a queue.
            self.window.notice(2 * path.held_back_s(self.window.size), path.round_trip_s)
        self.has_more = False
        """Whether its sender has more to send than the present piece."""
        self.bottleneck: Pipe | None = None
        self.queued = 0.0
        """These two say where its bytes stood in a queue when that was last worked out, and how many."""
        self._idle_since_s = -path.round_trip_s
        self._room = self.window.size
        """What is left of the window in this round trip."""
        self._round_ends_s = 0.0
        self._written = 0.0
        """The bytes of all its pieces so far."""
        self._credited = 0.0
        """How many of those the window has grown for."""
        self._burst_ends_at = 0.0
        """Until `_written` reaches this, its bytes are a burst that stands together in the queue."""
        self._is_burst = False
        """Whether the present piece is part of that burst."""
        self._window_before: Cubic | None = None
        """If `_idle_s` has moved the window to the present piece's end: the window as it was before that piece."""
        self._is_sharing = False
        """Whether it is left to `catch_up` to move the window for the present piece."""
        self._codels: dict[Pipe | None, Codel] = {pipe: Codel(pipe.target_s) for pipe in path.fair_pipes}
        """CoDel's state at its queue in each fair pipe."""
        self._has_lost = False
        """Whether CoDel has dropped from a burst, and the window has yet to shrink for that."""
        self._own_queue: Pipe | None = None
        self._own_wait_s = 0.0
        """These two say where the present window waits behind the connection's own bytes, and for how long."""
        self._planned_backlog = 0.0
        """The mean of the bytes that `_idle_s` expects in that queue while the present piece is sent."""
        self._sent_s = 0.0
        self._planned_s = 0.0
        """These two say when `_idle_s` last began a walk, and how long it expected the bytes to take."""

    @property
    def receive_buffer(self) -> float:
        """How many more bytes cross after the receiver has stopped reading."""
        return max(_MIN_RECEIVE_BUFFER, _WINDOWS_IN_RECEIVE_BUFFER * self.window.largest)

    def wake(self, now_s: float, wait_s: float = 0.0) -> None:
        """Prepares to send after a time with nothing to send. Its first packet will wait `wait_s` in a queue."""
        path = self.path
        window = self.window
        idle_s = now_s - self._idle_since_s
        if idle_s < path.round_trip_s:
            return  # The last bytes are not yet acknowledged, so their round trip goes on.
        used = window.size - self._room
        if window.size < window.threshold and 2 * used > window.size:
            # In slow start, a window grows even if it was only half used.
            window.grow(used, path.round_trip_s, 0.0)
        if idle_s > RTO_MIN_S and window.size > INITIAL_WINDOW:
            time_out_s = path.round_trip_s + max(4 * path.jitter_s, RTO_MIN_S)
            if idle_s > time_out_s:
                window.restart(idle_s // time_out_s)
        self.begin_round(now_s + wait_s)

    def expect_burst(self, size_bytes: float, now_s: float) -> None:
        """Notes that after a pause so many bytes are written at once. They queue at the slowest pipe."""
        self._own_wait_s = 0.0
        if not size_bytes:
            return
        rate, queue_bytes, self._own_queue = self._expected_share(now_s)
        if size_bytes > self._room:
            size_bytes = self._room
        if size_bytes > queue_bytes:
            size_bytes = queue_bytes
        if rate and size_bytes > TCP_PAYLOAD_BYTES:
            self._own_wait_s = (size_bytes - TCP_PAYLOAD_BYTES) / 2 / rate
            if self._codels:
                self._has_lost = self._loses_from_burst(size_bytes, now_s)

    def _loses_from_burst(self, size_bytes: float, now_s: float) -> bool:
        """Tells whether CoDel drops from a burst, which queues at each pipe that is slower than all before it."""
        arrival_rate = math.inf
        for pipe in self.path.pipes:
            rate, _ = pipe.share_for(self, pipe is self.bottleneck, now_s)
            if rate < arrival_rate:
                if pipe in self._codels and self._codels[pipe].drops_from_burst(size_bytes, rate, arrival_rate):
                    return True
                arrival_rate = rate
        return False

    def max_piece_bytes(self) -> float:
        """Returns the most that it should be sent at a time on a path with a fair pipe."""
        rate, _, _ = self._expected_share(self.network.clock.now())
        window_rate = self.window.size / (self.path.round_trip_s + _MIN_ROUND_TRIP_S)
        return max(_WINDOWS_IN_FAIR_PIECE * self.window.size, MIN_STEP_S * min(rate, window_rate))

    def _enter_fair_queues(self) -> None:
        """Tells each fair pipe how much the connection can take, so that the others know what is left for them."""
        now_s = self.network.clock.now()
        most = self.limit
        if self.window.size >= self.window.threshold:  # In slow start it soon outgrows its window.
            most = min(most, self.window.size / (self._round_trip_s() + _MIN_ROUND_TRIP_S))
        for fair in self.path.fair_pipes:
            others = [pipe for pipe in self.path.pipes if pipe is not fair]
            elsewhere = [pipe.share_for(self, pipe is self.bottleneck, now_s)[0] for pipe in others]
            fair.demands[self] = min([most, *elsewhere])

    def begin_burst(self, size_bytes: float) -> None:
        """Has its next bytes cross ahead of all others, since they stand together in the queue."""
        self._burst_ends_at = self._written + size_bytes

    def begin_round(self, now_s: float) -> None:
        """Starts a round trip with none of the window in use."""
        self._room = self.window.size
        self._round_ends_s = now_s + self._round_trip_s()

    def _round_trip_s(self) -> float:
        """Returns a window's round trip with empty queues. Its packets keep their order, so jitter lengthens it."""
        path = self.path
        if path.jitter_s:
            return path.round_trip_s + 2 * path.held_back_s(self.window.size)
        return path.round_trip_s

    def send(self, size_bytes: float, done: Callable[[], None]) -> None:
        self.left = size_bytes
        self.on_sent = done
        self._is_burst = self._written < self._burst_ends_at
        self._written += size_bytes
        if self._codels:
            self._enter_fair_queues()
        for pipe in self.drop_tail:
            if pipe.queued > (self.queued if pipe is self.bottleneck else 0.0):
                self._join_queue()
                return
        self._is_sharing = False
        if size_bytes <= self._room:
            self._room -= size_bytes
            self._credited = self._written
            self.path.carried_bytes += size_bytes
            if self._own_queue:
                self._own_queue.waited += size_bytes * self._own_wait_s
            self._join_equally()
            return
        self._window_before = self.window.copy()
        self._credited = self._written - size_bytes
        if idle_s := self._idle_s(size_bytes):
            self._timer = self.network.clock.call_later(idle_s, self._join_equally)
        else:
            self._join_equally()

    def _join_equally(self) -> None:
        """Starts a piece with an equal share, unless a queue of its own has given it a weight."""
        if self._is_burst:
            self.weight = _BURST_WEIGHT * self.network.usual_weight
        elif self.queued:
            self.weigh()
        else:
            self.weight = self.network.usual_weight
        self.resume()

    def _idle_s(self, size_bytes: float) -> float:
        """Moves the window through the round trips of a piece, and returns how long the link stands idle in them."""
        path = self.path
        window = self.window
        time_s = self.network.clock.now()
        self._sent_s = time_s
        self._planned_backlog = 0.0
        rate, queue_bytes, pipe = self._expected_share(time_s)
        if not rate:
            return 0.0  # A link is down.
        codel = self._codels.get(pipe) if self._codels else None
        idle_s = 0.0
        wait_s = self._own_wait_s
        waited = 0.0
        on_wire_s = TCP_PAYLOAD_BYTES / pipe.capacity if pipe else 0.0
        room = self._room
        # The last piece may have crossed sooner than was expected, but no round trip ends later than one from now.
        round_ends_s = min(self._round_ends_s, time_s + self._round_trip_s())
        while size_bytes > room:
            size_bytes -= room
            time_s += room / rate
            waited += room * wait_s
            if round_ends_s > time_s:
                idle_s += round_ends_s - time_s
                time_s = round_ends_s
            round_trip_s = self._round_trip_s()
            queued = window.size - rate * round_trip_s
            wait_s = queued / rate - on_wire_s if queued > rate * on_wire_s else 0.0
            if queued > queue_bytes:
                wait_s = queue_bytes / rate
                window.lose()
            elif self._has_lost:
                self._has_lost = False
                window.lose()
            elif (codel and codel.drops(queued, rate, round_trip_s)) or (path.loss and path.loses_any(window.size)):
                window.lose()
            else:
                window.grow(window.size, round_trip_s, queued / rate if queued > 0 else 0.0)
                if window.size < window.threshold and window.size / 4 / rate > wait_s:
                    # In slow start a window arrives at twice the rate at which it leaves.
                    wait_s = window.size / 4 / rate
            room = window.size
            round_ends_s = time_s + round_trip_s
        self._room = room - size_bytes
        self._round_ends_s = round_ends_s
        self._own_queue = pipe
        self._own_wait_s = wait_s
        self._planned_s = time_s + size_bytes / rate - self._sent_s
        if self._planned_s:
            self._planned_backlog = (waited + size_bytes * wait_s) / self._planned_s
        return idle_s

    def _expected_share(self, now_s: float) -> tuple[float, float, Pipe | None]:
        """Returns the rate that it would get with a window large enough, its part of the queue, and that pipe."""
        rate = self.limit
        queue_bytes = math.inf
        slowest = None
        for pipe in self.path.pipes:
            share, its_queue_bytes = pipe.share_for(self, pipe is self.bottleneck, now_s)
            if share < rate:
                rate = share
                queue_bytes = its_queue_bytes
                slowest = pipe
        return rate, queue_bytes, slowest

    def _join_queue(self) -> None:
        """Starts a piece beside other transfers, with the share that its window gives it."""
        self._is_sharing = True
        self.weigh()
        self.resume()

    def weigh(self) -> float:
        """Sets its weight to the rate of one window in each round trip, and returns that round trip."""
        round_trip_s = self.loaded_round_trip_s()
        # A weight holds for a whole step. If that has several round trips, it is the one of the step's middle.
        self.weight = self.window.after((MIN_STEP_S / round_trip_s - 1) / 2) / round_trip_s
        if self._is_burst:
            self.weight *= _BURST_WEIGHT
        if self._private or self.limit < math.inf or self.shares_fair_pipe:
            self.weight = 2 ** (round(_WEIGHT_STEPS * math.log2(self.weight)) / _WEIGHT_STEPS)
        return round_trip_s

    def loaded_round_trip_s(self) -> float:
        """Returns its round trip with the queues of its shared pipes."""
        round_trip_s = self.path.round_trip_s + _MIN_ROUND_TRIP_S
        for pipe in self.shared:
            round_trip_s += pipe.weighed_wait_s
        return round_trip_s

    def catch_up(self, wait_s: float) -> None:
        """Brings the window to the bytes that have crossed. They waited `wait_s` behind those of other transfers."""
        if self._window_before:
            # The window was moved to the piece's end, as if nothing would happen meanwhile.
            self.window = self._window_before
            self._window_before = None
            self._room = self.window.size
            wait_s = 0.0
        sent = self._written - self.unsent()
        acknowledged = sent - self._credited
        if acknowledged < 0:
            return  # The piece fits into a window, and has been counted whole.
        self._credited = sent
        self._is_sharing = True
        self.path.carried_bytes += acknowledged
        for pipe in self.drop_tail:
            if pipe.held_back > (pipe is self.bottleneck):
                pipe.waited += acknowledged * pipe.weighed_wait_s
        if not wait_s:
            self._idle_s(acknowledged)
            if self._own_queue:
                self._own_queue.waited += self._planned_backlog * self._planned_s
        elif self.path.loss and self.path.loses_any(acknowledged):
            self.window.lose()
        else:
            self.window.grow(acknowledged, self.path.round_trip_s, wait_s)
        self._round_ends_s = 0.0

    def in_flight(self) -> float:
        """Returns how many of the bytes that have yet to cross would still do so, if the receiver hung up now."""
        if not self.bundle:
            return 0.0
        self.catch_up(self._wait_behind_others_s())
        # What is in the queue, and what the sender adds until the news has reached it.
        return max(self.window.size - self.rate * self.path.round_trip_s / 2, self.window.size / 2)

    def _wait_behind_others_s(self) -> float:
        return sum([pipe.weighed_wait_s for pipe in self.shared if pipe.held_back > (pipe is self.bottleneck)])

    def withhold(self, keep_bytes: float) -> float:
        """Ends the present piece after so many more bytes, and returns how many it leaves out."""
        withheld = self.unsent() - keep_bytes
        if withheld <= 0 or not self.on_sent:
            return 0.0
        self.pause()
        self.left = keep_bytes
        self._written -= withheld
        self.resume()
        return withheld

    def drain(self, size_bytes: float) -> None:
        """Gives up the present piece, of which so many more bytes cross with nobody waiting for them."""
        if not size_bytes:
            self.cancel()
            return
        if self.bundle and self.bundle.bottleneck:
            pipe = self.bundle.bottleneck
            now_s = self.network.clock.now()
            pipe.bursts_end_s = max(pipe.bursts_end_s, now_s + pipe.time_for(size_bytes, now_s))
        self.pause()
        self.left = size_bytes
        self.on_sent = lambda: None
        self.resume()

    def finish(self) -> None:
        if self._window_before:
            self._window_before = None
            self.path.carried_bytes += self._written - self._credited
            if self._own_queue:
                # By Little's law. The piece may have taken another time than was planned, if the rate changed.
                self._own_queue.waited += self._planned_backlog * (self.network.clock.now() - self._sent_s)
            self._credited = self._written
        if not self.has_more:
            self.rest()
        super().finish()

    def rest(self) -> None:
        """Notes that it has nothing to send from now on."""
        self._idle_since_s = self.network.clock.now()
        if self._is_sharing:
            # A window that was not even half used does not grow.
            if 2 * (self._written - self._credited) > self.window.size:
                self.catch_up(self._wait_behind_others_s())
            self._credited = self._written
            self._room = self.window.size
        for pipe in self.path.fair_pipes:
            pipe.demands.pop(self, None)
        self.leave_queue()

    def cancel(self) -> float:
        for pipe in self.path.fair_pipes:
            pipe.demands.pop(self, None)
        self.leave_queue()
        return super().cancel()

    def leave_queue(self) -> None:
        """Takes its bytes out of the queue that they were counted in."""
        pipe = self.bottleneck
        if pipe:
            pipe.held_back -= 1
            pipe.queued -= self.queued
            if not pipe.held_back:
                pipe.queued = 0.0
                pipe.weighed_wait_s = 0.0
            self.bottleneck = None
            self.queued = 0.0
