"""A deployment on an inventory's machines: their addresses, and the interfaces at which its links are made."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from dashcore.errors import InputError
from testbed.backends.real.hosts import Hosts
from testbed.backends.ssh.inventory import Host, Inventory, Port
from testbed.deployment import Deployment, Flow
from topologies.graph import Hop, Link

_NETWORKS = ("lan", "backhaul", "group")
_EXAMPLE = '{ address = "...", interface = "..." }'


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f'"{name}"'


class Placement(Hosts):
    """Refuses an inventory that does not fit the deployment."""

    def __init__(self, inventory: Inventory, deployment: Deployment, scratch: Path = Path()) -> None:
        super().__init__(deployment, scratch)
        self._topology = topology = deployment.topology
        self._roles = {role.host: role for role in deployment.roles}
        self._flows = {flow.source: flow for flow in deployment.flows}
        self.senders = {flow.source: self._sender(flow) for flow in deployment.flows}
        """Background traffic is sent by the host above its link, or else by its sink's server."""
        self.machines = self._machines(inventory)
        self._ports: dict[str, dict[str, Port]] = {host: {} for host in self.machines}
        used = {hop.link.name for path in self._paths() for hop in path} | {flow.link for flow in deployment.flows}
        self._links = [link for link in topology.links if link.name in used or not topology.routers]
        for link in self._links:
            for host in self._ends(link):
                self._ports[host][topology.network_of(link)] = self._port(host, link)
        self._check_floods()
        named = Counter((self.machines[host].ssh, interface) for host, interface, _ in self.shaped())
        for (machine, interface), count in named.items():
            if count > 1:
                raise InputError(f"{interface} of {machine} is named twice; each link needs an interface of its own")

    def _paths(self) -> Iterator[list[Hop]]:
        return (self._topology.path(server, role.host) for role in self.deployment.roles for server in role.asks)

    def _sender(self, flow: Flow) -> str:
        if flow.sink not in self._roles:
            raise InputError(f"traffic on {flow.link}, which leads to a switch, needs --backend mininet")
        upper = self._topology.by_name[flow.link].upper
        return upper if upper in self._roles else self._roles[flow.sink].asks[0]

    def _machines(self, inventory: Inventory) -> dict[str, Host]:
        """A router may be left out, as one that the user cannot log in to."""
        topology, busy = self._topology, {*self.senders.values(), *(flow.sink for flow in self._flows.values())}
        needed = [host for host in topology.hosts if host in busy or not self._roles[host].runs_nothing]
        machines = {}
        for host in topology.hosts:
            name = topology.name_of(host)
            if machine := inventory.hosts.get(host.lower()) or inventory.hosts.get(name.strip().lower()):
                machines[host] = machine
            elif host in needed:
                listed = ", ".join(map(topology.name_of, needed[:8]))
                raise InputError(f"it has no [hosts.{_quoted(name)}]; the scenario needs {listed}")
        return machines

    def _port(self, host: str, link: Link) -> Port:
        topology, machine = self._topology, self.machines[host]
        network, other = topology.network_of(link), topology.name_of(link.upper if host == link.lower else link.lower)
        shared = "lan" if link.access else network if network in _NETWORKS else None
        port = machine.links.get(link.name.strip().lower()) or machine.links.get(other.strip().lower())
        if port := port or (getattr(machine, shared) if shared else None):
            return port
        key = shared or f"links.{_quoted(other)}"
        raise InputError(f"hosts.{_quoted(topology.name_of(host))} needs {key} = {_EXAMPLE}")

    def _check_floods(self) -> None:
        made = {link.name for _, _, link in self.shaped()}
        for flow in self._flows.values():
            sender, link = self.senders[flow.source], self._topology.by_name[flow.link]
            own = self._topology.ports[sender][self._topology.network_of(link)]
            if flow.protocol == "udp" and own is not link and own.name in made:
                raise InputError(
                    f"the flood on {flow.link} would first choke its sender's link, {own.name}; "
                    f"leave out the {self._topology.network_of(link)} interface of {sender}, or use --backend mininet"
                )

    def _ends(self, link: Link) -> list[str]:
        return [end for end in (link.lower, link.upper) if end in self.machines]

    def shaped(self) -> Iterator[tuple[str, str, Link]]:
        """The host and the interface at which each link is made: its end nearest the clients that is named."""
        for link in self._links:
            named = [(host, self._port_on(host, link).interface) for host in self._ends(link)]
            if link.model.rate or link.model.impaired:
                yield from [(host, interface, link) for host, interface in named if interface][:1]

    def unshaped(self) -> list[str]:
        made = {link.name for _, _, link in self.shaped()}
        return [link.name for link in self._links if (link.model.rate or link.model.impaired) and link.name not in made]

    def _port_on(self, host: str, link: Link) -> Port:
        return self._ports[host][self._topology.network_of(link)]

    def addresses(self, host: str) -> list[tuple[str, str | None]]:
        return [(port.address, port.interface) for port in self._ports[host].values()]

    def expected_routes(self, host: str) -> list[tuple[str, str, str, bool]]:
        """Where a routed network needs the host to send packets: their destination, its own address on the link that
        they are to take, that link's name, and whether they are another host's."""
        found = []
        for hops in self._paths() if self._topology.routers else ():
            for path in hops, [Hop(link, not downward) for link, downward in hops[::-1]]:
                goal = self._port_on(path[-1].ends[1], path[-1].link).address
                found += [
                    (goal, self._port_on(host, hop.link).address, hop.link.name, hop is not path[0])
                    for hop in path
                    if hop.ends[0] == host
                ]
        return list(dict.fromkeys(found))

    def address(self, host: str, seen_from: str | None = None) -> str:
        if seen_from in self._flows:
            return self._port_on(host, self._topology.by_name[self._flows[seen_from].link]).address
        if not seen_from:
            return next((port.address for port in self._ports[host].values()), "127.0.0.1")
        if self._topology.routers:
            return self._port_on(host, self._topology.path(host, seen_from)[0].link).address
        return next(port.address for network, port in self._ports[host].items() if network in self._ports[seen_from])
