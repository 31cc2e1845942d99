"""The harness's side of the SSH backend."""

import base64
import contextlib
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import paramiko

from dashcore.errors import InputError, RunError
from dashcore.text import naming
from testbed.backends import Outcome
from testbed.backends.real import fidelity, shaping
from testbed.backends.real.conductor import Conductor
from testbed.backends.real.hosts import ProcessSpec
from testbed.backends.real.process import Process
from testbed.backends.remote import packing
from testbed.backends.ssh.dialling import Dialler
from testbed.backends.ssh.inventory import read_inventory
from testbed.backends.ssh.placement import Placement
from testbed.backends.ssh.remote import Remote
from testbed.deployment import Deployment
from topologies.links import LinkModel

_S_PER_RUN = 5.0
_AT_ONCE = 32
_MAX_DRIFT_S = 0.1


def _check_congestion_control(deployment: Deployment, machines: Mapping[str, Any]) -> None:
    """We change no setting of a user's host. Where the scenario names none, the report says what the hosts had."""
    wanted = deployment.congestion_control
    for name, machine in machines.items():
        if wanted not in ("cubic", machine["congestion_control"]):
            raise RunError(
                f"topology.congestion_control is {wanted}, but {name} uses {machine['congestion_control']}; "
                f"run 'sysctl net.ipv4.tcp_congestion_control={wanted}' there, or use --backend mininet"
            )


class SshBackend:
    """Runs on an inventory's machines, one run at a time."""

    name = "ssh"
    clock = "real"
    exact = False
    stagger = 0.0

    def __init__(self, inventory: Path, trust_new_hosts: bool) -> None:
        self.closed = False
        self._path, self._inventory = inventory, read_inventory(inventory)
        self._dialler = Dialler(self._inventory.ssh_config, trust_new_hosts)
        self._hosts: dict[str, Remote] = {}

    def _place(self, deployment: Deployment) -> Placement:
        with naming(self._path):
            return Placement(self._inventory, deployment.as_stated())

    def check_run(self, deployment: Deployment, speed: float) -> None:
        placement = self._place(deployment)
        deployment.check_clock(self.clock, speed)
        if speed != 1 and placement.unshaped():
            raise InputError(f"the link {placement.unshaped()[0]} has no interface, so it cannot be sped up")
        for _, interface, link in placement.shaped():
            with naming(link.name):
                shaping.netem(interface, link.model, speed)
        if capped := [link.name for link in deployment.topology.links if link.model.transfer_bps]:
            raise InputError(f"{capped[0]}: transfer_rate cannot be set on real hosts; use --backend mininet or sim")

    def heeded(self, deployment: Deployment) -> Deployment:
        """Hosts keep their own congestion control, and a link with no interface stays as it is."""
        unshaped = self._place(deployment).unshaped()
        shaped = deployment.as_stated().with_models(lambda link: LinkModel() if link.name in unshaped else link.model)
        return replace(shaped, congestion_control="", deadline_s=0.0)

    def check_machine(self, deployments: list[Deployment]) -> None:
        """Installs our code, and looks at each host once for each way in which the study uses it."""
        uses = {repr([(role.host, role.asks, role.programs) for role in each.roles]): each for each in deployments}
        for deployment in uses.values():
            with tempfile.TemporaryDirectory() as folder, self._connected(deployment, Path(folder)):
                pass

    @contextlib.contextmanager
    def _connected(self, deployment: Deployment, folder: Path) -> Iterator[Path]:
        """Each host has its agent, and is fit for its role. Yields what stands for each agent's own folder."""
        inventory, placement, token, self._hosts = (
            self._inventory,
            self._place(deployment),
            f"/{secrets.token_hex()}",
            {},
        )
        shapers, needed = {name for name, _, _ in placement.shaped()}, {r.host: r.programs for r in deployment.roles}

        def survey(host: Remote) -> Any:
            host.start(placement.machines[host.name].python or inventory.python, inventory.folder, host.name in shapers)
            addresses, routes = placement.addresses(host.name), placement.expected_routes(host.name)
            return host.ask("survey", addresses=addresses, routes=routes, needs=needed[host.name])["stack"]

        try:
            with contextlib.ExitStack() as stack:
                for name, machine in placement.machines.items():
                    self._hosts[name] = Remote(name, self._dialler.connect(machine.ssh, stack), token, folder)
                stack.callback(self._on_each, Remote.close)
                seen: dict[str, str] = {}
                for name, network_stack in self._on_each(survey).items():
                    if seen.setdefault(network_stack, name) != name:
                        raise RunError(
                            f"{seen[network_stack]} and {name} are one machine, so their links cannot be told apart"
                        )
                yield Path(token)
        except (OSError, EOFError, paramiko.SSHException) as error:
            raise RunError(str(error) or "a connection was lost") from None

    def default_speed(self, deployment: Deployment) -> float:
        return 1

    def load(self, deployment: Deployment, speed: float) -> float:
        return 1.0

    def least_gap_s(self, deployment: Deployment, speed: float) -> float:
        return 0.0

    def crowded(self) -> bool:
        return False

    def wall_s(self, deployment: Deployment, speed: float) -> float:
        return deployment.expected_s / speed + _S_PER_RUN

    def _on_each(self, act: Callable[[Remote], Any]) -> dict[str, Any]:
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            return dict(zip(self._hosts, pool.map(act, self._hosts.values()), strict=True))

    def execute(self, deployment: Deployment, speed: float, folder: Path) -> Outcome:
        # Real wires have a delay of their own.
        deployment = deployment.as_stated()
        outcome = Outcome(details={"topology": deployment.topology.outline(), "assumed_delays_s": {}})
        try:
            with self._connected(deployment, folder) as scratch:
                self._conduct(deployment, speed, folder, scratch, outcome)
        except RunError as error:
            outcome.failure = outcome.failure or str(error)
        return fidelity.judged(outcome, folder, speed, 0.0)

    def _conduct(self, deployment: Deployment, speed: float, folder: Path, scratch: Path, outcome: Outcome) -> None:
        placement, details = self._place(deployment), outcome.details
        shaped = list(placement.shaped())

        def prepare(host: Remote) -> dict[str, Any]:
            links = [(link.name, interface) for name, interface, link in shaped if name == host.name]
            packed = base64.b64encode(packing.pack(deployment, host=host.name)).decode()
            return host.ask("prepare", token=host.token, packed=packed, speed=speed, host=host.name, links=links)

        machines = details["hosts"] = self._on_each(prepare)
        _check_congestion_control(deployment, machines)
        details |= {
            "congestion_control": ", ".join(sorted({each["congestion_control"] for each in machines.values()})),
            "kernel": ", ".join(sorted({each["kernel"] for each in machines.values()})),
            "tcp_timers": "real" if speed == 1 else "unscaled",
            "impairments": "netem" if any(link.model.impaired for _, _, link in shaped) else None,
            "qdiscs": [{"link": link.name, "host": name, "interface": interface} for name, interface, link in shaped],
            "unshaped_links": placement.unshaped(),
        }
        specs = [
            ProcessSpec(
                f"link-changer-{name}",
                name,
                "testbed.backends.real.link_changer",
                {"links": str(scratch / "links")},
                stage=1,
            )
            for name in dict.fromkeys(name for name, _, link in shaped if deployment.varies(link.name))
        ]
        specs += Placement(self._inventory, packing.as_unpacked(deployment, scratch / "files"), scratch).processes()
        for host in self._hosts.values():
            host.measure_clock()
            machines[host.name] |= {"clock_offset_s": host.clock_offset_s, "clock_error_s": host.round_trip_s / 2}

        def launch(spec: ProcessSpec) -> Process:
            assert spec.host
            return self._hosts[placement.senders.get(spec.host, spec.host)].launch(spec.name, spec.module)

        conductor = Conductor(launch, folder, speed)
        try:
            if self.closed:
                raise RunError("interrupted")
            conductor.start(specs)
            epoch = conductor.release(3 * max(host.round_trip_s for host in self._hosts.values()))
            conductor.await_players(deployment.deadline_s)
            details["duration_s"] = (time.monotonic() - epoch) * speed
            conductor.dismiss()
        except RunError as error:
            outcome.failure = str(error)
        shares = self._on_each(lambda host: host.ask("finish")).values()
        details |= {key: max(each[key] or 0.0 for each in shares) for key in ("cpu_pressure", "cpu_steal")}
        self._judge_clocks(outcome, speed)

    def _judge_clocks(self, outcome: Outcome, speed: float) -> None:
        for name, host in self._hosts.items():
            host.measure_clock()
            before = outcome.details["hosts"][name]
            drift_s = before["clock_drift_s"] = host.clock_offset_s - before["clock_offset_s"]
            if (abs(drift_s) - before["clock_error_s"] - host.round_trip_s / 2) * speed > _MAX_DRIFT_S:
                outcome.doubts.append(
                    f"the clock of {name} drifted by {drift_s * speed:.2f} s (limit {_MAX_DRIFT_S:g} s)"
                )

    def close(self) -> None:
        self.closed = True
        for host in list(self._hosts.values()):
            host.hang_up()
