"""A TCP flow: as fast as its link allows, or held to a rate."""

import contextlib
import math
import select
import socket
import sys

from dashcore.events import TrafficSent
from testbed.traffic.flow_settings import FlowSettings, ScenarioClock

_WRITE_BYTES = 16 * 1024


def stream(sock: socket.socket, flow: FlowSettings, clock: ScenarioClock) -> TrafficSent:
    """Writes until the flow's volume is sent, its time is over, or this process is dismissed."""
    total = flow.volume_bytes or math.inf
    end_s = flow.start_s + (flow.duration_s or math.inf)
    # Little waits unsent in the socket, so that the flow ends when the writing does.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 4 * _WRITE_BYTES)
    sock.setblocking(False)
    payload = memoryview(bytes(_WRITE_BYTES))
    started_s = clock.now_s()
    sent = 0
    while sent < total and (now_s := clock.now_s()) < end_s:
        due_s = flow.start_s + 8 * sent / flow.rate_bps if flow.rate_bps else now_s
        if due_s > now_s:
            # It is ahead of its rate, so it waits for the time, and not for room in the socket.
            sockets = []
            until_s = due_s
        else:
            sockets = [sock]
            until_s = now_s + 1
        wait_s = min(until_s, end_s) - now_s
        dismissed, writable, _ = select.select([sys.stdin], sockets, [], wait_s / clock.speed)
        if dismissed:
            break
        if writable:
            with contextlib.suppress(BlockingIOError):
                sent += sock.send(payload[: int(min(len(payload), total - sent))])
    return TrafficSent(clock.now_s(), started_s, sent, 1.0)
