"""Roles: what a node of the graph does. Each has one file, with its settings, process, simulated form and results.

To add a role, subclass `Role` in a new file of this folder, and add one line to `ROLES` below.

Hosts reached over SSH load these modules without pydantic, so they name the scenario's classes only in annotations.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dashcore.plugins.registry import Registry
from testbed.accounting.ledger import Ledger
from testbed.accounting.metrics import Metric
from testbed.deployment import Runnable
from testbed.folder.run_record import NodeRecord

if TYPE_CHECKING:
    from testbed.scenario.layout import Placing


@dataclass(frozen=True)
class Role(Runnable):
    """What one host does in a run. A role is a frozen dataclass whose fields are its settings.

    `place` says how those follow from the scenario, and `asks` to which hosts it sends requests. `processes` says what
    runs on its host, on Mininet and over SSH, and `simulate` what stands for it in the simulator. `metrics` names the
    metrics of its own, and `account` adds what its log says to the results.

    tests/harness/test_graphs.py ends with a small role, and tests/harness/test_role_metrics.py has one with a metric.
    """

    serves: ClassVar[bool] = False
    """Whether it answers requests for titles."""
    has_upstream: ClassVar[bool] = False
    """Whether it asks another for what it lacks. One that serves and has no upstream is an origin."""
    watches: ClassVar[bool] = False
    """Whether it is a viewer, whose log is that of a player's session."""
    has_own_store: ClassVar[bool] = False
    """Whether it is a cache whose hits come from one store, which our eviction policies govern."""
    steers: ClassVar[bool] = False
    """Whether it is a steering server, which tells viewers which of their servers to prefer."""
    assignable: ClassVar[bool] = True
    """Whether a graph may give it to any node."""
    metrics: ClassVar[tuple[Metric, ...]] = ()
    """The metrics of its own, whose values `account` puts into `ledger.totals` under their names.

    Each becomes a column of the summary in studies that have this role, and appears in `means()` and in the report.
    """

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        """Makes the role for one node of a scenario. By default its settings are the node's `role_options`."""
        return cls(placing.host, **placing.node.options)

    def described(self) -> dict[str, Any]:
        """Returns what `account` will need to know of this node. run.json keeps it."""
        return {}

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        """Adds to a run's results what the logs of all its nodes with this role say."""


ROLES: Registry[Role] = Registry(
    "role",
    Role,
    {
        "origin": "testbed.roles.origin:OriginRole",
        "cache": "testbed.roles.cache:CacheRole",
        "command": "testbed.roles.command:CommandRole",
        "command-origin": "testbed.roles.command:CommandOriginRole",
        "nginx": "testbed.roles.nginx:NginxRole",
        "varnish": "testbed.roles.varnish:VarnishRole",
        "trafficserver": "testbed.roles.trafficserver:TrafficServerRole",
        "command-proxy": "testbed.roles.command:CommandProxyRole",
        "router": "testbed.roles.router:RouterRole",
        "steering": "testbed.roles.steering:SteeringRole",
        "edge": "testbed.roles.edge:EdgeRole",
        "aggregator": "testbed.roles.aggregator:AggregatorRole",
        "viewer": "testbed.roles.viewer:ViewerRole",
        "requester": "testbed.roles.replay:RequesterRole",
        "log-origin": "testbed.roles.replay:LogOriginRole",
        "traffic": "testbed.roles.traffic:TrafficRole",
    },
)


def role_of(node: NodeRecord) -> type[Role]:
    """Returns the role of a node that a run has recorded."""
    return ROLES.find(node["role"])


def declared_metric(name: str) -> Metric | None:
    """Returns the metric of this name that a role of `ROLES` declares, if one does."""
    for role in ROLES.built_in:
        for metric in ROLES.find(role).metrics:
            if metric.name == name:
                return metric
    return None
