"""A link made at one interface of a real host: what leaves is shaped there, and what arrives on an IFB device.

All IPv4 traffic of the interface is shaped. Afterwards its qdiscs and classes are put back, and compared with what was
there. An interface that has filters or an ingress qdisc is refused.
"""

import contextlib
import json
import re
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dashcore.errors import RunError
from dashcore.net import programs
from testbed.backends.real import aqm_support, qdiscs, shaping
from topologies.links import LinkModel


def _run(program: str, *commands: str) -> str:
    return programs.run_checked([programs.require(program), "-batch", "-"], "\n".join(commands) + "\n", "links")


def _try(program: str, *words: str) -> None:
    """Runs a command that may well fail, such as one that removes what need not be there."""
    subprocess.run([programs.require(program), *words], capture_output=True, check=False)


def _described(interface: str) -> list[str]:
    """Returns tc's lines for the qdiscs and classes that somebody has set up, without what changes by itself.

    The kernel's defaults have the handle 0, and some qdiscs list flows as classes. Both are left out.
    """
    shown = _run("tc", f"qdisc show dev {interface}", f"class show dev {interface}")
    lines = re.sub(r" (refcnt|direct_packets_stat|seed) \d+", "", shown).splitlines()
    return sorted(
        line for line in lines if not re.match(r"qdisc \S+ 0:|class (\S+ :|fq_codel|fq_pie|sfq|cake)|\s*$", line)
    )


def _ask_ip(*words: str) -> Any:
    return json.loads(programs.run_checked([programs.require("ip"), "-j", "-4", *words], "", "links"))


def _owners(address: str) -> list[str]:
    """Returns the interfaces that have an address."""
    owners = []
    for interface in _ask_ip("address"):
        if any(own.get("local") == address for own in interface.get("addr_info", ())):
            owners.append(interface["ifname"])
    return owners


def check_route(goal: str, own_address: str, link: str, forwards: bool) -> None:
    """Raises unless this host has a route as `host_map.ExpectedRoute` describes it.

    Routes are the user's to set. Packets that went another way than the scenario's would miss its links.
    """
    try:
        taken = _ask_ip("route", "get", goal)[0]["dev"]
    except RunError:
        raise RunError(f"it has no route to {goal}; add one by way of the link {link}") from None
    if taken not in _owners(own_address):
        raise RunError(f"its route to {goal} leaves by {taken}, but the scenario's path takes the link {link}")
    if forwards and Path("/proc/sys/net/ipv4/ip_forward").read_text().strip() != "1":
        raise RunError("it lies on a path but does not forward packets; run 'sysctl net.ipv4.ip_forward=1' there")


def check_address(address: str, interface: str | None) -> None:
    """Raises unless this host has the address, and on that interface if one is named.

    A slip in an inventory must not throttle the wrong interface, or send a flood to a stranger.
    """
    owners = _owners(address)
    if not owners:
        raise RunError(f"it does not have the address {address}")
    if interface and interface not in owners:
        raise RunError(f"its address {address} is on {owners[0]}, not on {interface}")


def check_aqms(aqms: list[str]) -> None:
    """Raises unless this host's kernel has these AQMs. They are tried in a namespace, so the host stays as it is."""
    if aqms:
        aqm_support.check_kernel(aqms, [programs.require("unshare"), "--net"])


@contextlib.contextmanager
def with_tcp_ecn(value: int) -> Iterator[None]:
    """Sets whether this host's TCP uses ECN, and afterwards puts back what was set."""
    setting = Path("/proc/sys/net", aqm_support.TCP_ECN)
    before = setting.read_text()
    setting.write_text(str(value))
    try:
        yield
    finally:
        setting.write_text(before)


@contextlib.contextmanager
def shaped(
    interface: str, model: LinkModel, shaper: shaping.Shaper, seed: int, is_lower_end: bool = True
) -> Iterator[list[str]]:
    """Shapes both directions at an interface, yields the two ports, and afterwards puts back what was there.

    What a link's lower end sends goes toward the origin.
    """
    mirror = qdiscs.mirror_of(interface)
    # The lock is the name of an abstract socket, which is free again as soon as its holder ends.
    with socket.socket(socket.AF_UNIX) as lock:
        try:
            lock.bind(f"\0{mirror}")
        except OSError:
            raise RunError(f"{interface} is being shaped by another run") from None
        before = _described(interface)
        saved = qdiscs.save(interface)
        handles = [line.split()[2] for line in before if line.startswith(("qdisc", "class"))]
        if "ffff:" in handles or any(_run("tc", f"filter show dev {interface} parent {each}") for each in handles):
            raise RunError(
                f"{interface} has an ingress qdisc or tc filters, which could not be put back; remove them first"
            )
        _run("ip", f"link add name {mirror} type ifb")
        try:
            _run("ip", f"link set dev {mirror} up")
            _try("tc", "qdisc", "del", "dev", interface, "root")
            shape(interface, model, shaper, seed, upward=is_lower_end)
            shape(mirror, model, shaper, seed + 1, upward=not is_lower_end)
            redirect = f"protocol ip u32 match u32 0 0 action mirred egress redirect dev {mirror}"
            _run("tc", f"qdisc add dev {interface} ingress", f"filter add dev {interface} parent ffff: {redirect}")
            yield [interface, mirror]
        finally:
            for place in "ingress", "root":
                _try("tc", "qdisc", "del", "dev", interface, place)
            _try("ip", "link", "del", "dev", mirror)
            qdiscs.restore(saved)
            if _described(interface) != before:
                raise RunError(f"could not put back the qdiscs of {interface}, which were: {'; '.join(before)}")


def shape(port: str, model: LinkModel, shaper: shaping.Shaper, seed: int, upward: bool = False) -> None:
    """Shapes what leaves by one port.

    Real network cards make large batches. They are cut up first, so that netem loses packets one by one.
    """
    if shaper.top != "root":
        _run("tc", shaping.splitter(port))
        try:
            _run("tc", *shaping.netem(port, model, shaper.speed, shaping.UNDER_SPLITTER, upward))
        except RunError as error:
            raise RunError(f"delay, jitter and loss need netem; try 'modprobe sch_netem' there ({error})") from None
        qdiscs.seed_netem(port, seed)
    if model.rate:
        _run("tc", *shaper.shape(port, model, gated=True))
