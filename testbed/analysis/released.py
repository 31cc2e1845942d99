"""The graph of a run whose run.json has none: one from an earlier release, or a playback of someone else's URL."""

from pathlib import Path
from random import Random
from typing import Any

from dashcore.events import Record
from dashcore.units import parse_duration
from testbed.accounting.ledger import NodeRecord
from testbed.scenario.seeds import derive_seed
from topologies.graph import AGGREGATOR, CACHE, ORIGIN, client_name, edge_name


def _node(host: str, role: str, *asks: str, **more: Any) -> NodeRecord:
    return {"host": host, "name": host, "role": role, "asks": list(asks), **more}


def _servers(scenario: Record) -> list[NodeRecord]:
    if "topology" not in scenario:
        return []
    kind, cache = scenario["topology"]["kind"], scenario["cache"]
    ours = {"kind": "testbed", "prefetch": Path(cache["prefetch"]).name}
    nginx = {"kind": "nginx", "prefetch": "none"}
    if kind == "edge-group":
        edges = [_node(edge_name(at + 1), "edge", AGGREGATOR, **ours) for at in range(scenario["edges"]["count"])]
        return [_node(ORIGIN, "origin"), _node(AGGREGATOR, "aggregator", ORIGIN, **nginx), *edges]
    if kind == "direct" or cache["kind"] == "none":
        return [_node(ORIGIN, "origin")]
    return [_node(ORIGIN, "origin"), _node(CACHE, "cache", ORIGIN, **(nginx if cache["kind"] == "nginx" else ours))]


def graph_of(record: Record) -> Record:
    scenario = record["scenario"]
    nodes = _servers(scenario)
    asked = [node["host"] for node in nodes if node["role"] == nodes[-1]["role"]]
    clients = [client for client in scenario["clients"] for _ in range(client["count"])]
    for number, client in enumerate(clients, 1):
        host, others = client_name(number), asked.copy()
        own = [others.pop(((client.get("edge") or number) - 1) % len(others))] if others else []
        if scenario.get("events"):
            # The order in which it turned to the other edges, drawn as that release drew it.
            luck = Random(derive_seed(derive_seed(scenario["seed"], record["repeat"]), host, "arrival"))
            luck.uniform(0, parse_duration(client["within"]))
            own += luck.sample(others, len(others))
        nodes.append(_node(host, "viewer", *own))
    nodes += [_node(f"source{at + 1}", "traffic") for at in range(len(scenario["traffic"]))]
    links = [[upper, lower, name, None] for upper, lower, name, _ in record.get("topology", ())]
    return {"nodes": nodes, "links": links, "routes": []}
