"""Puts a front before each server that a viewer asks by HTTP/2 or HTTP/3: see `dashcore.net.protocols`.

A server that is not our cache sees the front as its client, with the viewer's address in X-Forwarded-For. The front
for HTTP/3 outlives a crash of its server: it resets the streams and answers 502, but the QUIC connection stays.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from dashcore.net.protocols import BEHIND_FRONT, PLAIN, PROTOCOLS
from dashcore.net.wire import Front, http_url
from testbed.deployment import LAST_STAGE, Hosts, ProcessSpec, Runnable
from testbed.roles.server import ServerRole


@dataclass(frozen=True)
class ChoosesHttp(Runnable):
    """A role that may ask its servers by another version of HTTP than 1.1."""

    http: str = field(default=PLAIN, kw_only=True)


class TimesDeliveries:
    """Marks a server's role that needs receipts for what it sends through a front, and listens at `BEHIND_FRONT`."""


def has_front(server: str, hosts: Hosts) -> bool:
    """Tells whether any viewer reaches this server through a front."""
    return any(server in role.asks and role.http != PLAIN for role in hosts.deployment.of(ChoosesHttp))


class _ServerFront:
    """The front of one server for one version."""

    def __init__(self, server: str, http: str, askers: Sequence[str], hosts: Hosts) -> None:
        version = PROTOCOLS[http]
        self._server = server
        self._name = f"{server}-http{http}"
        self._wants_receipts = any(
            role.host == server and isinstance(role, TimesDeliveries) for role in hosts.deployment.roles
        )
        addresses = list(dict.fromkeys(hosts.address(server, asker) for asker in askers))
        self._settings: dict[str, Any] = {
            "http": http,
            "addresses": addresses,
            "port": version.front_port,
            "upstream": http_url(*BEHIND_FRONT) if self._wants_receipts else hosts.site(server, askers[0]),
            "folder": str(hosts.scratch / f"{self._name}.front"),
        }
        # A QUIC connection has no reset that outlasts its server. So that front stays, and answers with errors.
        if not version.front_program:
            for role in hosts.deployment.of(ServerRole):
                if role.host == server:
                    self._settings["lives"] = role.lives_of_front
        if version.is_encrypted:
            from dashcore.net.multiplexed.certificate import make_credentials

            self._settings |= make_credentials(addresses)._asdict()

    def reached_at(self, address: str) -> Front:
        return Front(
            address=address,
            port=self._settings["port"],
            certificate=self._settings.get("certificate", ""),
            wants_receipts=self._wants_receipts,
        )

    def process(self) -> ProcessSpec:
        return ProcessSpec(self._name, self._server, "dashcore.net.front", self._settings, LAST_STAGE - 1)


class Fronts:
    """All the fronts of one run."""

    def __init__(self, roles: Sequence[ChoosesHttp], hosts: Hosts) -> None:
        self._hosts = hosts
        askers: dict[tuple[str, str], list[str]] = {}
        for role in roles:
            if role.http != PLAIN:
                for server in role.asks:
                    askers.setdefault((server, role.http), []).append(role.host)
        self._fronts = {
            (server, http): _ServerFront(server, http, each, hosts) for (server, http), each in askers.items()
        }

    def of(self, role: ChoosesHttp) -> dict[str, Front]:
        """Returns the fronts that a role uses, by their servers' sites."""
        fronts = {}
        for server in role.asks:
            if front := self._fronts.get((server, role.http)):
                fronts[self._hosts.site(server, role.host)] = front.reached_at(self._hosts.address(server, role.host))
        return fronts

    def processes(self) -> Iterator[ProcessSpec]:
        for front in self._fronts.values():
            yield front.process()
