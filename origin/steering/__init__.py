"""Content steering: a server that tells each viewer which of their servers to prefer. One policy a file.

process       runs the server as a node of a run
service       answers requests for manifests, and players' questions
manifests     writes the pathways and the steering tag into a title's manifest
director      knows the viewers, and asks their policies
monitor       asks the caches for their loads and their holdings
settings      what the server is told before a run
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dashcore.plugins.registry import Registry
from dashcore.plugins.seeding import Seeded

__all__ = ["STEERINGS", "Priority", "Report", "Server", "Steering"]


@dataclass(frozen=True)
class Report:
    """What the steering server knows of the viewer who asks."""

    viewer: str
    """Their name, such as client3."""
    title: str
    """The path of their manifest. In a feed, that of the title which was opened last."""
    time_s: float
    """Scenario time."""
    pathway: str | None = None
    """The name of the server that they use. It is None before they have used any."""
    throughputs_bps: Mapping[str, float] = field(default_factory=dict)
    """By a server's name: the last throughput that they reported of it."""


@dataclass(frozen=True)
class Server:
    """One of the servers that a viewer can be sent to.

    Origins, edge groups and other people's caches report neither viewers nor segments. A viewer who is steered counts
    in a load from when they are sent there until they fail to ask again. Any other counts while our cache reports a
    request of theirs in the last 10 s.
    """

    name: str
    """The name of its node."""
    distance_s: float = 0.0
    """The round-trip delay from the viewer's place, with empty queues and without their access link."""
    hops: int = 0
    """The number of links on that way."""
    load: int = 0
    """How many other viewers use it, or have just been sent to it."""
    holds_title: bool = False
    """Whether it has any of the title's segments, or another viewer of the title has been sent to it."""
    segments_held: int = 0
    """How many of the title's segments it has reported to hold, at any rung."""
    up: bool = True
    """Whether it answered the steering server's last poll within 4 s."""


class Priority(NamedTuple):
    """A policy's answer, with a lifetime of its own."""

    order: Sequence[Server | str]
    """The servers or their names, the best first. Those that are left out follow, as the scenario lists them."""
    ttl_s: float
    """The time until the viewer asks again."""


class Steering(Seeded, ABC):
    """Puts a viewer's servers in order. One instance steers all viewers who have the same policy and options."""

    ttl_s: float = 10.0
    """The lifetime of an answer that states none. The standards suggest 300 s, which is longer than many runs."""

    def __init__(self, ttl_s: float | None = None) -> None:
        """`ttl_s` is how many seconds a viewer waits before it asks again. If it is not set, that is 10."""
        if ttl_s is not None:
            self.ttl_s = checked_ttl_s(ttl_s)

    @abstractmethod
    def steer(self, report: Report, servers: Sequence[Server]) -> Sequence[Server | str] | Priority:
        """Returns the servers in the order of preference. They come as the scenario lists them.

        It is called as a viewer starts, and whenever their last answer has run out. It may return names in the place of
        servers, and a `Priority` to give the answer a lifetime. Servers that it leaves out follow the others.
        """


def checked_ttl_s(ttl_s: object) -> float:
    """Returns a lifetime, or raises ValueError if the standards' answer could not state it."""
    if isinstance(ttl_s, bool) or not isinstance(ttl_s, int | float) or not 1 <= ttl_s < math.inf:
        raise ValueError(f"ttl_s must be a number of seconds, 1 or more, and not {ttl_s!r}")
    return ttl_s


STEERINGS: Registry[Steering] = Registry(
    "steering policy",
    Steering,
    {
        "nearest": "origin.steering.nearest:Nearest",
        "least-loaded": "origin.steering.least_loaded:LeastLoaded",
        "holds-title": "origin.steering.holds_title:HoldsTitle",
    },
)
