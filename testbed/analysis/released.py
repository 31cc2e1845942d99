"""The graph of a run whose run.json has none: one from an earlier release, or a playback of someone else's URL."""

from pathlib import Path
from random import Random
from typing import Any

from dashcore.units import parse_duration
from testbed.folder.run_record import GraphRecord, NodeRecord, RunRecord
from testbed.scenario.seeds import derive_seed
from topologies.graph import AGGREGATOR, CACHE, ORIGIN, client_name, edge_name


def _node(host: str, role: str, *asks: str, **more: Any) -> NodeRecord:
    return {"host": host, "name": host, "role": role, "asks": list(asks), **more}


def _servers(scenario: dict[str, Any]) -> list[NodeRecord]:
    """Returns the origin and the caches. Those that viewers ask come last."""
    if "topology" not in scenario:
        return []
    kind = scenario["topology"]["kind"]
    cache = scenario["cache"]
    ours = {"kind": "testbed", "prefetch": Path(cache["prefetch"]).name}
    nginx = {"kind": "nginx", "prefetch": "none"}
    if kind == "edge-group":
        edges = [_node(edge_name(at + 1), "edge", AGGREGATOR, **ours) for at in range(scenario["edges"]["count"])]
        return [_node(ORIGIN, "origin"), _node(AGGREGATOR, "aggregator", ORIGIN, **nginx), *edges]
    if kind == "direct" or cache["kind"] == "none":
        return [_node(ORIGIN, "origin")]
    return [_node(ORIGIN, "origin"), _node(CACHE, "cache", ORIGIN, **(nginx if cache["kind"] == "nginx" else ours))]


def _graph_of(record: RunRecord) -> GraphRecord:
    """Works out from a run's scenario which nodes it had, and whom each asked."""
    scenario = record.scenario
    nodes = _servers(scenario)
    asked = [node["host"] for node in nodes if node["role"] == nodes[-1]["role"]]
    clients = [client for client in scenario["clients"] for _ in range(client["count"])]
    for number, client in enumerate(clients, 1):
        host = client_name(number)
        others = asked.copy()
        servers = []
        if others:
            first = (client.get("edge") or number) - 1
            servers.append(others.pop(first % len(others)))
        if scenario.get("events"):
            # The order in which it turned to the other edges, drawn as that release drew it: after its arrival time.
            random = Random(derive_seed(derive_seed(scenario["seed"], record.repeat), host, "arrival"))
            random.uniform(0, parse_duration(client["within"]))
            servers += random.sample(others, len(others))
        nodes.append(_node(host, "viewer", *servers))
    nodes += [_node(f"source{at + 1}", "traffic") for at in range(len(scenario["traffic"]))]
    links = [[upper, lower, name, None] for upper, lower, name, _ in record.topology]
    return GraphRecord(nodes=nodes, links=links, routes=[])


def read_with_graph(folder: Path) -> RunRecord:
    """Reads a run's record, and gives it a graph if it has none."""
    record = RunRecord.read(folder)
    if not record.nodes:
        record.graph = _graph_of(record)
    return record
