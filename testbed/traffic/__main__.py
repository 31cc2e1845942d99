"""A flow's sender, or its sink. Both end when their input closes."""

import contextlib
import socket
import sys
import threading
from pathlib import Path

from dashcore.events import Lateness, Log, log_to
from dashcore.net.handshake import await_epoch, fail, read_settings
from dashcore.net.priority import be_punctual
from testbed.traffic.flood import flood
from testbed.traffic.sending import RunTime, Sending
from testbed.traffic.stamped import LEAD_S, stamped_flood
from testbed.traffic.stream import stream


def _send(flow: Sending, speed: float, virtual: bool, log: Log) -> None:
    send = stream if flow.protocol == "tcp" else stamped_flood if virtual else flood
    with socket.socket(type=socket.SOCK_DGRAM if flow.protocol == "udp" else socket.SOCK_STREAM) as sock:
        sock.connect((flow.address, flow.port))
        clock = RunTime(await_epoch(), speed)
        if clock.dismissed_before(flow.start_s - (LEAD_S if send is stamped_flood else 0)):
            return
        late_s = max(clock.now_s() - flow.start_s, 0.0)
        log(send(sock, flow, clock))
        log(Lateness(clock.now_s(), 0.0, late_s))
    sys.stdin.read()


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
            _send(Sending(**settings["flow"]), settings["speed"], settings["virtual"], log_to(file))
    except Exception as error:
        fail(error)


if __name__ == "__main__":
    main()
