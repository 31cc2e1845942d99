"""Roles: what a node of the graph does. One a file, with its settings, its process, its simulated form and results.

Hosts reached over SSH load these modules without pydantic, so they name the scenario's classes only in annotations.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dashcore.plugins.finding import Registry
from testbed.accounting.ledger import Ledger, NodeRecord
from testbed.deployment import Runnable

if TYPE_CHECKING:
    from testbed.scenario.layout import Placing


@dataclass(frozen=True)
class Role(Runnable):
    """What one host does in a run."""

    serves: ClassVar[bool] = False
    """Whether it answers requests for titles."""
    has_upstream: ClassVar[bool] = False
    """Whether it asks another for what it lacks. One that serves and has no upstream is an origin."""
    free: ClassVar[bool] = True
    """Whether a graph may give it to any node."""

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        return cls(placing.host, **placing.node.options)

    def described(self) -> dict[str, Any]:
        """What `account` will need to know, which run.json keeps."""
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
        "nginx": "testbed.roles.nginx:NginxRole",
        "varnish": "testbed.roles.varnish:VarnishRole",
        "trafficserver": "testbed.roles.trafficserver:TrafficServerRole",
        "router": "testbed.roles.router:RouterRole",
        "edge": "testbed.roles.edge:EdgeRole",
        "aggregator": "testbed.roles.aggregator:AggregatorRole",
        "viewer": "testbed.roles.viewer:ViewerRole",
        "traffic": "testbed.roles.traffic:TrafficRole",
    },
)
