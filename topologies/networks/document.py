"""What the reader of each format returns: a file's nodes and edges, with their attributes as they are written."""

from typing import NamedTuple

Attributes = dict[str, str]


class Edge(NamedTuple):
    """An edge between the nodes that have these ids."""

    source: str
    target: str
    attributes: Attributes
    is_directed: bool


class GraphDocument(NamedTuple):
    """A graph whose attributes have not been given a meaning yet."""

    attributes: Attributes
    """Those of the whole graph."""
    nodes: dict[str, Attributes]
    """By id, in the file's order."""
    edges: list[Edge]
