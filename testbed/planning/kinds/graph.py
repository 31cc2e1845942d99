"""The topology kind `graph`: a network of the user's own.

Nodes and links come from a GraphML or GML file, from the scenario, or from both. The scenario's overrule the file's.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

from dashcore.errors import InputError, unknown
from dashcore.text import naming
from testbed.planning.kinds import TopologyKind, cache_node, role_of_cache_kind, with_program
from testbed.roles import ROLES
from testbed.roles.caching import CachingRole
from testbed.roles.program import ProgramRole
from testbed.scenario.edges import EdgesSection
from testbed.scenario.layout import Layout, LayoutLink, Node
from testbed.scenario.links import LinkSection
from testbed.scenario.toml_tables import validate_as
from testbed.scenario.topology import NodeSection, TopologySection
from testbed.scenario.values import FileVersion, stamp
from topologies.networks import NetworkFile, read_network

_LINKS_OF_OTHER_KINDS = ("backhaul", "lan", "uplink", "aggregation")
_KEYS_THAT_LAY_OUT_EDGES = ("count", "capacities", "aggregator")
_COMMAND = "command"
"""The role that runs a command. With `serves`, it stands for the role that has that word after a hyphen."""
_MAX_NAMED = 3
"""How many nodes or links a note lists."""


@lru_cache(maxsize=16)
def _read(file: FileVersion, units: str | None) -> NetworkFile:
    return read_network(Path(file.path), units)


def _first_few(names: Sequence[str]) -> str:
    listed = ", ".join(names[:_MAX_NAMED])
    if len(names) > _MAX_NAMED:
        listed += f" and {len(names) - _MAX_NAMED} more"
    return listed


def _check_distinct(names: Iterable[str], key: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"{key}: the name {name!r} is given twice")


def _with_names(links: Sequence[LayoutLink]) -> list[LayoutLink]:
    """Calls each link that has no name after its ends, with primes added until that name is free."""
    given = [link.name for link in links if link.name]
    _check_distinct(given, "topology.links")
    taken = set(given)
    named = []
    for link in links:
        if not link.name:
            name = " - ".join(link.ends)
            while name in taken:
                name += "'"
            taken.add(name)
            link = link._replace(name=name)
        named.append(link)
    return named


def _check_program_node(role: type[ProgramRole], section: NodeSection) -> None:
    """Refuses the keys of a node that someone else's program would not get."""
    if section.role_options:
        raise InputError("a program takes no role_options; put them into its command or its config")
    if section.cache and not role.serves:
        raise InputError('a command that gets no requests has no cache table; add serves = "proxy"')


class Graph(TopologyKind):
    """The network has any nodes and links that you list, or that a file describes."""

    keys = (*(f"topology.{key}" for key in ("nodes", "links", "link", "file", "file_units", "role")), "edges")

    def layout(self) -> Layout:
        topology = self.scenario.topology
        for key in _LINKS_OF_OTHER_KINDS:
            if getattr(topology, key) != TopologySection.model_fields[key].default:
                raise InputError(f"topology.{key}: a graph has no such key; its links are in topology.links")

        self._file = NetworkFile({}, [], [])
        if topology.file:
            with naming("topology.file"):
                self._file = _read(stamp(topology.file), topology.file_units)
        self._file_name = Path(topology.file or "").name
        self._notes = list(self._file.notes)
        self._aliases = {short: name for name, short in self._file.nodes.items() if short not in self._file.nodes}

        listed = [self._aliases.get(node.name, node.name) for node in topology.nodes]
        _check_distinct(listed, "topology.nodes")
        sections = {name: NodeSection(name=name) for name in self._file.nodes}
        sections.update(zip(listed, topology.nodes, strict=True))
        links = self._links(list(sections))

        # Published networks often have a node that nothing leads to.
        kept = set(listed)
        for link in links:
            kept.update(link.ends)
        left_out = [name for name in sections if name not in kept]
        if left_out:
            self._notes.append(f"{self._file_name}: no link leads to {_first_few(left_out)}, which is left out.")
        nodes = [self._node(name, section) for name, section in sections.items() if name in kept]
        self._check_edges_table(nodes)
        return Layout(nodes, links, aliases=self._aliases, notes=self._notes)

    def _node(self, name: str, section: NodeSection) -> Node:
        with naming(f"the node {name!r}"):
            node = self._node_with_role(name, self._role_name(section), section)
        return node._replace(congestion_control=section.congestion_control)

    def _role_name(self, section: NodeSection) -> str:
        role_name = section.role
        if not role_name and section.command:
            role_name = _COMMAND
        if not role_name:
            role_name = role_of_cache_kind("testbed") if section.cache else self.scenario.topology.role
        allowed = [each for each in ROLES.built_in if ROLES.find(each).assignable]
        if role_name not in allowed:
            raise InputError(unknown("role", role_name, allowed))
        if not section.serves:
            return role_name
        if role_name != _COMMAND:
            raise InputError(f'serves goes with role = "{_COMMAND}"')
        return f"{_COMMAND}-{section.serves}"

    def _node_with_role(self, name: str, role_name: str, section: NodeSection) -> Node:
        role = ROLES.find(role_name)
        if not role.has_upstream and (section.cache or section.parent):
            raise InputError(f"it has the role {role_name}, and only a cache has a parent or a cache table")
        if issubclass(role, ProgramRole):
            _check_program_node(role, section)
        elif section.stated_program_keys:
            key = section.stated_program_keys[0]
            raise InputError(f'it has the role {role_name}, which takes no {key}; use role = "{_COMMAND}"')
        if not issubclass(role, CachingRole):
            return with_program(Node(name, role_name, parent=section.parent, options=section.role_options), section)
        role.check_options(section.role_options)
        cache = section.cache or self.scenario.cache
        if role.follows_cache_kind:
            return cache_node(name, cache, section.parent)
        node = Node(name, role_name, cache, section.parent, section.role_options)
        is_for_this_role = cache.kind in ("testbed", role.cache_kind)
        return with_program(node, cache if is_for_this_role and not section.stated_program_keys else section)

    def _check_edges_table(self, nodes: Sequence[Node]) -> None:
        """Refuses the keys of `[edges]` that nothing in this graph would read."""
        edges = self.scenario.edges
        if edges == EdgesSection():
            return
        roles = [ROLES.find(node.role) for node in nodes]
        if not any(issubclass(role, CachingRole) and role.forms_groups for role in roles):
            raise InputError('edges: you need topology.kind = "edge-group" for this key, or nodes that form a group')
        for key in _KEYS_THAT_LAY_OUT_EDGES:
            if getattr(edges, key) != EdgesSection.model_fields[key].default:
                raise InputError(f"edges.{key}: a graph has no such key; its caches are in topology.nodes")

    def _links(self, node_names: Sequence[str]) -> list[LayoutLink]:
        """Returns all links. An entry of `links` changes the file's link between the same ends, or else is new."""
        topology = self.scenario.topology
        known = set(node_names)
        links = self._links_of_file()
        unchanged = {frozenset(link.ends): index for index, link in enumerate(links)}
        for number, entry in enumerate(topology.links, 1):
            one, other = (end if end in known else self._aliases.get(end, end) for end in entry.between)
            with naming(f"topology.links.{number}"):
                for end in sorted([one, other]):
                    if end not in known:
                        raise InputError(unknown("node", end, node_names))
                if one == other:
                    raise InputError(f"it leads from {one!r} to itself")
                index = unchanged.pop(frozenset((one, other)), None)
                if index is None:
                    links.append(LayoutLink(entry.name or "", (one, other), entry.over(topology.usual_link)))
                else:
                    old = links[index]
                    links[index] = old._replace(
                        name=entry.name or old.name,
                        section=entry.over(old.section),
                    )
        self._note_assumptions(set(unchanged))
        return _with_names(links)

    def _links_of_file(self) -> list[LayoutLink]:
        usual = self.scenario.topology.usual_link
        typical_delay = {} if usual.states_delay else self._file.typical_delay
        links = []
        for link in self._file.links:
            with naming(f"topology.file: the link from {link.ends[0]!r} to {link.ends[1]!r}"):
                section = validate_as(LinkSection, typical_delay | link.keys, Path())
                section = section.over(usual)
            links.append(LayoutLink(link.name or "", link.ends, section))
        return links

    def _note_assumptions(self, unchanged: set[frozenset[str]]) -> None:
        """Notes the rates and delays that neither the file nor the scenario gives."""
        median = self._file.typical_delay.get("delay")
        assumed_delay = f"the median of the others, {median}," if median else "no delay"
        for key, lacking, assumed in [
            ("rate", "no rate", "1 Gbit/s"),
            ("delay", "neither a delay nor both positions", assumed_delay),
        ]:
            names = self._links_without(key, unchanged)
            if names and not self.scenario.topology.link.states(key):
                self._notes.append(
                    f"{self._file_name} gives {lacking} for {_first_few(names)}, so {assumed} is assumed. "
                    f"topology.link.{key} sets another."
                )

    def _links_without(self, key: str, unchanged: set[frozenset[str]]) -> list[str]:
        """Names the file's links for which neither the file nor an entry of `links` states this key."""
        entries = {}
        for entry in self.scenario.topology.links:
            entries[frozenset(self._aliases.get(end, end) for end in entry.between)] = entry
        names = []
        for link in self._file.links:
            ends = frozenset(link.ends)
            if key not in link.keys and (ends in unchanged or not entries[ends].states(key)):
                names.append(" - ".join(link.ends))
        return names
