"""Who asks whom in a scenario's network, and along which links. It is the same in every run of the scenario."""

from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from functools import cached_property
from random import Random
from typing import TYPE_CHECKING, Any

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.planning.kinds import KINDS
from testbed.roles import ROLES
from testbed.scenario.layout import Cable, Node, Seat

if TYPE_CHECKING:
    from testbed.scenario.schema import ClientSection, Scenario, TrafficSection

MAX_NODES, MAX_LINKS = 2000, 10_000


def _is_set(table: Any, key: str) -> bool:
    name, _, rest = key.partition(".")
    value = getattr(table, name)
    if rest:
        return any(_is_set(each, rest) for each in (value if isinstance(value, list) else [value]))
    return bool(value != type(table).model_fields[name].default)


class Plan:
    """A layout that has been checked, with every server's upstream."""

    def __init__(self, scenario: "Scenario") -> None:
        self._scenario, self._kind = scenario, KINDS.find(scenario.topology.kind)(scenario)
        for name in KINDS.built_in:
            self._refuse([key for key in KINDS.find(name).keys if key not in self._kind.keys], name)
        self.layout = layout = self._kind.layout()
        self.nodes = {node.name: node for node in layout.nodes}
        self.roles = {node.name: ROLES.find(node.role) for node in layout.nodes}
        self.routed = not layout.switches
        self._ways: dict[str, list[str]] = {}
        """For each node, the nearest first: the nodes from its origin to itself."""
        self._routes: dict[tuple[str, str], tuple[int, ...]] = {}
        self._places: dict[str, list[str]] = {}
        if self.routed:
            self._find_ways()
        else:
            self._refuse(["topology.routing", "clients.at", "clients.server"], "graph")
        parents = {node.name: self._parent(node) for node in layout.nodes if self._relays(node.name)}
        self._check_loops(parents)
        self._parents = parents
        self.upstream = {
            name: self._active(parent) for name, parent in parents.items() if self.roles[name].has_upstream
        }
        for name, upstream in self.upstream.items() if self.routed else ():
            with naming(f"the node {name!r}"):
                self.route(upstream, name)

    def _refuse(self, keys: list[str], kind: str) -> None:
        for key in keys:
            if _is_set(self._scenario, key):
                raise InputError(f'{key}: you need topology.kind = "{kind}" for this key')

    def _find_ways(self) -> None:
        from topologies.routing import Routing

        cables = self.layout.cables
        if len(self.nodes) > MAX_NODES or len(cables) > MAX_LINKS:
            raise InputError(
                f"topology: {len(self.nodes):,} nodes and {len(cables):,} links are more than the limit of "
                f"{MAX_NODES:,} nodes and {MAX_LINKS:,} links"
            )
        origins = [name for name, role in self.roles.items() if role.serves and not role.has_upstream]
        if not origins:
            first = next(iter(self.nodes), "origin")
            raise InputError(f'topology.nodes: there is no origin; give a node, such as {first!r}, role = "origin"')
        self._routing = Routing(self.nodes, [(*cable.ends, self.length(cable)) for cable in cables])
        self._ways = self._routing.from_nearest(origins)
        linked = {end for cable in cables for end in cable.ends}
        lone = [name for name in self.nodes if name not in linked and len(self.nodes) > 1]
        for name in lone:
            others = self.nodes.keys() - {name}
            mend = f" ({unknown('node', name, others)})" if self._scenario.topology.file else ""
            raise InputError(f"topology: there is no path to {name!r}, as no link leads to it{mend}")
        if cut_off := [name for name in self.nodes if name not in self._ways]:
            listed = ", ".join(map(repr, cut_off[:5])) + (f" and {len(cut_off) - 5} more" if len(cut_off) > 5 else "")
            raise InputError(f"topology: there is no path from {listed} to an origin; add a link in topology.links")

    def length(self, cable: Cable) -> int:
        """A delay that a flood adds does not count, so that traffic never moves a path."""
        return round(1e9 * cable.section.delay) if self._scenario.topology.routing == "delay" else 0

    @cached_property
    def nearness(self) -> dict[str, int]:
        """Each node's rank by its distance from an origin."""
        return {name: rank for rank, name in enumerate(self._ways)}

    def _relays(self, name: str) -> bool:
        return self.roles[name].has_upstream or self.nodes[name].cache is not None

    def _first_server(self, names: Iterable[str]) -> str:
        return next(name for name in names if self.roles[name].serves or self._relays(name))

    def _named(self, word: str) -> str:
        name = word if word in self.nodes else self.layout.aliases.get(word, word)
        if name not in self.nodes:
            raise InputError(unknown("node", word, self.nodes))
        return name

    def _named_server(self, word: str) -> str:
        name = self._named(word)
        if not (self.roles[name].serves or self._relays(name)):
            raise InputError(f"{name!r} has the role {self.nodes[name].role}, and serves nothing")
        return name

    def _parent(self, node: Node) -> str:
        if not node.parent:
            return self._first_server(reversed(self._ways[node.name][:-1]))
        with naming(f"the parent of {node.name!r}"):
            return self._named_server(node.parent)

    @staticmethod
    def _check_loops(parents: dict[str, str]) -> None:
        sound: set[str] = set()
        for name in parents:
            chain: dict[str, None] = {}
            while name in parents and name not in sound:
                if name in chain:
                    loop = " asks ".join(map(repr, [*list(chain)[list(chain).index(name) :], name]))
                    raise InputError(
                        f"topology: the parents form a loop: {loop}. A cache with no parent asks the next on its way"
                    )
                chain[name], name = None, parents[name]
            sound.update(chain)

    def _active(self, name: str) -> str:
        """The server that answers in this one's place, if it is switched off."""
        while not self.roles[name].serves:
            name = self._parents[name]
        return name

    def above(self, name: str) -> Iterator[str]:
        """The servers from its upstream to its origin."""
        while name in self.upstream:
            yield (name := self.upstream[name])

    def route(self, server: str, router: str) -> tuple[int, ...]:
        """The places among the cables of those that a response crosses."""
        if (server, router) not in self._routes:
            way = self._ways[router]
            nodes = way[way.index(server) :] if server in way else self._routing.between(server, router)
            if nodes is None:
                raise InputError(f"there is no path from {router!r} to {server!r}")
            self._routes[server, router] = self._routing.links_along(nodes)
        return self._routes[server, router]

    @cached_property
    def _ends(self) -> list[str]:
        """The nodes that are on no other's way to its origin."""
        passed = {way[-2] for way in self._ways.values() if len(way) > 1}
        return [name for name in self.nodes if name not in passed and (len(self._ways[name]) > 1 or not passed)]

    def _matching(self, word: str) -> list[str]:
        if word not in self._places:
            is_pattern = "*" in word and word not in self.nodes
            # Only the star is special, as names may hold brackets.
            pattern = word.replace("[", "[[]").replace("?", "[?]")
            found = [each for each in self.nodes if is_pattern and fnmatchcase(each, pattern)]
            self._places[word] = [each for each in found if len(self._ways[each]) > 1] or [self._named(word)]
        return self._places[word]

    def seats(self, client: "ClientSection", first: int, luck: Iterable[Random]) -> Iterator[Seat]:
        """For the viewers of one entry, of which the first has this number. Each has its own luck."""
        with naming("at"):
            words = [client.at] if isinstance(client.at, str) else client.at or []
            places = [name for word in words for name in self._matching(word)]
        for position, own in enumerate(luck):
            if seat := self._kind.seat(client, first + position, own):
                yield seat
                continue
            at = places[position % len(places)] if places else self._ends[(first + position - 1) % len(self._ends)]
            with naming("server"):
                named = self._named_server(client.server) if client.server else None
                server = self._active(named or self._first_server(reversed(self._ways[at])))
                self.route(server, at)
            yield Seat(at, [server])

    def cable_of(self, flow: "TrafficSection") -> Cable | None:
        """None for an access link."""
        cables = {" - ".join(each.ends[::step]): each for step in (-1, 1) for each in self.layout.cables[::-1]}
        cables |= {each.name: each for each in self.layout.cables}
        if flow.link == "access" and (flow.link not in cables or "client" in flow.model_fields_set):
            return None
        if flow.link not in cables:
            raise InputError(unknown("link", flow.link, ["access", *(each.name for each in self.layout.cables)]))
        if not cables[flow.link].section.model(0).rate:
            raise InputError(f"{flow.link} has no rate, so traffic cannot fill it; give it one")
        return cables[flow.link]
