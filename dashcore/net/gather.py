"""Reads a long body in few large pieces, without changing what TCP does. Linux only.

Waking the event loop for every few packets is the largest cost of a transfer. Here a thread waits in one recv() with
MSG_WAITALL. The kernel still takes each packet out of the socket as it arrives, so the receive window behaves as it
does for a program that reads at once. SO_RCVLOWAT of that size would keep the window from growing.
"""

import asyncio
import contextlib
import ctypes
import os
import signal
import socket
import struct
import threading
from collections.abc import Callable
from functools import cache
from queue import SimpleQueue

MIN_BYTES = 48_000
"""Fewer are not worth a thread's time."""
_MAX_BYTES = 2**20


@cache
def _libc() -> ctypes.CDLL:
    # A signal ends a recv() early only if it has a handler, and only if Python is not there to try again.
    signal.signal(signal.SIGURG, lambda number, frame: None)
    return ctypes.CDLL(None)


class _Reader(threading.Thread):
    """A thread that carries out one gathering after another."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.orders: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.start()

    def run(self) -> None:
        while True:
            self.orders.get()()


_idle: list[_Reader] = []


class Gathering:
    """Takes a socket from its transport until `size_bytes` have come, `patience_s` of wall time are over, or it ends.

    Then `done` is called, on the loop, and is to call `finish`.
    """

    def __init__(
        self, transport: asyncio.Transport, size_bytes: int, patience_s: float, done: Callable[[], None]
    ) -> None:
        self._libc, self._loop, self._done = _libc(), asyncio.get_running_loop(), done
        self._buffer, self._size_bytes = bytearray(min(size_bytes, _MAX_BYTES)), 0
        self._over, self._finished = threading.Event(), False
        sock = transport.get_extra_info("socket")
        self._descriptor = sock.fileno()
        transport.pause_reading()
        sock.setsockopt(
            socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", *divmod(round(patience_s * 1e6), 10**6))
        )
        os.set_blocking(self._descriptor, True)
        self._reader = _idle.pop() if _idle else _Reader()
        self._reader.orders.put(self._read)

    def _read(self) -> None:
        start, size = ctypes.byref(ctypes.c_char.from_buffer(self._buffer)), ctypes.c_size_t(len(self._buffer))
        self._size_bytes = max(self._libc.recv(self._descriptor, start, size, socket.MSG_WAITALL), 0)
        self._over.set()
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(lambda: self._finished or self._done())

    def finish(self) -> memoryview:
        """What has come so far. The socket is the transport's again, which is left paused."""
        self._finished = True
        while not self._over.is_set():
            signal.pthread_kill(self._reader.ident or 0, signal.SIGURG)
            self._over.wait(0.0001)
        _idle.append(self._reader)
        os.set_blocking(self._descriptor, False)
        return memoryview(self._buffer)[: self._size_bytes]
