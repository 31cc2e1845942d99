"""The role of the cache between the origin and the edges of the topology kind `edge-group`."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from cache_node.settings import CacheSettings
from dashcore.units import format_size
from testbed.roles.cache import simulate_cache
from testbed.roles.nginx import NginxRole

if TYPE_CHECKING:
    from testbed.backends.sim.world import World
    from testbed.scenario.layout import Placing


@dataclass(frozen=True)
class AggregatorRole(NginxRole):
    """The nginx above an edge group. In the simulator our own cache stands in, set to do what nginx does."""

    assignable = False
    cache_kind = None

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        return replace(super().place(placing), capacity_bytes=placing.scenario.edges.aggregator)

    def check_clock(self, clock: str, speed: float) -> None:
        """Accepts every clock, since it has a simulated form."""

    def simulate(self, world: "World") -> None:
        capacity = format_size(self.capacity_bytes)
        settings = CacheSettings(
            origin="", prefetch="none", capacity=capacity, forwarding="cut-through", standalone=False
        )
        simulate_cache(self, settings, world)
