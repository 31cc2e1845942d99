"""A UDP flood: single packets with random gaps, as from many independent senders (a Poisson process).

Whether a TCP packet finds room in a full queue depends on how long a freed place stays free. Batches would leave it
free for too long, and even gaps would let TCP fall in step with them.
"""

import contextlib
import math
import socket
import time
from collections.abc import Iterator
from itertools import accumulate
from random import Random
from typing import NamedTuple

from dashcore.events import TrafficSent
from testbed.backends.real.shaping import DATAGRAM_BYTES
from testbed.traffic.sending import RunTime, Sending

ON_TIME_S = 0.001
"""A packet that leaves later than this, in scenario time, has left a gap that a real flood would not."""
BLOCK_PACKETS = 1000
_SO_SNDBUFFORCE = 32


class Block(NamedTuple):
    """Packets of one size that follow one another."""

    times_s: list[float]
    size_bytes: int


def schedule(flow: Sending) -> Iterator[Block]:
    """When each packet is due. Each block takes exactly its share of time, so the flood ends when its rate says."""
    assert flow.rate_bps
    bytes_per_s, draw, log = flow.rate_bps / 8, Random(flow.seed).random, math.log
    total = flow.volume_bytes or round(bytes_per_s * (flow.duration_s or 0))
    offered = 0
    while offered < total:
        size = min(DATAGRAM_BYTES, total - offered)
        count = min(BLOCK_PACKETS, (total - offered) // size)
        *sums, whole = accumulate([-log(1.0 - draw()) for _ in range(count + 1)])
        start_s, scale = flow.start_s + offered / bytes_per_s, count * size / bytes_per_s / whole
        yield Block([start_s + each * scale for each in sums], size)
        offered += count * size


def never_block(sock: socket.socket) -> None:
    """Queued packets count against their sender, but it is the link that is to drop them."""
    for option in socket.SO_SNDBUF, _SO_SNDBUFFORCE:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, 2**29)
    sock.setblocking(False)


def flood(sock: socket.socket, flow: Sending, clock: RunTime) -> TrafficSent:
    """Sleeps until each packet is due."""
    never_block(sock)
    (epoch, speed), monotonic, sleep, send = clock, time.monotonic, time.sleep, sock.send
    started_s, sent, due, punctual = clock.now_s(), 0, 0, 0
    for times_s, size in schedule(flow):
        payload = bytes(size)
        for due_s in times_s:
            late_s = (monotonic() - epoch) * speed - due_s
            if late_s < 0:
                if late_s > -0.002:
                    sleep(-late_s / speed)
                elif clock.dismissed_before(due_s):
                    break
                late_s = (monotonic() - epoch) * speed - due_s
            due += size
            # Catching up on more than a queueful would be a burst that no punctual sender sends.
            if late_s <= flow.drain_s:
                try:
                    sent += send(payload)
                except (BlockingIOError, ConnectionRefusedError):
                    continue
                punctual += size if late_s <= ON_TIME_S else 0
        if clock.dismissed_before(-math.inf):
            break
    return TrafficSent(clock.now_s(), started_s, sent, sent / due if due else 1.0, punctual / due if due else 1.0)
