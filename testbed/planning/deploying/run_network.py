"""A plan's network for one run: short names, each link's luck and direction, access links and background traffic."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count
from random import Random

from testbed.deployment import Flow
from testbed.planning.deploying.queues import with_usual_queues
from testbed.scenario.layout import Seat
from testbed.scenario.links import LinkSection
from testbed.scenario.schema import Scenario
from testbed.scenario.seeds import derive_seed
from topologies.graph import BYSTANDER, Link, Topology, client_name
from topologies.links import LinkModel
from topologies.noise import with_noise

FLOODED_DELAY_S = 0.001
"""Each way, on a flooded link that states no delay: that of 200 km of fibre. With none at all, TCP's answer to a
packet would reach the queue at the very moment when that packet's place fell free, which no real sender's can."""
_OURS = re.compile(
    r"(client|source|sink|traffic|players|s)\d+|bystander\d*|runner|links|files|con|prn|aux|nul|(com|lpt)\d"
)
"""Names of a run's other hosts and files, and those that Windows allows no file."""


def short_names(names: Iterable[str]) -> dict[str, str]:
    """By a node's name, one that is safe in files, URLs and commands. A name that is safe already stays."""
    short: dict[str, str] = {}
    taken: set[str] = set()
    stems = {name: unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode() for name in names}
    stems = {name: re.sub(r"[\W_]+", "_", stem).strip("_")[:30] for name, stem in stems.items()}
    for name, stem in sorted(stems.items(), key=lambda pair: pair[0] != pair[1]):
        stem = stem if stem[:1].isalpha() else f"node_{stem}".strip("_")
        tries = (stem + (f"_{number}" if number > 1 else "") for number in count(1))
        short[name] = next(each for each in tries if each.lower() not in taken and not _OURS.fullmatch(each.lower()))
        taken.add(short[name].lower())
    return short


class RunNetwork:
    """Builds one run's topology and flows."""

    def __init__(self, scenario: Scenario, seats: Sequence[tuple[Seat, LinkSection]], seed: int) -> None:
        self._scenario, self._seed, plan = scenario, seed, scenario.plan
        self.hosts = hosts = short_names(plan.nodes) | {name: name for name in plan.layout.switches}
        """By a node's name, its short name."""
        pairs = [*((server, name) for name, server in plan.upstream.items())]
        pairs += [(server, seat.at) for seat, _ in seats for server in seat.servers] if plan.routed else []
        routes = {pair: plan.route(*pair) for pair in pairs if plan.routed}
        self.sections = {cable.name: cable.section for cable in plan.layout.cables}
        links = []
        for cable, (upper, lower) in zip(plan.layout.cables, self._directions(routes), strict=True):
            model = cable.section.model(derive_seed(seed, *(cable.luck or [cable.name])))
            links.append(Link(cable.name, hosts[upper], hosts[lower], model, length=plan.length(cable)))
        for number, (seat, section) in enumerate(seats, 1):
            name, host = self._unused(f"access{number}"), client_name(number)
            self.sections[name] = section
            links.append(Link(name, hosts[seat.at], host, section.model(derive_seed(seed, host)), access=True))
        servers = [hosts[name] for name in plan.nodes]
        self.topology = Topology(
            hosts=servers + [link.lower for link in links if link.access],
            switches=list(plan.layout.switches),
            links=links,
            routers=servers if plan.routed else [],
            routes={(hosts[server], hosts[router]): way for (server, router), way in routes.items()},
            names={host: name for name, host in hosts.items() if host != name},
        )
        self.flows = self._add_flows()
        flooded = [flow.link for flow in self.flows if flow.protocol == "udp"]
        self.assumed_delays_s = {name: FLOODED_DELAY_S for name in flooded if not self.sections[name].states_delay}
        self.topology = self.topology.with_delays(self.assumed_delays_s)
        with_queue = {name for name, section in self.sections.items() if section.queue}
        self.topology = with_usual_queues(self.topology, self._connections(seats), with_queue)
        if scenario.topology.noise:
            self.topology = self._with_noise(flooded)

    def _connections(self, seats: Sequence[tuple[Seat, LinkSection]]) -> list[tuple[str, str]]:
        """Returns each pair of a server and a host that asks it."""
        plan = self._scenario.plan
        pairs = [(self.hosts[server], self.hosts[name]) for name, server in plan.upstream.items()]
        for number, (seat, _) in enumerate(seats, 1):
            pairs += [(self.hosts[server], client_name(number)) for server in seat.servers]
        return pairs

    def _with_noise(self, flooded: Sequence[str]) -> Topology:
        links = []
        for link in self.topology.links:
            random = Random(derive_seed(self._seed, link.name, "noise"))
            links.append(replace(link, model=with_noise(link.model, link.name in flooded, random)))
        return replace(self.topology, links=links)

    def _unused(self, name: str) -> str:
        while name in self.sections:
            name += "'"
        return name

    def _directions(self, routes: dict[tuple[str, str], tuple[int, ...]]) -> list[tuple[str, str]]:
        """A link's upper end is where responses enter it. If none or both are, it is the one nearer to an origin."""
        plan = self._scenario.plan
        ends = [cable.ends for cable in plan.layout.cables]
        entered: list[set[str]] = [set() for _ in ends]
        for (node, _), way in routes.items():
            for at in way:
                entered[at].add(node)
                node = ends[at][ends[at][0] == node]
        for at, (one, other) in enumerate(ends if plan.routed else ()):
            if min(entered[at] or ends[at], key=plan.nearness.__getitem__) == other:
                ends[at] = other, one
        return ends

    def _add_flows(self) -> list[Flow]:
        topology, flows, sources = self.topology, list[Flow](), dict[str, list[str]]()
        access, bystanders = [link for link in topology.links if link.access], dict[str, str]()
        for each in self._scenario.traffic:
            cable = self._scenario.plan.cable_of(each)
            link = topology.by_name[cable.name] if cable else access[each.client - 1]
            sink, source = link.lower, f"source{len(flows) + 1}"
            if sink in topology.switches:
                sink = bystanders.setdefault(sink, f"{BYSTANDER}{len(bystanders) or ''}")
            sources.setdefault(link.name, []).append(source)
            sending = each.protocol, each.start, each.rate, each.volume, each.duration
            flows.append(Flow(source, sink, link.name, *sending, derive_seed(self._seed, source)))
        links = topology.links + [Link(host, switch, host, LinkModel()) for switch, host in bystanders.items()]
        self.topology = replace(topology, hosts=[*topology.hosts, *bystanders.values()], links=links, sources=sources)
        return flows
