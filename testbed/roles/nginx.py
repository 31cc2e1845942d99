"""The role that runs nginx."""

from dataclasses import dataclass
from typing import ClassVar

from testbed.roles.stock import StockRole


@dataclass(frozen=True)
class NginxRole(StockRole):
    """Stock nginx as a cache."""

    kind = "nginx"
    cache_kind: ClassVar[str | None] = kind
    needs = ("nginx",)
    clocks = ("real", "virtual")
    scales_its_clock = True
