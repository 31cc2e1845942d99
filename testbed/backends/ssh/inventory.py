"""Which machine takes which role, and where it is on the experiment's networks. docs/remote.md has the format."""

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
    """A host's address on one network."""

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
    """An entry of `hosts`."""

    ssh: str
    python: str | None = None
    lan: Port | None = None
    backhaul: Port | None = None
    group: Port | None = None
    links: dict[str, Port] = Field(default_factory=dict)
    """In a graph: by the name of the link, or of the node at its other end."""

    @field_validator("ssh")
    @classmethod
    def _reachable(cls, text: str) -> str:
        split_target(text)
        return text


class Inventory(Section):
    """A whole inventory file."""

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
    """Reads and checks an inventory file."""
    document = read_toml(path)
    with naming(path):
        return validate_as(Inventory, document, path.parent)
