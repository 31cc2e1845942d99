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
"""The most that is read in one piece. Both sizes are our choice."""


@cache
def _libc() -> ctypes.CDLL:
    """Returns the C library, whose recv() a signal can interrupt, and sets SIGURG up as that signal."""
    # A signal ends a recv() early only if it has a handler, and only if Python is not there to try again.
    signal.signal(signal.SIGURG, lambda number, frame: None)
    return ctypes.CDLL(None)


class _ReaderThread(threading.Thread):
    """A thread that carries out one gathering after another."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.jobs: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self.start()

    def run(self) -> None:
        while True:
            job = self.jobs.get()
            job()


_idle_threads: list[_ReaderThread] = []


class Gathering:
    """Takes a socket from its transport until `size_bytes` have come, `patience_s` of wall time are over, or it ends.

    Then `done` is called, on the loop, and is to call `finish`.
    """

    def __init__(
        self, transport: asyncio.Transport, size_bytes: int, patience_s: float, done: Callable[[], None]
    ) -> None:
        self._libc = _libc()
        self._loop = asyncio.get_running_loop()
        self._done = done
        self._buffer = bytearray(min(size_bytes, _MAX_BYTES))
        self._received_bytes = 0
        self._recv_returned = threading.Event()
        self._finished = False

        sock = transport.get_extra_info("socket")
        self._descriptor = sock.fileno()
        transport.pause_reading()
        seconds, microseconds = divmod(round(patience_s * 1e6), 10**6)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", seconds, microseconds))
        os.set_blocking(self._descriptor, True)
        self._thread = _idle_threads.pop() if _idle_threads else _ReaderThread()
        self._thread.jobs.put(self._read)

    def _read(self) -> None:
        """Waits for the bytes. This alone runs in the reader's thread."""
        start = ctypes.byref(ctypes.c_char.from_buffer(self._buffer))
        size = ctypes.c_size_t(len(self._buffer))
        received = self._libc.recv(self._descriptor, start, size, socket.MSG_WAITALL)
        self._received_bytes = max(received, 0)  # It is -1 after an error, or if it ended with nothing.
        self._recv_returned.set()
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._report)

    def _report(self) -> None:
        if not self._finished:
            self._done()

    def finish(self) -> memoryview:
        """Returns what has come so far. The socket is the transport's again, which is left paused."""
        self._finished = True
        # A signal that comes before the thread has entered recv() does nothing, so it is sent until one works.
        while not self._recv_returned.is_set():
            signal.pthread_kill(self._thread.ident or 0, signal.SIGURG)
            self._recv_returned.wait(0.0001)
        _idle_threads.append(self._thread)
        os.set_blocking(self._descriptor, False)
        return memoryview(self._buffer)[: self._received_bytes]
