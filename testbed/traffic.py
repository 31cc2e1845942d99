"""Background traffic, as nodes of a run (`python -m testbed.traffic`): a sender and a sink for each flow.

A flow is bounded by its volume or its duration, and by the run: both nodes end when their input closes.
"""

import contextlib
import math
import os
import select
import socket
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from dashcore.events import Lateness, Log, TrafficSent, log_to
from dashcore.live.handshake import await_epoch, fail, read_settings
from dashcore.live.priority import be_punctual
from testbed.backends.shaping import DATAGRAM_BYTES, flood_batch

_UDP_SEGMENT = 103
_SO_SNDBUFFORCE = 32
_TCP_WRITE_BYTES = 16 * 1024


@dataclass(frozen=True)
class Sending:
    address: str
    port: int
    protocol: str
    start_s: float
    rate_bps: float | None
    volume_bytes: int | None
    duration_s: float | None
    drain_s: float
    """How long the link takes to empty a full queue."""


class _Sender:
    def __init__(self, flow: Sending, speed: float) -> None:
        self._flow = flow
        self._speed = speed
        self._stop = threading.Event()
        self._epoch = 0.0

    def _now_s(self) -> float:
        return (time.monotonic() - self._epoch) * self._speed

    def _await_dismissal(self) -> None:
        os.read(0, 1)
        self._stop.set()

    def run(self, log: Log) -> None:
        flow = self._flow
        with socket.socket(type=socket.SOCK_DGRAM if flow.protocol == "udp" else socket.SOCK_STREAM) as sock:
            sock.connect((flow.address, flow.port))
            self._epoch = await_epoch()
            threading.Thread(target=self._await_dismissal, daemon=True).start()
            if self._stop.wait((flow.start_s - self._now_s()) / self._speed):
                return
            late_s = max(self._now_s() - flow.start_s, 0.0)
            log(self._flood(sock) if flow.protocol == "udp" else self._stream(sock))
            log(Lateness(self._now_s(), 0.0, late_s))
        self._stop.wait()

    def _flood(self, sock: socket.socket) -> TrafficSent:
        flow, speed, stop = self._flow, self._speed, self._stop
        assert flow.rate_bps
        bytes_per_s = flow.rate_bps / 8
        total = flow.volume_bytes or round(bytes_per_s * (flow.duration_s or 0))
        batch = flood_batch(flow.rate_bps)
        try:
            sock.setsockopt(socket.SOL_UDP, _UDP_SEGMENT, DATAGRAM_BYTES)
        except OSError:
            batch = 1
        # Queued packets count against the sender, which must never block: the link is to drop them.
        for option in socket.SO_SNDBUF, _SO_SNDBUFFORCE:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, 2**29)
        payload = memoryview(bytes(batch * DATAGRAM_BYTES))
        started_s, sent, offered = self._now_s(), 0, 0
        while offered < total and not stop.is_set():
            late_s = self._now_s() - flow.start_s - offered / bytes_per_s
            if late_s < 0:
                time.sleep(min(-late_s / speed, 0.05))
                continue
            if late_s > flow.drain_s:
                # Catching up would send a burst that no punctual sender sends. What is overdue is left out.
                offered += max(int((late_s - flow.drain_s / 2) * bytes_per_s), 1)
                continue
            size = min(len(payload), total - offered)
            offered += size
            with contextlib.suppress(BlockingIOError, ConnectionRefusedError):
                sent += sock.send(payload[:size], socket.MSG_DONTWAIT)
        return TrafficSent(self._now_s(), started_s, sent, sent / max(min(offered, total), 1))

    def _stream(self, sock: socket.socket) -> TrafficSent:
        flow = self._flow
        total, end_s = flow.volume_bytes or math.inf, flow.start_s + (flow.duration_s or math.inf)
        # Little waits unsent in the socket, so that the flow ends when the writing does.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, 4 * _TCP_WRITE_BYTES)
        sock.setblocking(False)
        payload = memoryview(bytes(_TCP_WRITE_BYTES))
        started_s, sent = self._now_s(), 0
        while sent < total and self._now_s() < end_s and not self._stop.is_set():
            early_s = flow.start_s + 8 * sent / flow.rate_bps - self._now_s() if flow.rate_bps else 0
            if early_s > 0:
                time.sleep(min(early_s / self._speed, 0.05))
            elif select.select([], [sock], [], 0.01)[1]:
                with contextlib.suppress(BlockingIOError):
                    sent += sock.send(payload[: int(min(len(payload), total - sent))])
        return TrafficSent(self._now_s(), started_s, sent, 1.0)


def _sink(protocol: str, address: str, port: int) -> None:
    if protocol == "udp":
        # It is never read: its purpose is to keep the host from answering each datagram with an error.
        sock = socket.socket(type=socket.SOCK_DGRAM)
        sock.bind((address, port))
    else:
        sock = socket.create_server((address, port))

        def drain() -> None:
            connection, buffer = sock.accept()[0], bytearray(2**18)
            with contextlib.suppress(ConnectionError):
                while connection.recv_into(buffer):
                    pass

        threading.Thread(target=drain, daemon=True).start()
    await_epoch()
    sys.stdin.read()


def main() -> None:
    settings = read_settings()
    try:
        if "flow" not in settings:
            _sink(settings["protocol"], settings["address"], settings["port"])
            return
        be_punctual()
        with Path(settings["log"]).open("w", encoding="utf-8") as file:
            _Sender(Sending(**settings["flow"]), settings["speed"]).run(log_to(file))
    except Exception as error:
        fail(error)


if __name__ == "__main__":
    main()
