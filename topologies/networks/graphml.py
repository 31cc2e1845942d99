"""Reads GraphML, as the Internet Topology Zoo, networkx, igraph, yEd and Shadow 1 write it.

networkx's reader is not used. Without a word, it merges parallel edges that share an id, and passes over nested graphs
and the defaults of keys that are for all elements.
"""

from xml.etree.ElementTree import Element, ParseError, fromstring

from dashcore.errors import InputError
from topologies.networks.document import Attributes, Edge, GraphDocument

_STRUCTURE = ("id", "source", "target", "sourceport", "targetport", "directed")
"""The XML attributes that GraphML itself gives an edge."""
_UNIT_ATTRIBUTES = ("unit", "units", "attr.unit")
"""XML attributes by which some files add a unit to a <key> or a <data>."""


def read_graphml(text: str) -> GraphDocument:
    """Returns the one graph of a file, with the nodes and edges of all graphs that are nested in it."""
    try:
        root = fromstring(text.lstrip())
    except ParseError as error:
        raise InputError(f"is not GraphML that can be read ({error})") from None
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"is not GraphML with one graph: it has {len(graphs)} <graph> elements")
    (graph,) = graphs
    if graph.find(".//{*}hyperedge") is not None:
        raise InputError("has a <hyperedge>; write it as a node, with an edge to each of its ends")

    keys = _Keys(root)
    nodes: dict[str, Attributes] = {}
    for node in graph.iterfind(".//{*}node"):
        node_id = _required(node, "node", "id")
        if node_id in nodes:
            raise InputError(f"two nodes have the id {node_id!r}")
        nodes[node_id] = keys.attributes(node, "node")

    directed_by_default = graph.get("edgedefault") == "directed"
    edges = []
    for element in graph.iterfind(".//{*}edge"):
        inline = {name: value for name, value in element.items() if name not in _STRUCTURE}
        is_directed = directed_by_default
        if "directed" in element.attrib:
            is_directed = element.get("directed") == "true"
        edge = Edge(
            source=_required(element, "edge", "source"),
            target=_required(element, "edge", "target"),
            attributes=keys.attributes(element, "edge") | inline,
            is_directed=is_directed,
        )
        edges.append(edge)
        # As in networkx, an edge may bring in a node that is not listed.
        nodes.setdefault(edge.source, {})
        nodes.setdefault(edge.target, {})
    return GraphDocument(keys.attributes(graph, "graph"), nodes, edges)


def _required(element: Element, kind: str, name: str) -> str:
    value = element.get(name)
    if value is None:
        raise InputError(f"one <{kind}> has no {name}")
    return value


class _Keys:
    """The file's <key> elements, which give the attributes their names and defaults."""

    def __init__(self, root: Element) -> None:
        self._by_id = {key.get("id"): key for key in root.iterfind("{*}key")}
        self._defaults: dict[str, Attributes] = {"graph": {}, "node": {}, "edge": {}}
        for key in self._by_id.values():
            default = key.find("{*}default")
            for kind, defaults in self._defaults.items():
                if default is not None and key.get("for", "all") in (kind, "all"):
                    defaults.update(_attributes_in(default, key))

    def attributes(self, element: Element, kind: str) -> Attributes:
        """Returns the attributes of an element, whose kind is "graph", "node" or "edge"."""
        attributes = dict(self._defaults[kind])
        for data in element.iterfind("{*}data"):
            if data.get("key") not in self._by_id:
                raise InputError(f"one <{kind}> has data for the key {data.get('key')!r}, which no <key> declares")
            attributes.update(_attributes_in(data, self._by_id[data.get("key")]))
        return attributes


def _attributes_in(data: Element, key: Element) -> Attributes:
    """Returns the attribute that a <data> or a <default> holds, and its unit if that is given beside it."""
    if len(data) and "attr.name" not in key.attrib:
        # This is a drawing of yEd's, of which only the label says anything about the network.
        for label in [*data.iterfind(".//{*}NodeLabel"), *data.iterfind(".//{*}EdgeLabel")]:
            if label.text and label.text.strip():
                return {"label": label.text}
        return {}
    name = key.get("attr.name") or key.get("id", "")
    attributes = {name: "".join(data.itertext())}
    for element in key, data:
        for unit_attribute in _UNIT_ATTRIBUTES:
            if unit_attribute in element.attrib:
                attributes[f"{name} unit"] = element.attrib[unit_attribute]
    return attributes
