"""Changes links' rates on time, as a node of a run (`python -m testbed.backends.pacer`)."""

import contextlib
import heapq
import pickle
import select
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from dashcore import programs
from dashcore.errors import RunError
from dashcore.events import Lateness, log_to
from dashcore.live.handshake import await_epoch, fail, read_settings
from dashcore.live.priority import be_punctual
from testbed.backends import shaping
from topologies.links import LinkModel

Varying = list[tuple[list[str], LinkModel]]
"""Links, each with its shaped ports."""

# A frame for a group address that nobody has joined, of the Ethernet type kept for experiments.
_NUDGE = bytes.fromhex("030000000001 020000000001 88b5") + bytes(46)


def _steps(number: int, model: LinkModel) -> Iterator[tuple[float, int, float]]:
    return ((time_s, number, rate_bps) for time_s, rate_bps in model.steps())


def _pace(shaper: shaping.Shaper, links: Varying) -> Lateness:
    speed = shaper.speed
    tc = subprocess.Popen([programs.require("tc"), "-batch", "-"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert tc.stdin and tc.stdout
    be_punctual(tc.pid)
    nudger = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    rates_bps = [model.rate.peak_bps if model.rate else 0.0 for _, model in links]
    epoch = await_epoch()
    total_s = worst_s = 0.0
    changes = 0
    for time_s, number, rate_bps in heapq.merge(*(_steps(number, model) for number, (_, model) in enumerate(links))):
        # First rates are set at once, in the moment before time zero.
        due = epoch + time_s / speed if time_s else 0.0
        if select.select([sys.stdin], [], [], max(due - time.monotonic(), 0))[0]:
            break
        ports, old_bps = links[number][0], rates_bps[number]
        commands = [command for port in ports for command in shaper.change(port, old_bps, rate_bps)]
        rates_bps[number] = rate_bps
        if not commands:
            continue
        # tc prints nothing for a change, so a query after it tells when it is done. On an error, tc ends.
        tc.stdin.write("\n".join([*commands, f"class show dev {ports[0]} classid 1:1\n"]).encode())
        tc.stdin.flush()
        if not tc.stdout.readline():
            raise RunError(f"tc refused: {commands[-1]}")
        if old_bps < shaping.OUTAGE_BPS <= rate_bps:
            # A gate that opens does not wake its queue; a packet does.
            for port in ports:
                with contextlib.suppress(OSError):
                    nudger.sendto(_NUDGE, (port, 0))
        late_s = max((time.monotonic() - epoch) * speed - time_s, 0.0)
        changes, total_s, worst_s = changes + 1, total_s + late_s, max(worst_s, late_s)
    sys.stdin.read()
    tc.stdin.close()
    tc.wait()
    return Lateness((time.monotonic() - epoch) * speed, total_s / max(changes, 1), worst_s)


def main() -> None:
    settings = read_settings()
    be_punctual()
    try:
        lateness = _pace(*pickle.loads(Path(settings["links"]).read_bytes()))
        with Path(settings["log"]).open("w", encoding="utf-8") as file:
            log_to(file)(lateness)
    except Exception as error:
        fail(error)


if __name__ == "__main__":
    main()
