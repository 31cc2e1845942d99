"""A network of the user's own, written in the scenario or read from GraphML. docs/networks.md explains its keys."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.roles import ROLES
from testbed.roles.stock import StockRole
from testbed.scenario.layout import Cable, Layout, Node, TopologyKind, cache_node
from testbed.scenario.links import LinkSection
from testbed.scenario.schema import NodeSection
from testbed.scenario.toml_tables import validate_as
from testbed.scenario.values import stamp
from topologies.graphml import NetworkFile, read_graphml

_OF_OTHER_KINDS = ("backhaul", "lan", "uplink", "aggregation")
_MAX_NAMED = 3


@lru_cache(maxsize=16)
def _read(file: tuple[str, int, int], units: str | None) -> NetworkFile:
    return read_graphml(Path(file[0]), units)


def _some(names: list[str]) -> str:
    more = len(names) - _MAX_NAMED
    return ", ".join(names[:_MAX_NAMED]) + (f" and {more} more" if more > 0 else "")


class Graph(TopologyKind):
    """Any nodes and links. Every node forwards packets."""

    keys = tuple(f"topology.{key}" for key in ("nodes", "links", "link", "file", "file_units", "role"))

    def layout(self) -> Layout:
        topology = self.scenario.topology
        for key in _OF_OTHER_KINDS:
            if getattr(topology, key) != type(topology).model_fields[key].default:
                raise InputError(f"topology.{key}: a graph has no such key; its links are in topology.links")
        with naming("topology.file"):
            self._file = _read(stamp(topology.file), topology.file_units) if topology.file else NetworkFile({}, [], [])
        self._notes = list(self._file.notes)
        self._aliases = {short: name for name, short in self._file.nodes.items() if short not in self._file.nodes}
        sections = {name: NodeSection(name=name) for name in self._file.nodes}
        listed = [self._aliases.get(each.name, each.name) for each in topology.nodes]
        for name, count in Counter(listed).items():
            if count > 1:
                raise InputError(f"topology.nodes: the name {name!r} is given twice")
        sections |= dict(zip(listed, topology.nodes, strict=True))
        cables = self._cables(list(sections))
        # Published networks often have a node that nothing leads to.
        linked = {end for cable in cables for end in cable.ends} | set(listed)
        if lone := [name for name in sections if name not in linked]:
            self._notes.append(f"{Path(topology.file or '').name}: no link leads to {_some(lone)}, which is left out.")
        nodes = [self._node(name, section) for name, section in sections.items() if name in linked]
        return Layout(nodes, cables, aliases=self._aliases, notes=self._notes)

    def _node(self, name: str, section: NodeSection) -> Node:
        role = section.role or ("cache" if section.cache else self.scenario.topology.role)
        free = [each for each in ROLES.built_in if ROLES.find(each).free]
        with naming(f"the node {name!r}"):
            if role not in free:
                raise InputError(unknown("role", role, free))
            if not ROLES.find(role).has_upstream and (section.cache or section.parent):
                raise InputError(f"it has the role {role}, and only a cache has a parent or a cache table")
        cache = section.cache or self.scenario.cache
        if role == "cache":
            return cache_node(name, cache, section.parent)
        return Node(
            name, role, cache if issubclass(ROLES.find(role), StockRole) else None, section.parent, section.role_options
        )

    def _cables(self, names: list[str]) -> list[Cable]:
        """An entry of `links` changes the file's link between the same ends, or else is a new link."""
        topology, known = self.scenario.topology, set(names)
        links = list(self._file_links())
        of_file = {frozenset(ends): at for at, (_, ends, _) in enumerate(links)}
        for number, entry in enumerate(topology.links, 1):
            one, other = (each if each in known else self._aliases.get(each, each) for each in entry.between)
            with naming(f"topology.links.{number}"):
                for end in sorted({one, other} - known):
                    raise InputError(unknown("node", end, names))
                if one == other:
                    raise InputError(f"it leads from {one!r} to itself")
                at = of_file.pop(frozenset((one, other)), None)
                if at is None:
                    links.append((entry.name, (one, other), entry.over(topology.usual_link)))
                else:
                    links[at] = entry.name or links[at][0], links[at][1], entry.over(links[at][2])
        self._note_assumptions(of_file)
        taken = Counter(name for name, _, _ in links if name)
        for name, count in taken.items():
            if count > 1:
                raise InputError(f"topology.links: the name {name!r} is given twice")
        cables = []
        for given, ends, section in links:
            name = given or " - ".join(ends)
            if not given:
                while taken[name]:
                    name += "'"
                taken[name] += 1
            cables.append(Cable(name, ends, section))
        return cables

    def _file_links(self) -> Iterator[tuple[str | None, tuple[str, str], LinkSection]]:
        usual = self.scenario.topology.usual_link
        typical = {} if usual.states_delay else self._file.typical_delay
        for link in self._file.links:
            with naming(f"topology.file: the link from {link.ends[0]!r} to {link.ends[1]!r}"):
                yield link.name, link.ends, validate_as(LinkSection, typical | link.keys, Path()).over(usual)

    def _note_assumptions(self, unchanged: dict[frozenset[str], int]) -> None:
        """What neither the file nor the scenario says of a link."""
        topology = self.scenario.topology
        entries = {frozenset(self._aliases.get(end, end) for end in each.between): each for each in topology.links}
        usual_delay = self._file.typical_delay.get("delay")
        assumed = {
            "rate": "1 Gbit/s",
            "delay": f"the median of the others, {usual_delay}," if usual_delay else "no delay",
        }
        for key, words in assumed.items():
            silent = [
                " - ".join(link.ends)
                for link in self._file.links
                if key not in link.keys
                and not (frozenset(link.ends) not in unchanged and entries[frozenset(link.ends)].states(key))
            ]
            if silent and not topology.link.states(key):
                lacking = "no rate" if key == "rate" else "neither a delay nor both positions"
                self._notes.append(
                    f"{Path(topology.file or '').name} gives {lacking} for {_some(silent)}, so {words} is assumed. "
                    f"topology.link.{key} sets another."
                )
