"""Writes the headers of one interface's packets to a pcap file, with scenario time for their clock."""

import ctypes
import select
import socket
import struct
import sys
import time
from pathlib import Path
from typing import BinaryIO

from dashcore.net.handshake import await_epoch, read_settings

# From Linux's headers. Python's socket module lacks these.
_ETH_P_ALL = 3
_SO_ATTACH_FILTER = 26
_SO_RCVBUFFORCE = 33
_SO_TIMESTAMPNS = 35
_SOL_PACKET = 263
_PACKET_STATISTICS = 6
_PACKET_AUXDATA = 8
_BPF_RETURN = 6

# From the pcap format.
_PCAP_WITH_NANOSECONDS = 0xA1B23C4D
_LINKTYPE_ETHERNET = 1

_ETHERNET_BYTES = 14
_MIN_IP_BYTES = 20
_UDP_BYTES = 8
_MAX_HEADER_BYTES = _ETHERNET_BYTES + 60 + 60
"""With the longest headers that IPv4 and TCP can have."""

# Packets gather in a buffer of this size, and are written after each pause. Both are our choices.
_BUFFER_BYTES = 2**27
_PAUSE_S = 0.02


def header_bytes(frame: bytes) -> int:
    """Returns the length of a frame's headers: Ethernet, IPv4, and TCP or else the eight bytes of UDP and ICMP."""
    is_ipv4 = frame[12:14] == b"\x08\x00"
    if not is_ipv4 or len(frame) < _ETHERNET_BYTES + _MIN_IP_BYTES:
        return _ETHERNET_BYTES
    # IPv4 and TCP each give their header's length in words of four bytes.
    transport_at = _ETHERNET_BYTES + 4 * (frame[_ETHERNET_BYTES] & 15)
    protocol = frame[_ETHERNET_BYTES + 9]
    if protocol == socket.IPPROTO_TCP and len(frame) > transport_at + 12:
        return transport_at + 4 * (frame[transport_at + 12] >> 4)
    return transport_at + _UDP_BYTES


def _open_tap(interface: str) -> socket.socket:
    """Returns a socket that gets the start of each of an interface's packets, with its time and its whole length."""
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    # A filter's answer is how many bytes of a packet to keep.
    program = ctypes.create_string_buffer(struct.pack("HBBI", _BPF_RETURN, 0, 0, _MAX_HEADER_BYTES))
    tap.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(program)))
    tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    tap.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
    try:
        tap.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _BUFFER_BYTES)
    except PermissionError:
        tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
    tap.bind((interface, _ETH_P_ALL))
    tap.setblocking(False)
    return tap


def _write_waiting(tap: socket.socket, file: BinaryIO, zero_s: float, speed: float) -> None:
    """Writes a record for each packet that waits in the tap. `zero_s` is the time of day at scenario time zero."""
    while True:
        try:
            frame, ancillary, *_ = tap.recvmsg(_MAX_HEADER_BYTES, 128)
        except BlockingIOError:
            return
        by_level = {level: data for level, _, data in ancillary}
        seconds, nanoseconds = struct.unpack("ll", by_level[socket.SOL_SOCKET])
        time_ns = max(round(((seconds - zero_s) * 1e9 + nanoseconds) * speed), 0)
        _status, whole_bytes = struct.unpack_from("II", by_level[_SOL_PACKET])
        headers = frame[: header_bytes(frame)]
        file.write(struct.pack("IIII", *divmod(time_ns, 10**9), len(headers), whole_bytes) + headers)


def main() -> None:
    settings = read_settings()
    tap = _open_tap(settings["interface"])
    path = Path(settings["log"]).with_name(settings["file"])
    zero_s = await_epoch() - time.monotonic() + time.time()
    with path.open("wb") as file:
        # The header of version 2.4 of the format.
        file.write(struct.pack("IHHiIII", _PCAP_WITH_NANOSECONDS, 2, 4, 0, 0, _MAX_HEADER_BYTES, _LINKTYPE_ETHERNET))
        dismissed = False
        while not dismissed:
            select.select([tap, sys.stdin], [], [])
            dismissed = bool(select.select([sys.stdin], [], [], _PAUSE_S)[0])
            _write_waiting(tap, file, zero_s, settings["speed"])
            file.flush()
    _seen, lost = struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))
    if lost:
        sys.exit(f"{path.name} lacks {lost} packets that came too fast; lower --speed, or use --clock virtual")


if __name__ == "__main__":
    main()
