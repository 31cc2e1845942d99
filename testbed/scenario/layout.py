"""What a topology kind says of a network, and what a role is told as it is put on one of its nodes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from dashcore.text import naming
from origin.titles.title import Title
from testbed.scenario.links import LinkSection
from testbed.scenario.preloading import Placed, placed

if TYPE_CHECKING:
    from testbed.scenario.schema import CacheSection, ClientSection, Scenario


class Node(NamedTuple):
    """A host that is to have a role."""

    name: str
    role: str
    cache: "CacheSection | None" = None
    """A router that has one is a cache that was switched off: whoever would ask it asks its parent."""
    parent: str | None = None
    """Left out, it is the next server on the way to the nearest origin."""
    options: Mapping[str, Any] = {}


class Cable(NamedTuple):
    """A link that is yet to be given its luck and its direction."""

    name: str
    ends: tuple[str, str]
    """With no routing, the end nearer to the origin comes first."""
    section: LinkSection
    luck: tuple[object, ...] = ()
    """What its random rates are seeded from, if not from its name."""


class Seat(NamedTuple):
    """Where a viewer's access link ends, and whom it asks."""

    at: str
    servers: Sequence[str]


@dataclass(frozen=True)
class Layout:
    """A network without its viewers."""

    nodes: Sequence[Node]
    cables: Sequence[Cable]
    switches: Sequence[str] = ()
    """A layout that has none is routed: all its nodes forward packets along shortest paths."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Other words for nodes."""
    notes: Sequence[str] = ()
    """What was assumed, for the report."""


class TopologyKind(ABC):
    """A way to describe a network. Its methods raise InputError for a scenario that does not fit it."""

    keys: ClassVar[Sequence[str]] = ()
    """The scenario's keys that only this kind reads."""

    def __init__(self, scenario: "Scenario") -> None:
        self.scenario = scenario

    @abstractmethod
    def layout(self) -> Layout: ...

    def seat(self, client: "ClientSection", number: int, luck: Random) -> Seat | None:
        """A routed layout may leave this to the client's keys `at` and `server`."""
        return None


def cache_node(name: str, cache: "CacheSection", parent: str | None = None) -> Node:
    return Node(name, {"testbed": "cache", "none": "router"}.get(cache.kind, cache.kind), cache, parent)


class Placing(NamedTuple):
    """All that a role may need to know of its place in a run."""

    host: str
    node: Node
    scenario: "Scenario"
    titles: Mapping[str, Title]
    """By their folders on an origin."""
    upstream: str
    """The host that it asks, if it has an upstream."""
    depth: int
    """How many servers lie above it."""
    way_up: Sequence[LinkSection]
    """The links to its upstream."""
    viewers: int
    """How many reach it, also by way of others."""
    sessions: Sequence[tuple["ClientSection", Sequence[str]]]
    """Each entry of `[[clients]]` whose viewers can reach it, if only after a failure, and their sessions' ids."""
    own_name: str | None
    """Its name, if the user gave it one."""
    seed: int = 0
    library: Callable[[], Mapping[str, Title]] = dict
    """Gives all of the scenario's titles in the order of their numbers, whether anyone watches them or not."""

    def preloaded(self) -> list[Placed]:
        with naming("cache.preload"):
            return placed(self.cache.preload, self.library(), self.cache.capacity) if self.cache.preload else []

    @property
    def cache(self) -> "CacheSection":
        return self.node.cache or self.scenario.cache
