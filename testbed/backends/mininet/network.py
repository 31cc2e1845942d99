"""A topology built in Mininet. To be used only inside a run's own namespaces.

A shaped link is a two-port bridge between its ends, so that what exceeds its rate is dropped on the way and does not
just hold up the sender. Background traffic enters at that bridge. Delay, jitter and loss come after it, on the side of
the clients. A plain delay has the same effect on either side, so where all the background traffic is UDP it comes
first, and a flood need not cross it.

    upper end --- shaper --- impairer --- lower end
                    |
            background traffic

A link has only the parts that it needs. The impairer is a bridge with netem, or where netem will not do, two ports
that `delay_line` joins.

The upper end of a link that moves is one more bridge, with a cable to each router that the viewer will hang from. The
viewer sends to one of them at a time: see `dashcore.net.gateway`.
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
from testbed.backends.mininet.addresses import addresses_for
from testbed.backends.mininet.batches import real_batches, virtual_batch
from testbed.backends.mininet.run_request import SCRATCH, RunRequest
from testbed.backends.mininet.wiring import Wiring
from testbed.backends.real import aqm_support, qdiscs, shaping
from testbed.backends.real.queue_meter import MeteredQueue, meter_process
from testbed.deployment import OWN_CONTROLS, Hosts, ProcessSpec
from topologies.graph import Link
from topologies.links import LinkModel

_SYSCTL = Path("/proc/sys/net")
# Linux's bounds on the retransmission time-out, and the least upper bound that it can be given.
_RTO_MIN_MS = 200
_RTO_MAX_MS = 120_000
_LEAST_RTO_MAX_MS = 1000
_HOLD_UNTIL_STAMP = "fq limit 100000 flow_limit 100000 horizon 4000s timer_slack 1ns"
"""The qdisc that holds each packet of a flood until its time: see `testbed.traffic.stamped`."""


def _run_batch(program: str, commands: list[str], subject: str) -> None:
    """Runs commands of `ip` or `tc` in one process. An error's message opens with `subject`."""
    programs.run_checked([programs.require(program), "-batch", "-"], "\n".join(commands) + "\n", subject)


def _has_qdisc(kind: str) -> bool:
    script = f"qdisc add dev lo root {kind}\nqdisc del dev lo root\n"
    done = subprocess.run([programs.require("tc"), "-batch", "-"], input=script, text=True, capture_output=True)
    return not done.returncode


def _set_sysctls(settings: dict[str, int]) -> None:
    """Sets those that this kernel has, in the current network namespace."""
    for name, value in settings.items():
        with contextlib.suppress(FileNotFoundError):
            (_SYSCTL / name).write_text(str(value))


class EmulatedNetwork(Hosts):
    """A deployment's links and hosts, shaped and addressed."""

    def __init__(self, request: RunRequest) -> None:
        deployment = request.deployment if request.virtual else request.deployment.for_real_clock()
        super().__init__(deployment, request.folder / SCRATCH)
        self._speed = request.speed
        self._virtual = request.virtual
        models = [link.model for link in deployment.topology.links]
        segment_bytes = deployment.typical_segment_bytes
        if request.virtual:
            self._batches = dict.fromkeys(deployment.topology.by_name, virtual_batch(deployment))
        else:
            self._batches = real_batches(deployment, request.speed)
        self._largest_batch = max(self._batches.values())
        self._tcp_ecn = aqm_support.tcp_ecn(deployment)
        self._holds_batches = request.virtual and self._largest_batch > 1
        self._shaper = shaping.Shaper(request.speed, segment_bytes, exact_timers=request.virtual)

        # fq can cap each transfer only as the queue of a link that has a rate. Otherwise the delay line does.
        capped = [model for model in models if model.transfer_bps]
        self._delay_line_caps = bool(capped) and not (all(model.rate for model in capped) and _has_qdisc("fq"))
        self._impaired = self._delay_line_caps or any(self._needs_impairer(model) for model in models)
        netem_will_do = not self._delay_line_caps and all(shaping.netem_can(model, request.speed) for model in models)
        self._netem = self._impaired and netem_will_do and _has_qdisc("netem")

        self.shaped: dict[str, list[str]] = {}
        """The ports of each shaped link: toward the clients, then toward the origin."""
        self._delay_lines: list[dict[str, Any]] = []
        self._ports_to_seed: list[str] = []
        self._tc_commands: list[str] = []
        self._lower_ends: dict[str, str] = {}
        """By link: the name of the interface at its lower end."""
        self._subnets: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        """By network and host: its interface there."""
        self.timers = "scaled" if (_SYSCTL / "ipv4/tcp_rto_max_ms").exists() else "minimum scaled"

        with contextlib.suppress(OSError):
            _set_sysctls({f"ipv6/conf/{name}/disable_ipv6": 1 for name in ("default", "all")})
        with contextlib.suppress(OSError):
            _set_sysctls({f"bridge/bridge-nf-call-{name}tables": 0 for name in ("arp", "ip", "ip6")})
        self._wiring = Wiring(shells=request.shell)
        self.net = self._wiring.net
        self._build()

    def _needs_impairer(self, model: LinkModel) -> bool:
        """Tells whether a link holds packets back or drops them, apart from what its queue and its cap do."""
        return bool(model.impaired or model.noise or (self._holds_batches and model.rate))

    def _build(self) -> None:
        topology = self.deployment.topology
        wiring = self._wiring
        nodes = {name: wiring.add_host(name) for name in topology.hosts}
        nodes |= {name: wiring.add_switch() for name in topology.switches}
        for link in topology.links:
            upper = self._join_places(link, nodes) if link.lower in topology.stays else nodes[link.upper]
            self._add_link(link, upper, nodes[link.lower])
        wiring.build()
        if self._tc_commands:
            _run_batch("tc", self._tc_commands, "links")
        random = Random(self.deployment.seed)
        for port in self._ports_to_seed:
            qdiscs.seed_netem(port, random.getrandbits(63))
        self._addresses = addresses_for(topology, self._subnets)
        for host in self.net.hosts:
            with inside(self.namespace(host.name)):
                self._configure_host(host.name)
        wiring.await_forwarding()

    def _join_places(self, link: Link, nodes: dict[str, Any]) -> Any:
        """Returns a bridge that is joined to every router at which a link that moves will end."""
        bridge = self._wiring.add_switch()
        for place in dict.fromkeys(self.deployment.topology.stays[link.lower]):
            self._subnets[link.name][place] = self._wiring.connect(nodes[place], bridge).intf1
        return bridge

    def _add_link(self, link: Link, upper: Any, lower: Any) -> None:
        """Joins two nodes by way of the link's shaper and impairer, and notes how those are to be set up."""
        topology = self.deployment.topology
        model = link.model
        wiring = self._wiring
        capped_by_delay_line = self._delay_line_caps and bool(model.transfer_bps)

        shaper = None
        if model.rate:
            # A promiscuous bridge forwards a copy of each packet. The original would stay on its socket's account,
            # and TCP would hold back as it does for a queue in its own host, never filling this one.
            shaper = wiring.add_switch(promiscuous=True)
        impairer = None
        if self._needs_impairer(model) or capped_by_delay_line:
            impairer = wiring.add_switch(bridged=self._netem)
        middle = [switch for switch in (shaper, impairer) if switch]
        flows = [flow for flow in self.deployment.flows if flow.link == link.name]
        if flows and not any(flow.kind.is_tcp for flow in flows) and not (model.jitter_s or model.loss):
            middle.reverse()

        pairs = [wiring.connect(above, below) for above, below in pairwise([upper, *middle, lower])]
        self._lower_ends[link.name] = pairs[-1].intf2.name
        members = self._subnets[topology.network_of(link)]
        for name, interface in (link.upper, pairs[0].intf1), (link.lower, pairs[-1].intf2):
            if name not in topology.switches and name not in members:
                members[name] = interface
        for source in topology.sources.get(link.name, ()):
            members[source] = wiring.connect(wiring.add_host(source), shaper).intf1

        # Each switch's port toward the clients, and then its port toward the origin.
        ports = {switch: [pairs[at + 1].intf1.name, pairs[at].intf2.name] for at, switch in enumerate(middle)}
        if shaper:
            self.shaped[link.name] = ports[shaper]
            flooded = bool(self.deployment.floods(link.name))
            for port in ports[shaper]:
                self._tc_commands += self._shaper.shape(port, model, gated=flooded, capped=not capped_by_delay_line)
        if impairer and self._netem:
            self._add_netem(ports[impairer], model)
        elif impairer:
            self._add_delay_line(ports[impairer], model)

    def _add_netem(self, ports: list[str], model: LinkModel) -> None:
        downward, upward = ports
        holds = self._holds_batches
        if model.impaired or holds:
            self._tc_commands += shaping.netem(downward, model, self._speed, holds_batches=holds)
        self._tc_commands += shaping.netem(upward, model, self._speed, upward=True, holds_batches=holds)
        is_random = bool(model.jitter_s or model.loss)
        if is_random:
            self._ports_to_seed.append(downward)
        if is_random or model.noise:
            self._ports_to_seed.append(upward)

    def _add_delay_line(self, ports: list[str], model: LinkModel) -> None:
        self._delay_lines.append(
            {
                "ports": ports,
                "delay_s": model.delay_s,
                "jitter_s": model.jitter_s,
                "loss": model.loss,
                "transfer_bps": model.transfer_bps,
                "queue_bytes": model.queue_bytes,
                "noise": model.noise,
            }
        )

    def _batches_of(self, host: str) -> dict[str, int]:
        """Returns, for each of a host's interfaces, how many packets may leave by it as one."""
        topology = self.deployment.topology
        batches = {}
        for link in topology.links:
            if interface := self._subnets[topology.network_of(link)].get(host):
                batches[interface.name] = self._batches[link.name]
        return batches

    def _configure_host(self, host: str) -> None:
        """Sets up a host's TCP, interfaces and routes. It is to be called inside the host's network namespace."""
        speed = self._speed
        routers = self.deployment.topology.routers
        settings = {
            "ipv4/tcp_no_metrics_save": 1,
            "ipv4/tcp_retries2": 100,
            "ipv6/conf/all/disable_ipv6": 1,
            "ipv4/tcp_rto_max_ms": min(max(round(_RTO_MAX_MS / speed), _LEAST_RTO_MAX_MS), _RTO_MAX_MS),
            # On a long path TCP would choose batches of two, which the delay line could not keep up with.
            "ipv4/tcp_min_tso_segs": max(self._largest_batch, 2),
        }
        if self._tcp_ecn is not None:
            settings[aqm_support.TCP_ECN] = self._tcp_ecn
        if routers:
            settings |= {"ipv4/ip_forward": int(host in routers), "ipv4/ip_default_ttl": 255}
            settings |= {f"ipv4/conf/{name}/rp_filter": 0 for name in ("all", *self._addresses.interfaces(host))}
        _set_sysctls(settings)
        tcp = f"congctl {self.deployment.control_of(host)}"
        if not self._virtual:
            # A delayed acknowledgement waits 40 ms of wall time at any speed, so there are none.
            tcp += f" quickack 1 rto_min {max(round(_RTO_MIN_MS / speed), 1)}ms"
        script = ["link set lo up"]
        script += [f"link set {name} gso_max_segs {batch} up" for name, batch in self._batches_of(host).items()]
        script += self._addresses.commands(host, tcp)
        _run_batch("ip", script, host)
        if self._virtual and any(flow.source == host and not flow.kind.is_tcp for flow in self.deployment.flows):
            _run_batch("tc", [f"qdisc add dev eth0 root {_HOLD_UNTIL_STAMP}"], host)

    def enter(self, host: str | None) -> list[str]:
        """Returns what to put before a command to run it on a host."""
        return [programs.require("mnexec"), "-a", str(self.net[host].pid)] if host else []

    def address(self, host: str, seen_from: str | None = None) -> str:
        return self._addresses.of(host, seen_from)

    def addresses_by_place(self, host: str) -> dict[str, str]:
        return self._addresses.by_place(host)

    def reached_as(self, word: str, seen_from: str) -> str:
        """Returns a host's address in place of its name, if the two share a network, and any other word as it is."""
        if word in self.deployment.topology.hosts:
            with contextlib.suppress(StopIteration):  # They share no network.
                return self.address(word, seen_from)
        return word

    def broadcast(self, host: str, seen_from: str) -> str:
        return self.address(host, seen_from).rsplit(".", 2)[0] + ".255.255"

    def namespace(self, host: str) -> str:
        return f"/proc/{self.net[host].pid}/ns/net"

    def helpers(self) -> list[ProcessSpec]:
        """Returns the processes that this network needs to behave as its models say, and to record its packets."""
        deployment = self.deployment
        specs = []
        if self._delay_lines:
            settings = {"lines": self._delay_lines, "seed": deployment.seed}
            specs.append(ProcessSpec("delay-line", None, "testbed.backends.mininet.delay_line", settings, stage=0))
        for number, name in enumerate(deployment.captures, 1):
            specs.append(self._capture(number, name))
        varying = [link for link in deployment.topology.links if deployment.varies(link.name)]
        if varying:
            specs.append(self._link_changer(varying))
        if self.shaped:
            queues = [MeteredQueue(link, downward) for link, (downward, _) in self.shaped.items()]
            specs.append(meter_process(deployment, queues))
        return specs

    def _capture(self, number: int, link: str) -> ProcessSpec:
        """Returns the process that records a link's packets at its lower end."""
        topology = self.deployment.topology
        lower = topology.by_name[link].lower
        fits_file_name = re.fullmatch(r"\w[\w-]{0,60}", link)
        file = f"{link}.pcap" if fits_file_name else f"link.{number}.pcap"
        return ProcessSpec(
            name=f"capture{number}",
            host=lower if lower in topology.hosts else None,
            module="testbed.backends.mininet.capture",
            settings={"interface": self._lower_ends[link], "file": file},
            stage=0,
        )

    def _link_changer(self, links: list[Link]) -> ProcessSpec:
        """Returns the process that changes these links, and writes the file from which it reads them."""
        varying = [
            shaping.VaryingLink(self.shaped[link.name], link.model, self.deployment.floods_s(link.name))
            for link in links
        ]
        path = self.scratch / "links"
        path.write_bytes(pickle.dumps((self._shaper, varying)))
        return ProcessSpec("link-changer", None, "testbed.backends.real.link_changer", {"links": str(path)}, stage=1)

    def details(self) -> dict[str, Any]:
        """Returns what run.json is to say of how the network was made."""
        kernel = f"{platform.system()} {platform.release()}"
        if self._virtual:
            kernel += " (User-Mode Linux)"
        impairments = None
        if self._impaired:
            impairments = "netem" if self._netem else "delay line"
        return {
            "congestion_control": self.deployment.congestion_control,
            OWN_CONTROLS: dict(self.deployment.own_controls),
            "kernel": kernel,
            "tcp_batch_packets": self._largest_batch,
            "tcp_timers": "real" if self._speed == 1 else self.timers,
            "impairments": impairments,
        }
