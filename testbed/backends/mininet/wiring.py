"""Mininet's switches and veth pairs, made by one `ip -batch` in place of several programs for each.

The subclasses here keep Mininet's record of the network, and leave out the commands that it would run.
"""

import re
import subprocess
import sys
import time
from types import SimpleNamespace
from typing import Any

from dashcore.errors import RunError
from dashcore.net import programs

# Mininet imports distutils only to compare versions of Open vSwitch, which we do not use. Python 3.12 has no distutils,
# and the one in setuptools takes as long to import as all the rest of the runner.
sys.modules.setdefault("distutils.version", SimpleNamespace(StrictVersion=str))  # type: ignore[arg-type]

from mininet.link import Intf, Link  # noqa: E402
from mininet.net import Mininet  # noqa: E402
from mininet.node import Host, Switch  # noqa: E402

_FORWARDING_S = 20.0
"""How long the bridges may take to start forwarding. It is our choice."""


class _BareHost(Host):  # type: ignore[misc]
    """A host whose namespace is held by a sleeping process in place of a shell."""

    def startShell(self, mnopts: str | None = None) -> None:
        self.shell = subprocess.Popen([programs.require("mnexec"), "-dnp", "sleep", "infinity"], stdout=subprocess.PIPE)
        self.pid = self.shell.pid
        # It prints its process id once it is in the namespace.
        if not (self.shell.stdout and self.shell.stdout.readline()):
            raise RunError(f"mnexec could not make the host {self.name}")


class _BareSwitch(Switch):  # type: ignore[misc]
    """A switch with no shell. It is a Linux bridge, or two ports for the delay line to join."""

    def startShell(self, mnopts: str | None = None) -> None:
        pass


class _BareInterface(Intf):  # type: ignore[misc]
    """An interface that Mininet does not configure."""

    def config(self, **settings: Any) -> dict[str, Any]:
        return {}


class _VethPair(Link):  # type: ignore[misc]
    """Two joined interfaces, which `Wiring.build` makes in Mininet's place."""

    @classmethod
    def makeIntfPair(cls, *ends: Any, **settings: Any) -> None:
        pass


def _ip(*words: str, script: str = "") -> str:
    return programs.run_checked([programs.require("ip"), *words], script, "links")


class Wiring:
    """A Mininet network. Its hosts exist at once, and its switches and veth pairs after `build`."""

    def __init__(self, shells: bool) -> None:
        """Only Mininet's prompt needs `shells`."""
        # Mininet.init() would change sysctls of the whole machine.
        Mininet.inited = True
        host = Host if shells else _BareHost
        switch = Switch if shells else _BareSwitch
        self.net = Mininet(controller=None, host=host, switch=switch, link=_VethPair, intf=_BareInterface, build=False)
        self._script: list[str] = []
        self._bridges: set[str] = set()

    def add_host(self, name: str) -> Any:
        return self.net.addHost(name, ip=None)

    def add_switch(self, bridged: bool = True, promiscuous: bool = False) -> Any:
        """Adds a switch. One that is not `bridged` forwards nothing by itself."""
        switch = self.net.addSwitch(f"s{len(self.net.switches) + 1}")
        if bridged:
            self._bridges.add(switch.name)
            self._script.append(f"link add name {switch.name} up promisc {'on' if promiscuous else 'off'} type bridge")
        return switch

    def connect(self, one: Any, other: Any) -> Any:
        """Joins two nodes by a veth pair, and returns it. Its `intf1` is on `one`, and its `intf2` on `other`."""
        number = len(self.net.links)
        names = []
        macs = []
        ends = []
        port_commands = []
        for side, node in enumerate([one, other]):
            mac = f"02:00:00:{side:02x}:{number >> 8:02x}:{number & 255:02x}"
            if node.inNamespace:
                # An interface's name holds 15 characters, so none is made from a host's name.
                name = f"eth{len(node.intfs)}"
                ends.append(f"name {name} address {mac} netns {node.pid}")
            else:
                name = f"{node.name}-{len(node.intfs)}"
                ends.append(f"name {name} address {mac}")
                master = f" master {node.name}" if node.name in self._bridges else ""
                port_commands.append(f"link set dev {name} up{master}")
            names.append(name)
            macs.append(mac)
        self._script.append(f"link add {ends[0]} type veth peer {ends[1]}")
        self._script += port_commands
        return self.net.addLink(one, other, intfName1=names[0], intfName2=names[1], addr1=macs[0], addr2=macs[1])

    def build(self) -> None:
        """Makes all the switches and veth pairs that have been added."""
        _ip("-batch", "-", script="\n".join(self._script) + "\n")
        self.net.built = True

    @staticmethod
    def await_forwarding() -> None:
        """Waits until every bridge port forwards.

        The kernel may tell a bridge of a port's carrier a second late, and the port drops everything until then.
        """
        end = time.monotonic() + _FORWARDING_S
        pause_s = 0.05
        while re.search(r"bridge_slave state (?!forwarding)", _ip("-d", "link")):
            if time.monotonic() > end:
                raise RunError(f"links: a bridge port was not forwarding after {_FORWARDING_S:g} s")
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 0.5)
