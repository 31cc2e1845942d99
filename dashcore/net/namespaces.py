"""Makes sockets in other network namespaces, so that one process can speak for many hosts. Linux only."""

import contextlib
import ctypes
import os
import socket
from collections.abc import Iterator
from pathlib import Path

_CLONE_NEWNET = 0x40000000
"""From Linux's sched.h."""


def _enter(descriptor: int) -> None:
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), f"cannot enter a host's network: {os.strerror(ctypes.get_errno())}")


@contextlib.contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Moves this thread to a network namespace for a while. Sockets and processes that it makes there stay there."""
    with Path("/proc/thread-self/ns/net").open("rb", 0) as home, Path(namespace).open("rb", 0) as other:
        _enter(other.fileno())
        try:
            yield
        finally:
            _enter(home.fileno())


def socket_in(namespace: str) -> socket.socket:
    """Returns a TCP socket of the namespace that has this file. It does not block."""
    with inside(namespace):
        return socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK, proto=socket.IPPROTO_TCP)
