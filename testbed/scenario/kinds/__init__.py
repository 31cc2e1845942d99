"""Topology kinds: one a file. Each turns a scenario's keys into nodes and links. Nothing later asks which it was."""

from dashcore.plugins import Registry
from testbed.scenario.layout import TopologyKind

KINDS: Registry[TopologyKind] = Registry(
    "topology kind",
    TopologyKind,
    {
        "lan": "testbed.scenario.kinds.lan:Lan",
        "direct": "testbed.scenario.kinds.direct:Direct",
        "edge-group": "testbed.scenario.kinds.edge_group:EdgeGroup",
        "graph": "testbed.scenario.kinds.graph:Graph",
    },
)
