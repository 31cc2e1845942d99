from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from dashcore.errors import InputError
from testbed.backends.real.hosts import Hosts, ProcessSpec
from testbed.deployment import Cost
from testbed.roles.caching import CachingRole, capacity_bytes

if TYPE_CHECKING:
    from testbed.scenario.layout import Placing


@dataclass(frozen=True)
class NginxRole(CachingRole):
    """Stock nginx as a cache."""

    name: str
    """In Cache-Status."""
    preludes: Sequence[str]
    """The paths that are not media segments."""

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        size_bytes = capacity_bytes(placing.cache.capacity, placing.titles.values())
        preludes = [f"/{folder}/{name}" for folder, title in placing.titles.items() for name in title.preludes]
        return cls(placing.host, placing.upstream, placing.depth, size_bytes, placing.own_name or "nginx", preludes)

    @property
    def cost(self) -> Cost:
        return Cost(stored_bytes=self.capacity_bytes)

    @property
    def programs(self) -> Sequence[str]:
        return ("nginx",)

    def described(self) -> dict[str, Any]:
        return {"kind": "nginx", "prefetch": "none"}

    def check_clock(self, clock: str, speed: float) -> None:
        if clock == "simulated":
            raise InputError(
                f"{self.host}: nginx needs real packets; use --backend mininet, "
                'or our cache with prefetch = "none" and forwarding = "cut-through"'
            )

    def processes(self, hosts: Hosts) -> Iterator[ProcessSpec]:
        settings = hosts.serving(self.host) | {"origin": hosts.site(self.upstream, self.host), "name": self.name}
        settings |= {"capacity_bytes": self.capacity_bytes, "preludes": self.preludes}
        # The timers of a real host are left alone.
        settings["scales_timers"] = hosts.namespace(self.host) is not None
        yield ProcessSpec(self.host, self.host, "cache_node.nginx", settings, self.stage)
