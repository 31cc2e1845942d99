"""Which machine takes which role, and where it is on the experiment's networks. docs/remote.md has the format."""

import re
from collections.abc import Iterator
from ipaddress import IPv4Address
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from dashcore.errors import InputError
from dashcore.text import naming
from testbed.deployment import Deployment
from testbed.scenario.files import read_toml, validate_as
from testbed.scenario.values import FilePath, Section
from topologies.graph import BYSTANDER, Link

FORMAT = 1
_TARGET = re.compile(r"(?:(\w[\w.@-]*)@)?(\w[\w.-]*|\[[0-9A-Fa-f:]+\])(?::([1-9]\d{0,4}))?", re.ASCII)


def split_target(text: str) -> tuple[str | None, str, int | None]:
    """The user, the host and the port."""
    found = _TARGET.fullmatch(text.strip().removeprefix("ssh://"))
    if not found or int(found[3] or 0) > 65535:
        raise InputError(f"{text!r} is not a host; write a name from your SSH configuration, or user@host:port")
    return found[1], found[2].strip("[]"), int(found[3]) if found[3] else None


class Port(Section):
    address: str
    interface: str | None = None
    """Without it, the link is left as it is."""

    @field_validator("address")
    @classmethod
    def _one_address(cls, text: str) -> str:
        address = IPv4Address(text.strip().partition("/")[0])
        if address.is_unspecified or address.is_multicast:
            raise InputError(f"{text} is not the address of one host")
        return str(address)

    @field_validator("interface")
    @classmethod
    def _plain_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"\w[\w.-]{0,14}", name, re.ASCII):
            raise InputError(f"{name!r} is not an interface's name, like eth1")
        return name


class Host(Section):
    ssh: str
    python: str | None = None
    lan: Port | None = None
    backhaul: Port | None = None
    group: Port | None = None

    @field_validator("ssh")
    @classmethod
    def _reachable(cls, text: str) -> str:
        split_target(text)
        return text


class Inventory(Section):
    format: int = FORMAT
    ssh_config: FilePath | None = None
    python: str = "python3"
    folder: str = Field("~/.cache/dash-cache-testbed", min_length=1)
    """Where on each host our code is kept."""
    hosts: dict[str, Host]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format != FORMAT:
            raise InputError(f"format: this release reads format {FORMAT}; a later one may read {self.format}")
        if self.ssh_config and not Path(self.ssh_config).is_file():
            raise InputError(f"ssh_config: there is no file {self.ssh_config}")
        return self


def read_inventory(path: Path) -> Inventory:
    document = read_toml(path)
    with naming(path):
        return validate_as(Inventory, document, path.parent)


class Placement:
    """A deployment on an inventory's machines. It is the run's `Network`."""

    def __init__(self, inventory: Inventory, deployment: Deployment) -> None:
        self._topology = topology = deployment.topology
        if BYSTANDER in topology.hosts:
            raise InputError("traffic on a backhaul with no cache needs a switch to enter at; use --backend mininet")
        self._ports: dict[str, dict[str, Port]] = {}
        for role in topology.hosts:
            if role not in inventory.hosts:
                raise InputError(f"it has no [hosts.{role}]; the scenario needs {', '.join(topology.hosts[:8])}")
            self._ports[role] = {}
        for link in topology.links:
            for role in self._ends(link):
                network = topology.network_of(link)
                if not (port := getattr(inventory.hosts[role], network)):
                    raise InputError(f'hosts.{role} needs {network} = {{ address = "...", interface = "..." }}')
                self._ports[role][network] = port
        servers = {viewer.host: viewer.server for viewer in deployment.viewers}
        uppers = {link.name: link.upper for link in topology.links}
        self._senders = {flow.source: servers.get(flow.sink) or uppers[flow.link] for flow in deployment.flows}
        made = {link.name for _, _, link in self.shaped()}
        for flow in deployment.flows:
            own = [
                link for link in topology.links if link.upper == self._senders[flow.source] and link.name != flow.link
            ]
            if flow.protocol == "udp" and flow.link != "backhaul" and any(link.name in made for link in own):
                raise InputError(
                    f"the flood on {flow.link} would first choke its sender's link, {own[0].name}; "
                    f"leave out the lan interface of {own[0].upper}, or use --backend mininet"
                )
        used = [(inventory.hosts[role].ssh, interface) for role, interface, _ in self.shaped()]
        if twice := next((each for each in used if used.count(each) > 1), None):
            raise InputError(f"{twice[1]} of {twice[0]} is named twice; each role needs a machine of its own")

    def _ends(self, link: Link) -> list[str]:
        return [end for end in (link.lower, link.upper) if end in self._ports]

    def role_of(self, host: str) -> str:
        """Background traffic is sent by the server above its link."""
        return self._senders.get(host, host)

    def shaped(self) -> Iterator[tuple[str, str, Link]]:
        """The role and the interface at which each link is made: its end nearest the clients that is named."""
        for link in self._topology.links:
            named = [(role, self._ports[role][self._topology.network_of(link)].interface) for role in self._ends(link)]
            if link.model.rate or link.model.impaired:
                yield from [(role, interface, link) for role, interface in named if interface][:1]

    def unshaped(self) -> list[str]:
        made = {link.name for _, _, link in self.shaped()}
        return [
            link.name
            for link in self._topology.links
            if (link.model.rate or link.model.impaired) and link.name not in made
        ]

    def addresses(self, role: str) -> list[tuple[str, str | None]]:
        return [(port.address, port.interface) for port in self._ports[role].values()]

    def address(self, host: str, seen_from: str) -> str:
        theirs = self._ports[self.role_of(seen_from)]
        return next(port.address for network, port in self._ports[host].items() if network in theirs)

    def broadcast(self, host: str, seen_from: str) -> None:
        return None

    def namespace(self, host: str) -> None:
        return None
