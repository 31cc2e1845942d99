"""Graphs in few words."""

from testbed.analysis.nodes_and_links import CACHE_COLUMNS, LINK_COLUMNS
from tests.memory import measured

VIDEO = {"ladder": ["400kbit", "800kbit", "1600kbit", "3200kbit"], "segment": "2s", "duration": "20s"}


def node(name, role="router", parent=None, **cache):
    return {"name": name, "role": role} | ({"cache": cache} if cache else {}) | ({"parent": parent} if parent else {})


def link(one, other, **keys):
    return {"between": [one, other], **keys}


def graph(nodes, links, **keys):
    return {"kind": "graph", "nodes": nodes, "links": links, **keys}


def chain(*nodes, **keys):
    """From the origin down."""
    names = ["origin", *(each["name"] for each in nodes)]
    return graph([node("origin", "origin"), *nodes], [link(*names[at : at + 2], **keys) for at in range(len(nodes))])


class Simulated:
    """One run's clients, and its caches and links by name."""

    def __init__(self, topology, **document):
        run = measured({"video": VIDEO, "topology": topology, **document})
        assert run.record.valid, run.record.reason
        self.clients, self.segments, self.record = run.clients, run.segments, run.record
        self.caches = {row[0]: dict(zip(CACHE_COLUMNS, row, strict=True)) for row in run.caches}
        self.links = {row[0]: dict(zip(LINK_COLUMNS, row, strict=True)) for row in run.links}


def as_toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return f"'''{value}'''" if isinstance(value, str) else str(value).lower()


def written(folder, **document):
    path = folder / "graph.toml"
    path.write_text("".join(f"{key} = {as_toml(each)}\n" for key, each in {"video": VIDEO, **document}.items()))
    return path
