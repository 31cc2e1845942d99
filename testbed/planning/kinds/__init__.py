"""Topology kinds: one a file. Each turns a scenario's keys into nodes and links. Nothing later asks which it was."""

from dashcore.plugins.finding import Registry
from testbed.scenario.layout import TopologyKind

KINDS: Registry[TopologyKind] = Registry(
    "topology kind",
    TopologyKind,
    {
        "lan": "testbed.planning.kinds.lan:Lan",
        "direct": "testbed.planning.kinds.direct:Direct",
        "edge-group": "testbed.planning.kinds.edge_group:EdgeGroup",
        "graph": "testbed.planning.kinds.graph:Graph",
    },
)
