"""What this machine can do, and how to mend what it cannot."""

import os
import platform
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dashcore.errors import InputError, RunError
from dashcore.net import programs
from players.others.browser import WEB_PLAYERS, script_file
from testbed.backends.cores import cores
from testbed.backends.local import check_linux
from testbed.backends.mininet import machine

_OPTIONAL = {
    "apache2": 'without it, set origin.server = "http.server"',
    "nginx": 'needed for cache.kind = "nginx", and for an edge group',
    "memcached": "needed for an edge group",
    "ffmpeg": "needed for testbed video encode",
    "varnishd": 'needed for cache.kind = "varnish"',
    "traffic_server": 'needed for cache.kind = "trafficserver"',
    "chromium": 'needed for player = "dashjs" or "hlsjs"',
}
_BRIDGE = "ip link add name br0 type bridge; ip link add name v0 type veth peer name v1"
_QUEUES = "tc qdisc add dev lo root handle 9: tbf rate 1mbit burst 2k limit 2k; tc qdisc add dev lo parent 9:1 htb"


class Finding(NamedTuple):
    """One line of what the doctor says."""

    level: str
    """ok; note, for what some runs need; missing, for what all Mininet runs need."""
    subject: str
    words: str


def _kernel() -> Iterator[Finding]:
    try:
        inside = machine.isolation()
    except RunError as error:
        yield Finding("missing", "namespaces", str(error))
        return
    yield Finding("ok", "namespaces", "through a user namespace, without root" if "--user" in inside else "as root")
    for subject, script, modules in (
        ("bridges and veth", _BRIDGE, "bridge veth"),
        ("shaping", _QUEUES, "sch_htb sch_tbf"),
    ):
        if complaint := machine.try_inside(inside, script):
            yield Finding("missing", subject, f"{complaint}; try 'sudo modprobe -a {modules}' on the host")
        else:
            yield Finding("ok", subject, "work")
    if not machine.has_netem():
        yield Finding("note", "netem", "absent: our own delay line adds delay, jitter and loss, at lower speeds")
    else:
        yield Finding("ok", "netem", "adds delay, jitter and loss")
    settings = Path("/proc/sys/net/ipv4")
    if (settings / "tcp_available_congestion_control").exists():
        names = (settings / "tcp_available_congestion_control").read_text().split()
        mend = "" if "cubic" in names else "; cubic is the default: 'sudo modprobe tcp_cubic'"
        yield Finding("note" if mend else "ok", "congestion control", ", ".join(names) + mend)
    if (settings / "tcp_rto_max_ms").exists():
        yield Finding("ok", "TCP timers", "scale with --speed")
    else:
        yield Finding(
            "note", "TCP timers", "the longest does not scale before Linux 6.15: use --clock virtual for floods"
        )
    if not os.access("/proc/pressure/cpu", os.R_OK):
        yield Finding("note", "CPU pressure", "not reported (boot with psi=1): the guard goes by timer lateness")


def _virtual_clock() -> Finding:
    try:
        check_linux()
        from testbed.backends.mininet.virtual import kernel

        kernel.check_machine()
        if kernel.path().exists():
            return Finding("ok", "virtual clock", str(kernel.path()))
        words = f"can be had: 'make setup-virtual' or its first use builds the kernel, from {kernel.check_buildable()}"
    except (InputError, RunError) as error:
        words = str(error)
    return Finding("note", "virtual clock", words)


def examine() -> Iterator[Finding]:
    yield Finding("ok", "machine", f"{platform.system()} {platform.release()}, {cores():g} cores")
    yield Finding("ok", "Python", platform.python_version())
    for program in (*machine.PROGRAMS, *_OPTIONAL) if sys.platform == "linux" else ():
        try:
            yield Finding("ok", program, programs.require(program))
        except RunError as error:
            use = f" ({_OPTIONAL[program]})" if program in _OPTIONAL else ""
            yield Finding("note" if use else "missing", program, f"{error}{use}")
    for key, player in WEB_PLAYERS.items():
        try:
            yield Finding("ok", player.name, str(script_file(key)))
        except RunError as error:
            yield Finding("note", player.name, str(error))
    yield from _kernel()
    yield _virtual_clock()
