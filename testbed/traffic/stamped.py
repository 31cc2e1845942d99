"""The same flood on the virtual clock, where a system call for each packet would be the largest cost of a run.

Packets are handed over a block at a time, each stamped with its time (SO_TXTIME). The fq qdisc on the sender's port
holds each one until then. The structures are those of x86-64, the only machine that has that clock.
"""

import ctypes
import os
import socket
import struct
import time
from array import array
from bisect import bisect_right

from dashcore.events import TrafficSent
from testbed.backends.real.shaping import DATAGRAM_BYTES
from testbed.traffic.flood import BLOCK_PACKETS, never_block, schedule
from testbed.traffic.sending import RunTime, Sending

LEAD_S = 0.001
"""How long before its first packet is due a block is handed over."""
_SO_TXTIME = 61
_STAMP = struct.Struct("QiiQ")  # struct cmsghdr, and a time in nanoseconds
_MESSAGE = struct.Struct("QI4xQQQQi4xI4x")  # struct mmsghdr


class _Messages:
    """The arguments of sendmmsg(), made once."""

    def __init__(self, sock: socket.socket) -> None:
        sock.setsockopt(socket.SOL_SOCKET, _SO_TXTIME, struct.pack("iI", time.CLOCK_MONOTONIC, 0))
        self._descriptor, self._libc = sock.fileno(), ctypes.CDLL(None, use_errno=True)
        self._payload = ctypes.create_string_buffer(DATAGRAM_BYTES)
        self._vector = array("Q", [ctypes.addressof(self._payload), 0])
        self._stamps = array("Q", _STAMP.pack(_STAMP.size, socket.SOL_SOCKET, _SO_TXTIME, 0) * BLOCK_PACKETS)
        vector, stamps = self._vector.buffer_info()[0], self._stamps.buffer_info()[0]
        self._messages = b"".join(
            _MESSAGE.pack(0, 0, vector, 1, stamps + at * _STAMP.size, _STAMP.size, 0, 0) for at in range(BLOCK_PACKETS)
        )
        self._headers = ctypes.create_string_buffer(self._messages)

    def send(self, times_ns: list[int], size_bytes: int) -> None:
        self._vector[1] = size_bytes
        self._stamps[2 : 3 * len(times_ns) : 3] = array("Q", times_ns)
        if self._libc.sendmmsg(self._descriptor, self._headers, len(times_ns), 0) != len(times_ns):
            raise OSError(ctypes.get_errno(), f"the flood was not sent whole: {os.strerror(ctypes.get_errno())}")


def stamped_flood(sock: socket.socket, flow: Sending, clock: RunTime) -> TrafficSent:
    never_block(sock)
    messages, (epoch, speed) = _Messages(sock), clock
    sent, held_s, held_size = 0, [flow.start_s], 0
    for times_s, size in schedule(flow):
        if clock.dismissed_before(times_s[0] - LEAD_S):
            break
        messages.send([int((epoch + each / speed) * 1e9) for each in times_s], size)
        sent, held_s, held_size = sent + size * len(times_s), times_s, size
    else:
        clock.dismissed_before(held_s[-1])
    now_s = clock.now_s()
    return TrafficSent(now_s, flow.start_s, sent - held_size * (len(held_s) - bisect_right(held_s, now_s)), 1.0)
