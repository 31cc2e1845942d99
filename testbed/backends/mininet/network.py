"""A topology built in Mininet. To be used only inside a run's own namespaces.

A shaped link is a two-port bridge between its ends, so that what exceeds its rate is dropped on the way and does not
just hold up the sender. Background traffic enters at that bridge. Delay, jitter and loss come after it, on the side of
the clients. A plain delay has the same effect on either side, so where all the background traffic is UDP it comes
first, and a flood need not cross it.
"""

import contextlib
import pickle
import platform
import re
import subprocess
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from random import Random
from typing import Any

from dashcore.net import programs
from dashcore.net.namespaces import inside
from dashcore.net.programs import run_checked
from testbed.backends.mininet.addresses import addresses_for
from testbed.backends.mininet.run_request import SCRATCH, RunRequest
from testbed.backends.mininet.wiring import Wiring
from testbed.backends.real import qdiscs, shaping
from testbed.backends.real.hosts import Hosts, ProcessSpec
from topologies.graph import Link

_SYSCTL = Path("/proc/sys/net")
_CAPTURE = "testbed.backends.mininet.capture"
_RTO_MIN_MS, _RTO_MAX_MS = 200, 120_000
_HOLD_UNTIL_STAMP = "fq limit 100000 flow_limit 100000 horizon 4000s timer_slack 1ns"


def _has_qdisc(kind: str) -> bool:
    script = f"qdisc add dev lo root {kind}\nqdisc del dev lo root\n"
    done = subprocess.run([programs.require("tc"), "-batch", "-"], input=script, text=True, capture_output=True)
    return not done.returncode


def _set(settings: dict[str, int]) -> None:
    """Those that this kernel has, in the current network namespace."""
    for name, value in settings.items():
        with contextlib.suppress(FileNotFoundError):
            (_SYSCTL / name).write_text(str(value))


class EmulatedNetwork(Hosts):
    """A deployment's links and hosts, shaped and addressed."""

    def __init__(self, request: RunRequest) -> None:
        deployment = request.deployment if request.virtual else request.deployment.for_real_clock()
        super().__init__(deployment, request.folder / SCRATCH)
        self._speed = speed = request.speed
        self._virtual = request.virtual
        models = [link.model for link in deployment.topology.links]
        self._batch = 1 if request.virtual else shaping.tcp_batch(models, deployment.typical_segment_bytes, speed)
        self._shaper = shaping.Shaper(speed, deployment.typical_segment_bytes, exact_timers=request.virtual)
        capped = [model for model in models if model.transfer_bps]
        self._caps_by_line = bool(capped) and not (all(model.rate for model in capped) and _has_qdisc("fq"))
        self._impaired = self._caps_by_line or any(model.impaired or model.noise for model in models)
        plain = not self._caps_by_line and all(shaping.netem_can(model, speed) for model in models)
        self._netem = self._impaired and plain and _has_qdisc("netem")
        self.shaped: dict[str, list[str]] = {}
        """The ports of each shaped link: toward the clients, then toward the origin."""
        self._lines: list[dict[str, Any]] = []
        self._netem_ports: list[str] = []
        self._commands: list[str] = []
        self._lower_ends: dict[str, str] = {}
        self._subnets: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        self.timers = "scaled" if (_SYSCTL / "ipv4/tcp_rto_max_ms").exists() else "minimum scaled"
        with contextlib.suppress(OSError):
            _set({f"ipv6/conf/{name}/disable_ipv6": 1 for name in ("default", "all")})
        with contextlib.suppress(OSError):
            _set({f"bridge/bridge-nf-call-{name}tables": 0 for name in ("arp", "ip", "ip6")})
        self._wiring = Wiring(shells=request.shell)
        self.net = self._wiring.net
        self._build()

    def _build(self) -> None:
        topology, wiring = self.deployment.topology, self._wiring
        nodes = {name: wiring.add_host(name) for name in topology.hosts}
        nodes |= {name: wiring.add_switch() for name in topology.switches}
        for link in topology.links:
            self._add_link(link, nodes[link.upper], nodes[link.lower])
        wiring.build()
        if self._commands:
            run_checked([programs.require("tc"), "-batch", "-"], "\n".join(self._commands) + "\n", "links")
        luck = Random(self.deployment.seed)
        for port in self._netem_ports:
            qdiscs.seed_netem(port, luck.getrandbits(63))
        self._addresses = addresses_for(topology, self._subnets)
        for host in self.net.hosts:
            with inside(self.namespace(host.name)):
                self._configure_host(host.name)
        wiring.await_forwarding()

    def _add_link(self, link: Link, upper: Any, lower: Any) -> None:
        topology, model, wiring = self.deployment.topology, link.model, self._wiring
        # A promiscuous bridge forwards a copy of each packet. The original would stay on its socket's account,
        # and TCP would hold back as it does for a queue in its own host, never filling this one.
        shaper = wiring.add_switch(promiscuous=True) if model.rate else None
        by_line = self._caps_by_line and bool(model.transfer_bps)
        impairer = wiring.add_switch(bridged=self._netem) if model.impaired or model.noise or by_line else None
        flooded, is_random = bool(self.deployment.floods(link.name)), bool(model.jitter_s or model.loss)
        protocols = {flow.protocol for flow in self.deployment.flows if flow.link == link.name}
        delay_first = protocols == {"udp"} and not is_random
        middle = [each for each in ([impairer, shaper] if delay_first else [shaper, impairer]) if each]
        cables = [wiring.connect(*ends) for ends in pairwise([upper, *middle, lower])]
        self._lower_ends[link.name] = cables[-1].intf2.name
        members = self._subnets[topology.network_of(link)]
        for name, interface in (link.upper, cables[0].intf1), (link.lower, cables[-1].intf2):
            if name not in topology.switches:
                members[name] = interface
        for source in topology.sources.get(link.name, ()):
            members[source] = wiring.connect(wiring.add_host(source), shaper).intf1
        ports = {each: [cables[at + 1].intf1.name, cables[at].intf2.name] for at, each in enumerate(middle)}
        if shaper:
            self.shaped[link.name] = ports[shaper]
            self._commands += [
                line for port in ports[shaper] for line in self._shaper.shape(port, model, flooded, not by_line)
            ]
        if impairer and self._netem:
            downward, upward = ports[impairer]
            if model.impaired:
                self._commands += shaping.netem(downward, model, self._speed)
            self._commands += shaping.netem(upward, model, self._speed, upward=True)
            if is_random:
                self._netem_ports.append(downward)
            if is_random or model.noise:
                self._netem_ports.append(upward)
        elif impairer:
            self._lines.append(
                {"ports": ports[impairer], "delay_s": model.delay_s, "jitter_s": model.jitter_s, "loss": model.loss}
                | {"transfer_bps": model.transfer_bps, "queue_bytes": model.queue_bytes, "noise": model.noise}
            )

    def _configure_host(self, host: str) -> None:
        """To be called inside the host's network namespace."""
        speed = self._speed
        settings = {"ipv4/tcp_no_metrics_save": 1, "ipv4/tcp_retries2": 100, "ipv6/conf/all/disable_ipv6": 1}
        settings["ipv4/tcp_rto_max_ms"] = min(max(round(_RTO_MAX_MS / speed), 1000), _RTO_MAX_MS)
        # On a long path TCP would choose batches of two, which the delay line could not keep up with.
        settings["ipv4/tcp_min_tso_segs"] = max(self._batch, 2)
        if self.deployment.topology.routers:
            settings |= {"ipv4/ip_forward": int(host in self.deployment.topology.routers), "ipv4/ip_default_ttl": 255}
            settings |= {f"ipv4/conf/{name}/rp_filter": 0 for name in ("all", *self._addresses.interfaces(host))}
        _set(settings)
        tcp = f"congctl {self.deployment.congestion_control}"
        if not self._virtual:
            # A delayed acknowledgement waits 40 ms of wall time at any speed, so there are none.
            tcp += f" quickack 1 rto_min {max(round(_RTO_MIN_MS / speed), 1)}ms"
        script = ["link set lo up"]
        script += [f"link set {name} gso_max_segs {self._batch} up" for name in self._addresses.interfaces(host)]
        script += self._addresses.commands(host, tcp)
        run_checked([programs.require("ip"), "-batch", "-"], "\n".join(script) + "\n", host)
        if self._virtual and any(flow.source == host and flow.protocol == "udp" for flow in self.deployment.flows):
            run_checked([programs.require("tc"), "-batch", "-"], f"qdisc add dev eth0 root {_HOLD_UNTIL_STAMP}\n", host)

    def enter(self, host: str | None) -> list[str]:
        """What to put before a command to run it on a host."""
        return [programs.require("mnexec"), "-a", str(self.net[host].pid)] if host else []

    def address(self, host: str, seen_from: str | None = None) -> str:
        return self._addresses.of(host, seen_from)

    def reached_as(self, word: str, seen_from: str) -> str:
        """A host's address in place of its name, if the two share a network."""
        with contextlib.suppress(StopIteration):
            return self.address(word, seen_from) if word in self.deployment.topology.hosts else word
        return word

    def broadcast(self, host: str, seen_from: str) -> str:
        return self.address(host, seen_from).rsplit(".", 2)[0] + ".255.255"

    def namespace(self, host: str) -> str:
        return f"/proc/{self.net[host].pid}/ns/net"

    def helpers(self) -> list[ProcessSpec]:
        """The processes that this network needs to behave as its models say."""
        specs, scratch = [], self.scratch
        if self._lines:
            settings = {"lines": self._lines, "seed": self.deployment.seed}
            specs.append(ProcessSpec("delay-line", None, "testbed.backends.mininet.delay_line", settings, stage=0))
        deployment = self.deployment
        for number, name in enumerate(deployment.captures, 1):
            lower, settings = deployment.topology.by_name[name].lower, {"interface": self._lower_ends[name]}
            host, file = (
                lower if lower in deployment.topology.hosts else None,
                name if re.fullmatch(r"\w[\w-]{0,60}", name) else f"link.{number}",
            )
            specs.append(ProcessSpec(f"capture{number}", host, _CAPTURE, settings | {"file": f"{file}.pcap"}, stage=0))
        links = [link for link in deployment.topology.links if deployment.varies(link.name)]
        if links:
            varying = [
                shaping.Varying(self.shaped[link.name], link.model, deployment.floods_s(link.name)) for link in links
            ]
            (scratch / "links").write_bytes(pickle.dumps((self._shaper, varying)))
            specs.append(
                ProcessSpec(
                    "link-changer",
                    None,
                    "testbed.backends.real.link_changer",
                    {"links": str(scratch / "links")},
                    stage=1,
                )
            )
        return specs

    def details(self) -> dict[str, Any]:
        return {
            "congestion_control": self.deployment.congestion_control,
            "kernel": f"{platform.system()} {platform.release()}" + (" (User-Mode Linux)" if self._virtual else ""),
            "tcp_batch_packets": self._batch,
            "tcp_timers": "real" if self._speed == 1 else self.timers,
            "impairments": "netem" if self._netem else "delay line" if self._impaired else None,
        }
