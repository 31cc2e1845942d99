"""Reads a network from a file of GraphML or GML.

What the file says of a link comes back as the keys that a scenario would have for it, such as {"rate": "1Gbit"}.
A link with no stated delay gets that of light in a fibre of its length, or of the distance between its ends.
Whatever else describes a link is named in a note.

`graphml` and `gml` each turn their format into a `document`. `nodes` and `attributes` give that its meaning, the latter
with `quantities` (names and spellings), `units` (of bare numbers) and `labels` (rates in free text).
"""

import re
import statistics
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.text import decode, naming, read_bytes
from dashcore.units import format_duration, parse_duration, parse_rate
from topologies.networks.attributes import LinkFacts, read_attributes
from topologies.networks.document import Edge, GraphDocument
from topologies.networks.gml import looks_like_gml, read_gml
from topologies.networks.graphml import read_graphml
from topologies.networks.nodes import FileNode, distance_km, read_nodes
from topologies.networks.units import FileUnits, is_unit_attribute

MAX_BYTES = 20_000_000
"""Our choice."""
FIBRE_S_PER_KM = 5e-6
"""Light in glass travels at about 200,000 km/s."""
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_ABOUT_LINKS = re.compile("bandwidth|delay|latency|jitter|loss|queue", re.IGNORECASE)
"""Finds attributes of a node or of the graph that describe links, such as Shadow's `host_bandwidth_down`."""
_MAX_EXAMPLES = 3
_MAX_EXAMPLE_LENGTH = 40


class FileLink(NamedTuple):
    """A link, with whatever the file says of it in the words of a scenario."""

    name: str | None
    ends: tuple[str, str]
    keys: dict[str, str]


class NetworkFile(NamedTuple):
    """What a network file holds."""

    nodes: Mapping[str, str]
    """By name, each node's id."""
    links: list[FileLink]
    notes: list[str]
    typical_delay: dict[str, str] = {}  # noqa: RUF012 - a tuple's default
    """As a link's keys: the median of the links that have one."""


class _ReadEdge(NamedTuple):
    link: FileLink
    facts: LinkFacts
    is_directed: bool


def looks_like_network(path: Path, sample: str) -> bool:
    """Tells from a file's name and its first part whether it holds a network."""
    is_graphml = bool(re.search(r"<(\w+:)?graphml\b", sample))
    return path.suffix.lower() in (".graphml", ".gml") or is_graphml or looks_like_gml(sample)


def read_network(path: Path, units: str | None = None) -> NetworkFile:
    """Reads a network. Links have no direction, and of several between the same two nodes the fastest is kept."""
    with naming(path):
        document = _read_document(read_bytes(path, MAX_BYTES))
        file_units = FileUnits(document, units)
        nodes = read_nodes(document.nodes)
        edges = [_read_edge(edge, nodes, file_units) for edge in _edges_by_node(document)]
        by_ends: dict[frozenset[str], list[_ReadEdge]] = {}
        for edge in edges:
            by_ends.setdefault(frozenset(edge.link.ends), []).append(edge)
        links = [max((edge.link for edge in group), key=_rate_bps) for group in by_ends.values()]
        delays_s = [parse_duration(link.keys["delay"]) for link in links if "delay" in link.keys]
    typical_delay = {}
    if delays_s:
        typical_delay["delay"] = format_duration(statistics.median_low(delays_s))
    return NetworkFile(
        nodes={node.name: node_id for node_id, node in nodes.items()},
        links=_without_shared_names(links),
        notes=[
            *_notes_on_parallel_links(path.name, list(by_ends.values())),
            *_notes_on_loops(path.name, document, nodes),
            *_notes_on_labels(path.name, edges),
            *(f"{path.name}: {assumption}" for assumption in file_units.assumptions),
            *_notes_on_unused(path.name, edges),
            *_notes_on_other_attributes(path.name, document),
        ],
        typical_delay=typical_delay,
    )


def _read_document(data: bytes) -> GraphDocument:
    """Reads either format. The content tells which it is, whatever the file is called."""
    if data.startswith((b"\x1f\x8b", b"PK", b"\xfd7zXZ")):
        raise InputError("is packed; unpack it first")
    declared = _DECLARED_ENCODING.match(data)
    encoding = declared[1].decode() if declared else "utf-8"
    # The declaration was legible as ASCII, so the file has been saved as something else since it said UTF-16.
    if encoding.lower().startswith("utf"):
        encoding = "utf-8"
    text = decode(data, encoding)
    if text.lstrip().startswith("<"):
        return read_graphml(text)
    if looks_like_gml(text):
        return read_gml(text)
    raise InputError('is not GraphML, which begins with "<", nor GML, which has "graph ["')


def _edges_by_node(document: GraphDocument) -> list[Edge]:
    """Returns the edges between different nodes in networkx's order, on which links' names and ties in routing rest."""
    order = {node_id: index for index, node_id in enumerate(document.nodes)}
    edges = []
    for edge in document.edges:
        if not edge.is_directed and order[edge.source] > order[edge.target]:
            edge = edge._replace(source=edge.target, target=edge.source)
        if edge.source != edge.target:
            edges.append(edge)
    return sorted(edges, key=lambda edge: order[edge.source])


def _read_edge(edge: Edge, nodes: Mapping[str, FileNode], units: FileUnits) -> _ReadEdge:
    one = nodes[edge.source]
    other = nodes[edge.target]
    with naming(f"the link from {one.name!r} to {other.name!r}"):
        facts = read_attributes(edge.attributes, units)
    length_km = facts.length_km
    if length_km is None and one.position and other.position:
        length_km = distance_km(one.position, other.position)
    keys = dict(facts.keys)
    if length_km is not None:
        keys.setdefault("delay", format_duration(round(length_km * FIBRE_S_PER_KM, 6)))
    return _ReadEdge(FileLink(facts.name, (one.name, other.name), keys), facts, edge.is_directed)


def _rate_bps(link: FileLink) -> float:
    return parse_rate(link.keys.get("rate", "0bit"))


def _without_shared_names(links: list[FileLink]) -> list[FileLink]:
    counts = Counter(link.name for link in links)
    return [link if counts[link.name] == 1 else link._replace(name=None) for link in links]


def _count_of_links(count: int) -> str:
    return "1 link" if count == 1 else f"{count} links"


def _is_one_link(group: list[_ReadEdge]) -> bool:
    """Tells whether the edges between two nodes are one, or two equal directions of one."""
    if len(group) != 2:
        return len(group) == 1
    there, back = group
    are_opposite = there.is_directed and back.is_directed and there.link.ends != back.link.ends
    return are_opposite and there.link.keys == back.link.keys


def _notes_on_parallel_links(file_name: str, groups: list[list[_ReadEdge]]) -> list[str]:
    reduced = [group for group in groups if not _is_one_link(group)]
    if not reduced:
        return []
    note = f"{file_name} has several links between {' and '.join(reduced[0][0].link.ends)}"
    if len(reduced) > 1:
        note += f", and between {len(reduced) - 1} more pairs"
    return [note + ". Only the fastest of each is used."]


def _notes_on_loops(file_name: str, document: GraphDocument, nodes: Mapping[str, FileNode]) -> list[str]:
    looped = [nodes[edge.source].name for edge in document.edges if edge.source == edge.target]
    if not looped:
        return []
    return [f"{file_name} has {_count_of_links(len(looped))} from a node to itself, as at {looped[0]}. None is used."]


def _notes_on_labels(file_name: str, edges: list[_ReadEdge]) -> list[str]:
    counts = Counter(edge.facts.rate_label for edge in edges if edge.facts.rate_label)
    return [
        f"{file_name}: the rate of {_count_of_links(count)} is read from the text of {label}."
        for label, count in counts.items()
    ]


def _notes_on_unused(file_name: str, edges: list[_ReadEdge]) -> list[str]:
    values: dict[str, list[str]] = {}
    for edge in edges:
        for name, value in edge.facts.unused.items():
            values.setdefault(name, []).append(value)
    notes = []
    for name, texts in values.items():
        distinct = list(dict.fromkeys(texts))
        examples = ", ".join(repr(text[:_MAX_EXAMPLE_LENGTH]) for text in distinct[:_MAX_EXAMPLES])
        if len(distinct) > _MAX_EXAMPLES:
            examples += " and more"
        notes.append(f"{file_name}: {name} is not used for {_count_of_links(len(texts))}, where it is {examples}.")
    return notes


def _notes_on_other_attributes(file_name: str, document: GraphDocument) -> list[str]:
    names = dict.fromkeys(name for attributes in (document.attributes, *document.nodes.values()) for name in attributes)
    about_links = [name for name in names if _ABOUT_LINKS.search(name) and not is_unit_attribute(name)]
    if not about_links:
        return []
    return [
        f"{file_name}: only links have rates, delays and losses here, so these attributes of nodes or of the graph "
        f"are not used: {', '.join(about_links)}. topology.access sets the viewers' own links."
    ]
