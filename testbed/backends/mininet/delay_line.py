"""Delay, jitter and loss where the kernel has no netem: frames are read from one port, held, and written to another.

As with netem, each packet draws its delay from a normal distribution, cut off at zero, and never overtakes.
Toward the origin, a link's noise takes the place of that distribution.
Where the kernel has no fq either, a cap on each transfer is kept here, and then only other flows' packets overtake.

One loop serves all links. Each direction of a link holds its frames in a heap, by the time at which they are due, and
the loop keeps a heap of when each direction next needs it. Times here are wall time, as time.monotonic() reads it.
This runs for every frame, so it avoids calls.
"""

import contextlib
import heapq
import select
import socket
import struct
import sys
import time
from itertools import count
from pathlib import Path
from random import Random
from typing import Any

from dashcore.events import DelayLineLoss, Lateness, Log, log_to
from dashcore.net.handshake import READY, fail, read_settings
from dashcore.net.priority import be_punctual

# From Linux's headers. Python's socket module lacks these.
_ETH_P_ALL = 3
_SOL_PACKET = 263
_PACKET_STATISTICS = 6
_PACKET_VNET_HDR = 15
_SO_SNDBUFFORCE = 32
_SO_RCVBUFFORCE = 33
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("ll")

_READS_AT_ONCE = 16
"""How many frames are read from one port before the others get their turn. It is our choice."""
_OFFLOAD_BYTES = 10
"""Each frame comes after a struct virtio_net_hdr, which says how a batch is to be cut into packets."""
_TCP_HEADERS_BYTES = 66
"""Ethernet, IPv4, and TCP with timestamps."""
_FLOW = slice(_OFFLOAD_BYTES + 26, _OFFLOAD_BYTES + 38)
"""Where a frame has its IPv4 addresses and its ports."""


def _wire_bytes(frame: bytes) -> int:
    """Returns a frame's size on a wire. A batch has its headers once here, and once for each packet there."""
    size = len(frame) - _OFFLOAD_BYTES
    payload_per_packet: int = struct.unpack_from("H", frame, 4)[0]
    if not payload_per_packet:
        return size
    more_packets = (size - _TCP_HEADERS_BYTES - 1) // payload_per_packet
    return size + _TCP_HEADERS_BYTES * more_packets


def _open(port: str) -> socket.socket:
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    # With this header a frame keeps its checksum and segmentation offload on the way through.
    sock.setsockopt(_SOL_PACKET, _PACKET_VNET_HDR, 1)
    sock.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    for option in socket.SO_RCVBUF, socket.SO_SNDBUF, _SO_RCVBUFFORCE, _SO_SNDBUFFORCE:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, option, 2**24)
    sock.bind((port, _ETH_P_ALL))
    sock.setblocking(False)
    return sock


class _Direction:
    """One direction of a link: the frames that were read from `source`, until they are due at `sink`."""

    def __init__(
        self, source: socket.socket, sink: socket.socket, line: dict[str, Any], speed: float, upward: bool
    ) -> None:
        self.source = source
        self.sink = sink
        self._noise_s = None
        if upward and line["noise"]:
            self._noise_s = [time_s / speed for time_s in line["noise"]]
        self.delay_s: float = line["delay_s"] / speed
        self.jitter_s: float = line["jitter_s"] / speed
        self.loss: float = line["loss"]
        self._bytes_per_s = (line.get("transfer_bps") or 0) * speed / 8
        self._queue_bytes = line.get("queue_bytes", 0)
        self.held: list[tuple[float, int, bytes]] = []
        """A heap of (when it is due, its order of arrival, the frame)."""
        self.wakes_at: float | None = None
        """The earliest time at which the loop has been asked to come back."""
        self._order = count()
        self._last_due: dict[bytes, float] = {}
        """By flow: when its newest frame is due. With no cap on transfers, all frames count as one flow."""
        self._free_at: dict[bytes, float] = {}
        """By flow: when its cap lets the next frame start."""

    def _draw_delay_s(self, random: Random) -> float:
        if self._noise_s:
            mean_s, spread_s = self._noise_s
            return random.uniform(mean_s - spread_s, mean_s + spread_s)
        if self.jitter_s:
            return max(random.gauss(self.delay_s, self.jitter_s), 0.0)
        return self.delay_s

    def read(self, random: Random, wall_offset: float) -> None:
        """Takes in the frames that wait at the source. `wall_offset` is time.time() less time.monotonic()."""
        for _ in range(_READS_AT_ONCE):
            try:
                frame, stamps, _, _ = self.source.recvmsg(70_000, 32)
            except BlockingIOError:
                return
            if self.loss and random.random() < self.loss:
                continue
            # Counted from the kernel's stamp, so that the time it took us to wake is not added to the delay.
            seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
            delay_s = self._draw_delay_s(random)
            sent = seconds + nanoseconds / 1e9 - wall_offset
            flow = b""
            if self._bytes_per_s:
                flow = frame[_FLOW]
                start = max(self._free_at.get(flow, 0.0), sent)
                if (start - sent) * self._bytes_per_s > self._queue_bytes:
                    continue  # The flow's queue is full.
                sent = start
                self._free_at[flow] = start + _wire_bytes(frame) / self._bytes_per_s
            due = max(sent + delay_s, self._last_due.get(flow, 0.0))
            self._last_due[flow] = due
            heapq.heappush(self.held, (due, next(self._order), frame))

    def wake_in_time(self, waiting: list[tuple[float, int]], descriptor: int) -> None:
        """Asks the loop to come back when the first frame is due, unless it will by then anyway."""
        if self.held and (self.wakes_at is None or self.held[0][0] < self.wakes_at):
            self.wakes_at = self.held[0][0]
            heapq.heappush(waiting, (self.wakes_at, descriptor))


def _unread_frames(sock: socket.socket) -> int:
    """Returns how many frames the kernel dropped because we did not read them in time."""
    _seen, dropped = struct.unpack("II", sock.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
    return int(dropped)


def _carry(lines: list[dict[str, Any]], speed: float, seed: int, log: Log) -> None:
    """Carries frames until this process is dismissed, and then logs how many it lost and how late it was."""
    random = Random(seed)
    poller = select.epoll()
    directions: dict[int, _Direction] = {}  # By the descriptor of its source.
    for line in lines:
        lower, upper = map(_open, line["ports"])
        for source, sink in (lower, upper), (upper, lower):
            directions[source.fileno()] = _Direction(source, sink, line, speed, upward=sink is upper)
            poller.register(source, select.EPOLLIN)
    poller.register(sys.stdin, select.EPOLLIN)
    print(READY, flush=True)
    waiting: list[tuple[float, int]] = []  # A heap of (when a direction has a frame due, its descriptor).
    epoch = 0.0
    total_late_s = worst_late_s = 0.0
    frames = refused = 0
    while True:
        # epoll waits in whole milliseconds; select on its descriptor is finer.
        timeout_s = waiting[0][0] - time.monotonic() if waiting else None
        if timeout_s is None or timeout_s > 0:
            select.select([poller], [], [], timeout_s)
        wall_offset = time.time() - time.monotonic()
        for descriptor, _ in poller.poll(0):
            if direction := directions.get(descriptor):
                direction.read(random, wall_offset)
                direction.wake_in_time(waiting, descriptor)
            elif said := sys.stdin.readline():
                # The run begins. Lateness before it does not count.
                epoch = float(said)
                total_late_s = worst_late_s = 0.0
                frames = 0
            else:
                now_s = (time.monotonic() - epoch) * speed
                unread = sum(_unread_frames(each.source) for each in directions.values())
                log(DelayLineLoss(now_s, refused + unread))
                log(Lateness(now_s, speed * total_late_s / max(frames, 1), speed * worst_late_s))
                return
        now = time.monotonic()
        while waiting and waiting[0][0] <= now:
            descriptor = heapq.heappop(waiting)[1]
            direction = directions[descriptor]
            held = direction.held
            sink = direction.sink
            while held and held[0][0] <= now:
                due, _, frame = heapq.heappop(held)
                frames += 1
                total_late_s = total_late_s + now - due
                worst_late_s = max(worst_late_s, now - due)
                try:
                    sink.send(frame)
                except OSError:
                    refused += 1
            if direction.wakes_at is not None and direction.wakes_at <= now:
                direction.wakes_at = None
            direction.wake_in_time(waiting, descriptor)


def main() -> None:
    settings = read_settings()
    be_punctual()
    try:
        with Path(settings["log"]).open("w", encoding="utf-8") as file:
            _carry(settings["lines"], settings["speed"], settings["seed"], log_to(file))
    except Exception as error:
        fail(error)


if __name__ == "__main__":
    main()
