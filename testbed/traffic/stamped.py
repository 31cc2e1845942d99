"""The same flood on the virtual clock, where a system call for each packet would be the largest cost of a run.

Packets are handed over a block at a time, each stamped with its time (SO_TXTIME). The fq qdisc on the sender's port
holds each one until then. The structures are those of x86-64, the only machine that has that clock.
"""

import ctypes
import math
import os
import socket
import struct
import time
from array import array
from bisect import bisect_right

from dashcore.events import TrafficSent
from testbed.deployment import DATAGRAM_BYTES
from testbed.traffic.flood import BLOCK_PACKETS, Block, never_block, schedule
from testbed.traffic.flow_settings import FlowSettings, ScenarioClock

LEAD_S = 0.001
"""How long before its first packet is due a block is handed over."""
_SO_TXTIME = 61  # From Linux's headers. Python's socket module lacks it.
_STAMP = struct.Struct("QiiQ")  # struct cmsghdr, and a time in nanoseconds
_MESSAGE = struct.Struct("QI4xQQQQi4xI4x")  # struct mmsghdr


class _Messages:
    """The arguments of sendmmsg(), made once. All messages share one payload, and each has a stamp of its own."""

    def __init__(self, sock: socket.socket) -> None:
        sock.setsockopt(socket.SOL_SOCKET, _SO_TXTIME, struct.pack("iI", time.CLOCK_MONOTONIC, 0))
        self._descriptor = sock.fileno()
        self._libc = ctypes.CDLL(None, use_errno=True)
        self._payload = ctypes.create_string_buffer(DATAGRAM_BYTES)
        self._vector = array("Q", [ctypes.addressof(self._payload), 0])  # struct iovec: address, length
        self._stamps = array("Q", _STAMP.pack(_STAMP.size, socket.SOL_SOCKET, _SO_TXTIME, 0) * BLOCK_PACKETS)
        vector, _ = self._vector.buffer_info()
        stamps, _ = self._stamps.buffer_info()
        self._messages = b"".join(
            _MESSAGE.pack(0, 0, vector, 1, stamps + at * _STAMP.size, _STAMP.size, 0, 0) for at in range(BLOCK_PACKETS)
        )
        self._headers = ctypes.create_string_buffer(self._messages)

    def send(self, times_ns: list[int], size_bytes: int) -> None:
        """Hands the kernel a packet of this size for each time."""
        self._vector[1] = size_bytes
        # A stamp is three words long, and its time is the last.
        self._stamps[2 : 3 * len(times_ns) : 3] = array("Q", times_ns)
        if self._libc.sendmmsg(self._descriptor, self._headers, len(times_ns), 0) != len(times_ns):
            raise OSError(ctypes.get_errno(), f"the flood was not sent whole: {os.strerror(ctypes.get_errno())}")


def _times_ns(block: Block, clock: ScenarioClock) -> list[int]:
    """Returns what the kernel's clock reads when each packet of a block is due."""
    start_ns = (clock.epoch + block.start_s / clock.speed) * 1e9
    scale_ns = block.scale_s / clock.speed * 1e9
    floor = math.floor  # It is quicker than int().
    return [floor(start_ns + place * scale_ns) for place in block.places]


def stamped_flood(sock: socket.socket, flow: FlowSettings, clock: ScenarioClock) -> TrafficSent:
    """Sends a flood on the virtual clock, handing over each block just before its first packet is due."""
    never_block(sock)
    messages = _Messages(sock)
    handed_bytes = 0
    last = Block(flow.start_s, places=[0.0], scale_s=0.0, size_bytes=0)
    for block in schedule(flow):
        if clock.dismissed_before(block.start_s + block.places[0] * block.scale_s - LEAD_S):
            break
        messages.send(_times_ns(block, clock), block.size_bytes)
        handed_bytes += block.size_bytes * len(block.places)
        last = block
    else:
        clock.dismissed_before(last.times_s()[-1])  # Waits until the last packet has left.
    now_s = clock.now_s()
    # If the run ended first, the kernel still holds some of the last block.
    held_packets = len(last.places) - bisect_right(last.times_s(), now_s)
    return TrafficSent(now_s, flow.start_s, handed_bytes - last.size_bytes * held_packets, 1.0)
