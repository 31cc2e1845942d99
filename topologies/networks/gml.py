"""Reads GML, as the Internet Topology Zoo, Shadow, networkx, igraph and yEd write it.

A file is a list of pairs of a key and a value. A value is a number, a text in quotes, or another list in brackets.
networkx's reader is not used, as it refuses the Zoo's parallel edges and any letter that is not ASCII.
"""

import html
import re
from typing import NamedTuple

from dashcore.errors import InputError
from topologies.networks.document import Attributes, Edge, GraphDocument

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]"]|[^\s\[\]"]+')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_ENTITY = re.compile(r"&#?\w+;")
_MAX_DEPTH = 20
"""Of lists within lists. It is our choice: yEd's drawings reach five."""


class _Pair(NamedTuple):
    key: str
    value: "str | list[_Pair]"
    line: int


def looks_like_gml(text: str) -> bool:
    """Tells whether a text opens a graph as GML does."""
    return bool(re.search(r'(?:^|["\d] )[ \t]*graph\s*\[', text, re.MULTILINE | re.IGNORECASE))


def read_gml(text: str) -> GraphDocument:
    """Returns the one graph of a file."""
    graphs = [pair.value for pair in _parse(text) if pair.key.lower() == "graph" and isinstance(pair.value, list)]
    if len(graphs) != 1:
        raise InputError(f"is not GML with one graph: it has {len(graphs)}")
    (graph,) = graphs
    own = _attributes([pair for pair in graph if pair.key.lower() not in ("node", "edge")])

    nodes: dict[str, Attributes] = {}
    for line, attributes in _elements(graph, "node"):
        node_id = _take(attributes, "id", line)
        if node_id in nodes:
            raise InputError(f"line {line}: two nodes have the id {node_id}")
        nodes[node_id] = attributes

    edges = []
    for line, attributes in _elements(graph, "edge"):
        source = _take(attributes, "source", line)
        target = _take(attributes, "target", line)
        for end in source, target:
            if end not in nodes:
                raise InputError(f"line {line}: the edge leads to {end}, and no node has that id")
        edges.append(Edge(source, target, attributes, is_directed=own.get("directed") == "1"))
    return GraphDocument(own, nodes, edges)


def _parse(text: str) -> list[_Pair]:
    """Returns the outermost list."""
    open_lists: list[list[_Pair]] = [[]]
    key = None
    line = 1
    counted_to = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        line += text.count("\n", counted_to, match.start())
        counted_to = match.start()
        if token.startswith("#"):
            continue
        if key is None:
            if token == "]" and len(open_lists) > 1:
                open_lists.pop()
            elif _KEY.fullmatch(token):
                key = token
            else:
                raise InputError(
                    f"line {line}: GML needs a key where {token[:40]!r} stands; "
                    'a value with a space needs straight quotes at both ends, like "10 ms"'
                )
            continue
        if token == "[":
            if len(open_lists) > _MAX_DEPTH:
                raise InputError(f"line {line}: lists are nested more than {_MAX_DEPTH} deep")
            inner: list[_Pair] = []
            open_lists[-1].append(_Pair(key, inner, line))
            open_lists.append(inner)
        elif token in ("]", '"'):
            raise InputError(f"line {line}: {key} has no value, or one that lacks a quote")
        else:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
            open_lists[-1].append(_Pair(key, value, line))
        key = None
    if key is not None or len(open_lists) > 1:
        raise InputError("ends before its last value or bracket; it may have been cut short")
    return open_lists[0]


def _elements(graph: list[_Pair], kind: str) -> list[tuple[int, Attributes]]:
    """Returns the line and the attributes of each node, or of each edge."""
    elements = []
    for pair in graph:
        if pair.key.lower() == kind:
            if isinstance(pair.value, str):
                raise InputError(f"line {pair.line}: {kind} must be followed by a list in brackets")
            elements.append((pair.line, _attributes(pair.value)))
    return elements


def _attributes(pairs: list[_Pair]) -> Attributes:
    """Flattens a list. An inner list gives names such as "graphics.fill", and a repeated key all of its values."""
    attributes: Attributes = {}
    for pair in pairs:
        if isinstance(pair.value, str):
            found = {pair.key: pair.value}
        else:
            found = {f"{pair.key}.{name}": value for name, value in _attributes(pair.value).items()}
        for name, value in found.items():
            if attributes.setdefault(name, value) != value:
                attributes[name] += f" and {value}"
    return attributes


def _take(attributes: Attributes, name: str, line: int) -> str:
    if name not in attributes:
        raise InputError(f"line {line}: this node or edge has no {name}")
    return attributes.pop(name)
