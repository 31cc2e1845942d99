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
from testbed.traffic.flow_settings import FlowSettings, ScenarioClock
from testbed.traffic.stamped import LEAD_S, stamped_flood
from testbed.traffic.stream import stream


def _send(flow: FlowSettings, speed: float, virtual: bool, log: Log) -> None:
    """Connects, waits for the flow's start, sends it, and logs what was sent and how late it began."""
    kind = socket.SOCK_DGRAM
    lead_s = 0.0
    if flow.protocol == "tcp":
        kind = socket.SOCK_STREAM
        send = stream
    elif virtual:
        lead_s = LEAD_S
        send = stamped_flood
    else:
        send = flood
    with socket.socket(type=kind) as sock:
        sock.connect((flow.address, flow.port))
        clock = ScenarioClock(await_epoch(), speed)
        if clock.dismissed_before(flow.start_s - lead_s):
            return
        late_s = max(clock.now_s() - flow.start_s, 0.0)
        log(send(sock, flow, clock))
        log(Lateness(clock.now_s(), 0.0, late_s))
    sys.stdin.read()


def _sink(protocol: str, address: str, port: int) -> None:
    """Takes in a flow, and throws it away."""
    if protocol == "udp":
        # It is never read: its purpose is to keep the host from answering each datagram with an error.
        sock = socket.socket(type=socket.SOCK_DGRAM)
        sock.bind((address, port))
    else:
        sock = socket.create_server((address, port))

        def drain() -> None:
            connection, _ = sock.accept()
            buffer = bytearray(2**18)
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
            _send(FlowSettings(**settings["flow"]), settings["speed"], settings["virtual"], log_to(file))
    except Exception as error:
        fail(error)


if __name__ == "__main__":
    main()
