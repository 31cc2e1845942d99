"""What the roles of other people's caches share."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from dashcore.errors import InputError
from testbed.deployment import Cost, Hosts, ProcessSpec
from testbed.roles.caching import CachingRole, capacity_bytes

if TYPE_CHECKING:
    from testbed.scenario.layout import Placing


@dataclass(frozen=True)
class StockRole(CachingRole):
    """A cache that we did not write. It takes a capacity, and no policy."""

    kind: ClassVar[str]
    """Its name in a scenario, and that of its module in cache_node.stock."""
    needs: ClassVar[Sequence[str]]
    """The programs that its host must have."""
    clocks: ClassVar[Sequence[str]] = ("real",)
    least_bytes: ClassVar[int] = 0
    """The smallest store that it can have."""
    scales_its_clock: ClassVar[bool] = False
    """Whether its clock runs at the run's speed."""
    name: str
    """What it calls itself in Cache-Status."""
    preludes: Sequence[str]
    """The paths that are not media segments."""
    has_live_title: bool = False

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        size_bytes = capacity_bytes(placing.cache.capacity, placing.titles.values())
        if size_bytes < cls.least_bytes:
            least_mb = math.ceil(cls.least_bytes / 1e6)
            raise InputError(f"cache.capacity: the store of {cls.kind} cannot be smaller than {least_mb}MB")
        preludes = []
        for folder, title in placing.titles.items():
            preludes += [f"/{folder}/{name}" for name in title.preludes]
        return cls(
            host=placing.host,
            upstream=placing.upstream,
            depth=placing.depth,
            capacity_bytes=size_bytes,
            name=placing.own_name or cls.kind,
            preludes=preludes,
            has_live_title=any(title.publishing.live for title in placing.titles.values()),
        )

    @property
    def need_of_real_time(self) -> str | None:
        if self.has_live_title and not self.scales_its_clock:
            return f"a live stream through {self.kind}, which keeps manifests by the clock on the wall"
        return None

    @property
    def cost(self) -> Cost:
        return Cost(stored_bytes=self.capacity_bytes)

    @property
    def programs(self) -> Sequence[str]:
        return self.needs

    def described(self) -> dict[str, Any]:
        return {"kind": self.kind, "prefetch": "none"}

    def check_clock(self, clock: str, speed: float) -> None:
        if clock == "simulated":
            raise InputError(
                f"{self.host}: {self.kind} needs real packets; use --backend mininet, "
                'or our cache with prefetch = "none"'
            )
        if clock not in self.clocks:
            raise InputError(f"{self.host}: {self.kind} cannot run on the {clock} clock; use --clock real")

    def processes(self, hosts: Hosts) -> Iterator[ProcessSpec]:
        settings = hosts.serving(self.host) | {
            "origin": hosts.site(self.upstream, self.host),
            "name": self.name,
            "capacity_bytes": self.capacity_bytes,
            "preludes": self.preludes,
            # The timers of a real host are left alone.
            "scales_timers": hosts.namespace(self.host) is not None,
        }
        yield ProcessSpec(self.host, self.host, f"cache_node.stock.{self.kind}", settings, self.stage)
