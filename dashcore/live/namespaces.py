"""Sockets of other network namespaces, so that one process can speak for many hosts. Linux only."""

import ctypes
import os
import socket
from pathlib import Path

_CLONE_NEWNET = 0x40000000


def _enter(descriptor: int) -> None:
    # os.setns needs Python 3.12.
    if ctypes.CDLL(None, use_errno=True).setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), f"cannot enter a host's network: {os.strerror(ctypes.get_errno())}")


def socket_in(namespace: str) -> socket.socket:
    """A TCP socket stays in the namespace in which it was made."""
    with Path("/proc/thread-self/ns/net").open("rb") as home, Path(namespace).open("rb") as other:
        _enter(other.fileno())
        try:
            return socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK, proto=socket.IPPROTO_TCP)
        finally:
            _enter(home.fileno())
