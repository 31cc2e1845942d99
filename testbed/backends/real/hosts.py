"""What a backend with real packets tells the roles about their hosts, and the processes that they ask for in return."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from testbed.deployment import PORT, Deployment

LAST_STAGE = 10_000


@dataclass(frozen=True)
class ProcessSpec:
    """A process of a run: `python -m module`, which reads its settings as `dashcore.net.handshake` describes."""

    name: str
    host: str | None
    """None for a process that belongs to the network itself, or to many hosts."""
    module: str
    settings: dict[str, Any]
    stage: int
    """A process starts when all of earlier stages are ready. The network's own have the stages 0 and 1."""
    finishes: bool = False
    """The run ends when all such processes have."""


class Hosts(ABC):
    """A deployment's hosts, once they have addresses."""

    def __init__(self, deployment: Deployment, scratch: Path) -> None:
        self.deployment = deployment
        self.scratch = scratch
        """Each host's own folder is in this one, under its name."""

    @abstractmethod
    def address(self, host: str, seen_from: str | None = None) -> str: ...

    def broadcast(self, host: str, seen_from: str) -> str | None:
        """The address that reaches every host on the network that these two share, if there is one."""
        return None

    def namespace(self, host: str) -> str | None:
        """The file of a host's network namespace, if a process outside the host may use it."""
        return None

    def site(self, host: str, seen_from: str) -> str:
        return f"http://{self.address(host, seen_from)}:{PORT}"

    def serving(self, host: str) -> dict[str, Any]:
        """A server's settings. It listens only where it is asked, as a real host has other networks too."""
        found = [self.address(host, role.host) for role in self.deployment.roles if host in role.asks]
        addresses = list(dict.fromkeys(found)) or [self.address(host)]
        return {"addresses": addresses, "port": PORT, "folder": str(self.scratch / host)}

    def processes(self) -> list[ProcessSpec]:
        return [spec for kind, roles in self.deployment.by_class().items() for spec in kind.all_processes(roles, self)]
