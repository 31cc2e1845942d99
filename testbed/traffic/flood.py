"""A UDP flood: single packets with random gaps, as from many independent senders (a Poisson process).

Whether a TCP packet finds room in a full queue depends on how long a freed place stays free. Batches would leave it
free for too long, and even gaps would let TCP fall in step with them.

On the real clock each packet takes about 10 microseconds of processor time. A flood of more than about 1 Gbit/s
therefore needs the virtual clock.
"""

import contextlib
import math
import socket
import time
from collections.abc import Iterator
from itertools import accumulate, islice, repeat, starmap
from operator import sub
from random import Random
from typing import NamedTuple

from dashcore.events import TrafficSent
from testbed.deployment import DATAGRAM_BYTES
from testbed.traffic.flow_settings import FlowSettings, ScenarioClock

ON_TIME_S = 0.001
"""A packet that leaves later than this, in scenario time, has left a gap that a real flood would not."""
BLOCK_PACKETS = 1000
_SO_SNDBUFFORCE = 32  # From Linux's headers. Python's socket module lacks it.
_SHORT_WAIT_S = 0.002
"""A shorter wait is a plain sleep, and a longer one also listens for the end of the run. It is our choice."""


class Block(NamedTuple):
    """Packets of one size that follow one another."""

    start_s: float
    places: list[float]
    """Each packet is due at `start_s` plus its place times `scale_s`."""
    scale_s: float
    size_bytes: int

    def times_s(self) -> list[float]:
        start_s, places, scale_s, _ = self
        return [start_s + place * scale_s for place in places]


def schedule(flow: FlowSettings) -> Iterator[Block]:
    """Yields when each packet is due, a block at a time.

    Gaps are drawn from an exponential distribution, and then scaled so that the block takes exactly its share of
    time. So the flood ends when its rate says.
    """
    assert flow.rate_bps
    bytes_per_s = flow.rate_bps / 8
    # An endless supply of log(1 - random()), made with no line of Python for each, which halves the cost. Each is minus
    # an exponential gap, and the scaling takes the sign away.
    draws = starmap(Random(flow.seed).random, repeat(()))
    gaps = map(math.log, map(sub, repeat(1.0), draws))
    total = flow.volume_bytes or round(bytes_per_s * (flow.duration_s or 0))
    offered = 0
    while offered < total:
        size = min(DATAGRAM_BYTES, total - offered)
        count = min(BLOCK_PACKETS, (total - offered) // size)
        # There is one gap more than there are packets: the last leads to the block's end.
        *places, whole = accumulate(islice(gaps, count + 1))
        start_s = flow.start_s + offered / bytes_per_s
        yield Block(start_s, places, count * size / bytes_per_s / whole, size)
        offered += count * size


def never_block(sock: socket.socket) -> None:
    """Gives a socket a huge buffer. Queued packets count against it, but it is the link that is to drop them."""
    for option in socket.SO_SNDBUF, _SO_SNDBUFFORCE:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, 2**29)
    sock.setblocking(False)


def flood(sock: socket.socket, flow: FlowSettings, clock: ScenarioClock) -> TrafficSent:
    """Sends a flood on the real clock, sleeping until each packet is due."""
    never_block(sock)
    # These are looked up once, since they are used for every packet.
    epoch, speed = clock
    monotonic = time.monotonic
    sleep = time.sleep
    send = sock.send
    started_s = clock.now_s()
    due_bytes = 0
    sent_bytes = 0
    punctual_bytes = 0
    for block in schedule(flow):
        size = block.size_bytes
        payload = bytes(size)
        for due_s in block.times_s():
            late_s = (monotonic() - epoch) * speed - due_s
            if late_s < 0:
                if late_s > -_SHORT_WAIT_S:
                    sleep(-late_s / speed)
                elif clock.dismissed_before(due_s):
                    break
                late_s = (monotonic() - epoch) * speed - due_s
            due_bytes += size
            # Catching up on more than a queueful would be a burst that no punctual sender sends.
            if late_s <= flow.drain_s:
                try:
                    sent_bytes += send(payload)
                except (BlockingIOError, ConnectionRefusedError):
                    continue
                if late_s <= ON_TIME_S:
                    punctual_bytes += size
        if clock.dismissed_before(-math.inf):  # This only looks, and does not wait.
            break
    share_of_rate = sent_bytes / due_bytes if due_bytes else 1.0
    share_on_time = punctual_bytes / due_bytes if due_bytes else 1.0
    return TrafficSent(clock.now_s(), started_s, sent_bytes, share_of_rate, share_on_time)
