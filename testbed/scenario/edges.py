"""The `[edges]` table: how a group of edges works."""

from typing import Literal, Self

from pydantic import Field, model_validator

from dashcore.errors import InputError
from testbed.scenario.values import Capacity, Section, Size, Time

MAX_EDGES = 200


class EdgesSection(Section):
    """The table `[edges]` describes a [group of edge caches](papers/dsmc.md) that pool their stores. In a graph, `mode`
    and the times hold for all groups, and the nodes take the place of `count`, `capacities` and `aggregator`.
    `silence`, `lease` and `patience` must each be at least twice `announce`.

    An edge's store is a memcached, which admits everything and evicts by LRU, even if the prefetch policy asks for
    another rule. Any other eviction or admission policy needs the simulator.
    """

    count: int = Field(5, ge=1, le=MAX_EDGES)
    """How many edges there are."""
    mode: Literal["distributed", "decentralized"] = "distributed"
    """With `"distributed"` the edges' stores form one cache, and the group fetches each segment once. With
    `"decentralized"` each edge keeps its own."""
    capacities: list[Capacity] | None = None
    """One capacity for each edge, of 2 MiB at least. Left out, it is `cache.capacity` for each."""
    aggregator: Size = 1_000_000_000
    """The store of the aggregator, which is an nginx between the edges and the origin."""
    announce: Time = 1.0
    """How often each edge announces itself to the others. It is 10 ms or more."""
    silence: Time = 3.0
    """An edge that is not heard for this long is dropped from the group."""
    lease: Time = 3.0
    """An edge locks a segment while it fetches it. A lock that is not renewed for this long lapses."""
    patience: Time = 5.0
    """How long an edge waits for a store to answer. An edge whose uplink is `"cut"` by an event also gives up on its
    upstream after this time."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.capacities is not None and len(self.capacities) != self.count:
            raise InputError(f"capacities needs one entry for each of the {self.count} edges")
        if self.announce < 0.01:
            raise InputError("announce must be 10ms or more")
        if min(self.silence, self.lease, self.patience) < 2 * self.announce:
            raise InputError("silence, lease and patience must each be at least twice announce, which is their clock")
        return self
