"""The role that runs Apache Traffic Server."""

from dataclasses import dataclass

from testbed.roles.stock import StockRole


@dataclass(frozen=True)
class TrafficServerRole(StockRole):
    """Stock Apache Traffic Server as a cache."""

    kind = "trafficserver"
    cache_kind = kind
    needs = ("traffic_server", "traffic_layout")
    least_bytes = 2**27 + 2**20
