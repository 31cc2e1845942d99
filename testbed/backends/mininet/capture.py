"""Writes the headers of one interface's packets to a pcap file, with scenario time for their clock."""

import ctypes
import select
import socket
import struct
import sys
import time
from pathlib import Path

from dashcore.net.handshake import await_epoch, read_settings

_ETH_P_ALL, _SO_ATTACH_FILTER, _SO_TIMESTAMPNS, _SO_RCVBUFFORCE = 3, 26, 35, 33
_SOL_PACKET, _PACKET_AUXDATA, _PACKET_STATISTICS = 263, 8, 6
_BPF_RETURN, _PCAP_WITH_NANOSECONDS, _ETHERNET = 6, 0xA1B23C4D, 1
_MAX_HEADER_BYTES = 14 + 60 + 60
_BUFFER_BYTES = 2**27
_PAUSE_S = 0.02


def header_bytes(frame: bytes) -> int:
    """Of Ethernet, IPv4, and TCP or else the eight that UDP and ICMP have."""
    if frame[12:14] != b"\x08\x00" or len(frame) < 34:
        return 14
    above = 14 + 4 * (frame[14] & 15)
    return above + (4 * (frame[above + 12] >> 4) if frame[23] == socket.IPPROTO_TCP and len(frame) > above + 12 else 8)


def _listening(interface: str) -> socket.socket:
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


def main() -> None:
    settings = read_settings()
    tap, path = _listening(settings["interface"]), Path(settings["log"]).with_name(settings["file"])
    zero_s = await_epoch() - time.monotonic() + time.time()
    with path.open("wb") as file:
        file.write(struct.pack("IHHiIII", _PCAP_WITH_NANOSECONDS, 2, 4, 0, 0, _MAX_HEADER_BYTES, _ETHERNET))
        dismissed = False
        while not dismissed:
            select.select([tap, sys.stdin], [], [])
            dismissed = bool(select.select([sys.stdin], [], [], _PAUSE_S)[0])
            while True:
                try:
                    frame, notes, *_ = tap.recvmsg(_MAX_HEADER_BYTES, 128)
                except BlockingIOError:
                    break
                told = {level: data for level, _, data in notes}
                seconds, nanoseconds = struct.unpack("ll", told[socket.SOL_SOCKET])
                time_ns = max(round(((seconds - zero_s) * 1e9 + nanoseconds) * settings["speed"]), 0)
                kept, whole_bytes = frame[: header_bytes(frame)], struct.unpack_from("II", told[_SOL_PACKET])[1]
                file.write(struct.pack("IIII", *divmod(time_ns, 10**9), len(kept), whole_bytes) + kept)
            file.flush()
    if lost := struct.unpack("II", tap.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8))[1]:
        sys.exit(f"{path.name} lacks {lost} packets that came too fast; lower --speed, or use --clock virtual")


if __name__ == "__main__":
    main()
