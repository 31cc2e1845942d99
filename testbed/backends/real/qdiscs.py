"""An interface's qdiscs and classes in the kernel's own words, so that any kind can be put back, or changed a little.

What tc prints is rounded and cannot be fed back to it; what the kernel dumps over netlink can.
"""

import os
import socket
import struct
from collections.abc import Iterator

_NEW_QDISC, _GET_QDISC, _NEW_CLASS, _GET_CLASS = 36, 38, 40, 42
_ERROR, _DONE = 2, 3
_DUMP, _CREATE = 0x301, 0x505  # REQUEST | DUMP; REQUEST | ACK | REPLACE | CREATE
_KIND, _OPTIONS, _SIZE_TABLE = 1, 2, 8
_INGRESS = 0xFFFFFFF1
_NETEM_KIND, _NETEM_FIXED_BYTES, _NETEM_SEED = b"netem\0", 24, 14
_HEADER, _TC, _ATTRIBUTE = struct.Struct("IHHII"), struct.Struct("BxxxiIII"), struct.Struct("HH")
_HTB_VERSION = struct.pack("HHI", 24, 2, 0x30011), struct.pack("HHI", 24, 2, 3)
"""HTB reports its version in full, but accepts only the major part."""

Saved = list[tuple[int, bytes]]


def _talk(kind: int, flags: int, body: bytes) -> Iterator[bytes]:
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE) as sock:
        sock.send(_HEADER.pack(_HEADER.size + len(body), kind, flags, 1, 0) + body)
        while data := sock.recv(2**16):
            while data:
                length, answer = _HEADER.unpack_from(data)[:2]
                if answer == _ERROR and (code := -struct.unpack_from("i", data, _HEADER.size)[0]):
                    raise OSError(code, os.strerror(code))
                if answer in (_ERROR, _DONE):
                    return
                yield data[_HEADER.size : length]
                data = data[(length + 3) & ~3 :]


def _attributes(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each one's kind, and all its bytes."""
    while data:
        length, kind = _ATTRIBUTE.unpack_from(data)
        padded = (length + 3) & ~3
        yield kind & 0x3FFF, data[:padded].ljust(padded, b"\0")
        data = data[padded:]


def _settings(data: bytes) -> Iterator[bytes]:
    """All but the counters."""
    return (each.replace(*_HTB_VERSION) for kind, each in _attributes(data) if kind in (_KIND, _OPTIONS, _SIZE_TABLE))


def save(interface: str) -> Saved:
    """Empty where the interface has only the kernel's defaults, which come back by themselves."""
    index, saved = socket.if_nametoindex(interface), []
    for get, new in (_GET_QDISC, _NEW_QDISC), (_GET_CLASS, _NEW_CLASS):
        for body in _talk(get, _DUMP, _TC.pack(0, index, 0, 0, 0)):
            _, owner, handle, parent, _ = _TC.unpack_from(body)
            if owner == index and handle >> 16 and parent != _INGRESS:
                saved.append((new, _TC.pack(0, index, handle, parent, 0) + b"".join(_settings(body[_TC.size :]))))
    return saved


def restore(saved: Saved) -> None:
    """Each goes in once its parent has. A class that its qdisc makes by itself never does, and need not."""
    while saved:
        refused = []
        for kind, body in saved:
            try:
                list(_talk(kind, _CREATE, body))
            except OSError:
                refused.append((kind, body))
        saved = refused if len(refused) < len(saved) else []


def seed_netem(interface: str, seed: int) -> None:
    """Does nothing before Linux 6.6, whose netem takes no seed. tc learnt of seeds later than some kernels did."""
    for kind, body in save(interface):
        found = dict(_attributes(body[_TC.size :]))
        if kind == _NEW_QDISC and found[_KIND][_ATTRIBUTE.size :].startswith(_NETEM_KIND):
            options = dict(_attributes(found[_OPTIONS][_ATTRIBUTE.size + _NETEM_FIXED_BYTES :]))
            if old := options.get(_NETEM_SEED):
                new = old[: _ATTRIBUTE.size] + struct.pack("Q", seed)
                list(_talk(_NEW_QDISC, _CREATE, body.replace(old, new)))
