"""A topology built in Mininet. To be used only inside a run's own namespaces.

A shaped link is a two-port bridge between its ends, so that what exceeds its rate is dropped on the way and does not
just hold up the sender. Delay, jitter and loss come after it, on the side of the clients.
"""

import contextlib
import pickle
import re
import subprocess
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from mininet.link import Link as Cable
from mininet.net import Mininet
from mininet.node import Switch
from mininet.nodelib import LinuxBridge

from dashcore import programs
from dashcore.errors import RunError
from dashcore.programs import run_checked
from testbed.backends import shaping
from testbed.backends.nodes import NodeSpec
from testbed.deployment import Deployment
from topologies.graph import Link

_SYSCTL = Path("/proc/sys/net")
_FORWARDING_S = 20.0
_RTO_MIN_MS, _RTO_MAX_MS = 200, 120_000


def has_netem() -> bool:
    tc = [programs.require("tc"), "qdisc"]
    if subprocess.run([*tc, "add", "dev", "lo", "root", "netem"], capture_output=True, check=False).returncode:
        return False
    run_checked([*tc, "del", "dev", "lo", "root"], "", "links")
    return True


def _await_forwarding() -> None:
    """The kernel may tell a bridge of a port's carrier a second late, and the port drops everything until then."""
    end = time.monotonic() + _FORWARDING_S
    while re.search(
        r"bridge_slave state (?!forwarding)", run_checked([programs.require("ip"), "-d", "link"], "", "links")
    ):
        if time.monotonic() > end:
            raise RunError(f"links: a bridge port was not forwarding after {_FORWARDING_S:g} s")
        time.sleep(0.05)


class _Gap(Switch):  # type: ignore[misc]
    """Two ports with nothing between them but the delay line."""

    def start(self, controllers: object) -> None:
        pass


class Network:
    def __init__(self, deployment: Deployment, speed: float) -> None:
        self._deployment = deployment
        self._speed = speed
        self._batch = shaping.tcp_batch(
            (link.model for link in deployment.topology.links), deployment.typical_segment_bytes
        )
        self._shaper = shaping.Shaper(speed, deployment.typical_segment_bytes)
        self._impaired = any(link.model.impaired for link in deployment.topology.links)
        self._netem = self._impaired and has_netem()
        self.shaped: dict[str, list[str]] = {}
        """The ports of each shaped link: toward the clients, then toward the origin."""
        self._lines: list[dict[str, Any]] = []
        self._commands: list[str] = []
        self._subnets: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self.timers = "scaled" if (_SYSCTL / "ipv4/tcp_rto_max_ms").exists() else "minimum scaled"
        for name in "ipv6/conf/default/disable_ipv6", "ipv6/conf/all/disable_ipv6":
            with contextlib.suppress(OSError):
                (_SYSCTL / name).write_text("1")
        for path in _SYSCTL.glob("bridge/bridge-nf-call-*"):
            with contextlib.suppress(OSError):
                path.write_text("0")
        # Mininet.init() would change sysctls of the whole machine.
        Mininet.inited = True
        self.net = Mininet(controller=None, switch=LinuxBridge, link=Cable, build=False, waitConnected=False)
        self._build()

    def _build(self) -> None:
        topology = self._deployment.topology
        nodes = {name: self.net.addHost(name, ip=None) for name in topology.hosts}
        nodes |= {name: self._add_switch(LinuxBridge) for name in topology.switches}
        for link in topology.links:
            subnet = topology.network_of(link)
            chain = [nodes[link.upper], *self._middle(link), nodes[link.lower]]
            cables = [self._connect(chain[at], chain[at + 1]) for at in range(len(chain) - 1)]
            for name, interface in (link.upper, cables[0].intf1), (link.lower, cables[-1].intf2):
                if name in topology.hosts:
                    self._subnets[subnet][name] = interface
            for source in topology.sources.get(link.name, ()):
                self._subnets[subnet][source] = self._connect(self.net.addHost(source, ip=None), chain[1]).intf1
            self._configure(link, [[cables[at + 1].intf1.name, cables[at].intf2.name] for at in range(len(chain) - 2)])
        self.net.built = True
        self.net.start()
        if self.shaped:
            # A promiscuous bridge forwards a copy of each packet. The original would stay on its socket's account,
            # and TCP would hold back as it does for a queue in its own host, never filling this one.
            bridges = [ports[0].partition("-")[0] for ports in self.shaped.values()]
            script = "".join(f"link set {name} promisc on\n" for name in bridges)
            run_checked([programs.require("ip"), "-batch", "-"], script, "links")
        if self._commands:
            run_checked([programs.require("tc"), "-batch", "-"], "\n".join(self._commands) + "\n", "links")
        for number, members in enumerate(self._subnets.values()):
            for position, interface in enumerate(members.values(), 1):
                interface.ip, interface.prefixLen = f"10.{number}.{position // 256}.{position % 256}", 16
        for name in [*topology.hosts, *(source for each in topology.sources.values() for source in each)]:
            run_checked([*self.enter(name), "sh", "-e"], "\n".join(self._host_script(name)), name)
        _await_forwarding()

    def _add_switch(self, kind: type) -> Any:
        return self.net.addSwitch(f"s{len(self.net.switches) + 1}", cls=kind)

    def _connect(self, one: Any, other: Any) -> Any:
        """An interface's name holds 15 characters, so none is made from a host's name."""
        names = [
            f"eth{len(node.intfs)}" if node.inNamespace else f"{node.name}-{len(node.intfs)}" for node in (one, other)
        ]
        return self.net.addLink(one, other, intfName1=names[0], intfName2=names[1])

    def _middle(self, link: Link) -> list[Any]:
        shaper = [self._add_switch(LinuxBridge)] if link.model.rate else []
        return shaper + ([self._add_switch(LinuxBridge if self._netem else _Gap)] if link.model.impaired else [])

    def _configure(self, link: Link, ports: list[list[str]]) -> None:
        model, flooded = link.model, link.name in self._deployment.topology.sources
        if model.rate:
            self.shaped[link.name] = ports[0]
            self._commands += [line for port in ports[0] for line in self._shaper.shape(port, model, flooded)]
        if model.impaired and self._netem:
            self._commands += [line for port in ports[-1] for line in shaping.netem(port, model, self._speed)]
        elif model.impaired:
            self._lines.append(
                {"ports": ports[-1], "delay_s": model.delay_s, "jitter_s": model.jitter_s, "loss": model.loss}
            )

    def _host_script(self, host: str) -> list[str]:
        speed = self._speed
        settings = {"ipv4/tcp_no_metrics_save": 1, "ipv4/tcp_retries2": 100, "ipv6/conf/all/disable_ipv6": 1}
        settings["ipv4/tcp_rto_max_ms"] = min(max(round(_RTO_MAX_MS / speed), 1000), _RTO_MAX_MS)
        # On a long path TCP would choose batches of two, which the delay line could not keep up with.
        settings["ipv4/tcp_min_tso_segs"] = max(self._batch, 2)
        script = [f"echo {value} > {_SYSCTL / name}" for name, value in settings.items() if (_SYSCTL / name).exists()]
        floods = any(flow.source == host and flow.protocol == "udp" for flow in self._deployment.flows)
        batch = 64 if floods else self._batch
        script += ["ip -batch - <<END", "link set lo up"]
        # A delayed acknowledgement waits 40 ms of wall time at any speed, so there are none.
        tcp = f"congctl {self._deployment.congestion_control} quickack 1 rto_min {max(round(_RTO_MIN_MS / speed), 1)}ms"
        for number, members in enumerate(self._subnets.values()):
            if own := members.get(host):
                script.append(f"link set {own.name} gso_max_segs {batch} up")
                script.append(f"address add {own.ip}/16 broadcast + dev {own.name} noprefixroute")
                script.append(f"route add 10.{number}.0.0/16 dev {own.name} {tcp}")
                # Static, so that a flood cannot starve ARP. Clients have no cause to talk to each other.
                script += [
                    f"neighbour add {other.ip} lladdr {other.mac} dev {own.name} nud permanent"
                    for name, other in members.items()
                    if other is not own and not (name.startswith("client") and host.startswith("client"))
                ]
        return [*script, "END"]

    def enter(self, host: str | None) -> list[str]:
        """What to put before a command to run it on a host."""
        return [programs.require("mnexec"), "-a", str(self.net[host].pid)] if host else []

    def address(self, host: str, seen_from: str) -> str:
        return str(next(each[host].ip for each in self._subnets.values() if host in each and seen_from in each))

    def broadcast(self, host: str, seen_from: str) -> str:
        return self.address(host, seen_from).rsplit(".", 2)[0] + ".255.255"

    def namespace(self, host: str) -> str:
        return f"/proc/{self.net[host].pid}/ns/net"

    def helpers(self, scratch: Path) -> list[NodeSpec]:
        """The processes that this network needs to behave as its models say."""
        specs = []
        if self._lines:
            settings = {"lines": self._lines, "seed": self._deployment.seed}
            specs.append(NodeSpec("delay-line", None, "testbed.backends.mininet.delay_line", settings, stage=0))
        links = self._deployment.topology.links
        if varying := [(self.shaped[link.name], link.model) for link in links if not link.model.steady]:
            (scratch / "links").write_bytes(pickle.dumps((self._shaper, varying)))
            specs.append(NodeSpec("pacer", None, "testbed.backends.pacer", {"links": str(scratch / "links")}, stage=1))
        return specs

    def facts(self) -> dict[str, Any]:
        return {
            "congestion_control": self._deployment.congestion_control,
            "tcp_batch_packets": self._batch,
            "tcp_timers": "real" if self._speed == 1 else self.timers,
            "impairments": "netem" if self._netem else "delay line" if self._impaired else None,
        }
