"""Which machine takes which role, and where it is on the experiment's networks."""

import re
from ipaddress import IPv4Address
from pathlib import Path
from typing import Self

from pydantic import Field, field_validator, model_validator

from dashcore.errors import InputError
from dashcore.text import naming
from testbed.scenario.toml_tables import read_toml, validate_as
from testbed.scenario.values import FilePath, Section

FORMAT = 1
_TARGET = re.compile(r"(?:(\w[\w.@-]*)@)?(\w[\w.-]*|\[[0-9A-Fa-f:]+\])(?::([1-9]\d{0,4}))?", re.ASCII)


def split_target(text: str) -> tuple[str | None, str, int | None]:
    """Splits user@host:port into its three parts, of which only the host is needed."""
    found = _TARGET.fullmatch(text.strip().removeprefix("ssh://"))
    if not found or int(found[3] or 0) > 65535:
        raise InputError(f"{text!r} is not a host; write a name from your SSH configuration, or user@host:port")
    user, host, port = found.groups()
    return user, host.strip("[]"), int(port) if port else None


class Port(Section):
    """A host's place on one network is a table such as `{ address = "10.1.0.2", interface = "eth1" }`."""

    address: str
    """The host's IPv4 address there."""
    interface: str | None = None
    """The interface at which the link is shaped, on the end that is nearer the viewers. All its IPv4 traffic is shaped,
    so do not name the one that carries SSH. Without this key the link is left as it is, and the report says so."""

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
    """A table `[hosts.NAME]` is one machine. Viewers are called `client1`, `client2` and so on. The other names are
    `origin` and `cache`; in an edge group `origin`, `aggregator`, `edge1` and so on; and in a graph those of the nodes.
    A router that you cannot log in to may be left out."""

    ssh: str
    """A name from your SSH configuration, or `user@host:port`, of which only the host is needed. An IPv6 address goes
    in brackets."""
    python: str | None = None
    """The command that starts Python on this host. Left out, it is the inventory's."""
    lan: Port | None = None
    """Its place on the viewers' network. Viewers need one, and so does the node at which their access links end."""
    backhaul: Port | None = None
    """Its place on the backhaul. The origin and the cache or aggregator need one, unless there is no cache."""
    group: Port | None = None
    """Its place on an edge group's network. The aggregator and the edges need one."""
    links: dict[str, Port] = Field(default_factory=dict)
    """In a graph: its place on each link, under the name of the link or of the node at its other end. A link that no
    path uses may be left out."""

    @field_validator("ssh")
    @classmethod
    def _reachable(cls, text: str) -> str:
        split_target(text)
        return text


class Inventory(Section):
    """An inventory is a TOML file that gives each node and each viewer a machine of its own, for
    `--backend ssh --inventory FILE`. See [using real hosts](how-to/use-real-hosts.md)."""

    format: int = FORMAT
    """The version of the file's format."""
    ssh_config: FilePath | None = None
    """The SSH configuration that says how to reach the hosts. Left out, it is your `~/.ssh/config`."""
    python: str = "python3"
    """The command that starts Python 3.11 or newer on the hosts."""
    folder: str = Field("~/.cache/dash-cache-testbed", min_length=1)
    """Where our code is kept on each host. It gets a virtual environment if that Python lacks the nodes' libraries,
    which takes `venv` and PyPI."""
    hosts: dict[str, Host]
    """The machines, each under the name of what it runs, as in `[hosts.origin]`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.format != FORMAT:
            raise InputError(f"format: this release reads format {FORMAT}; a later one may read {self.format}")
        if self.ssh_config and not Path(self.ssh_config).is_file():
            raise InputError(f"ssh_config: there is no file {self.ssh_config}")
        return self


def read_inventory(path: Path) -> Inventory:
    """Reads and checks an inventory file."""
    document = read_toml(path)
    with naming(path):
        return validate_as(Inventory, document, path.parent)
