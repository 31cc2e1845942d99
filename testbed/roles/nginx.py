from dataclasses import dataclass

from testbed.roles.stock import StockRole


@dataclass(frozen=True)
class NginxRole(StockRole):
    """Stock nginx as a cache."""

    kind = "nginx"
    needs = ("nginx",)
    clocks = ("real", "virtual")
    scales_its_clock = True
