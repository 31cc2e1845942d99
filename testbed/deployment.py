"""What a run puts where: a network, and a role on each of its hosts. It is all that a backend knows of a run."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

from topologies.graph import Hop, Link, Topology
from topologies.links import LinkModel

if TYPE_CHECKING:
    from testbed.backends.real.hosts import Hosts, ProcessSpec
    from testbed.backends.sim.world import World

PORT = 8080

Move = Callable[[Path], Path]
"""Says where a file will be on another machine."""
_Kind = TypeVar("_Kind")


class Cost(NamedTuple):
    """What a role asks of the machine. It sets only the default speed, the number of jobs and the expected time."""

    top_bps: float = 0.0
    """The most video that it plays, for `playing_s`, in this many `segments`."""
    playing_s: float = 0.0
    segments: float = 0.0
    stored_bytes: float = 0.0
    solving_s: float = 0.0
    s_per_byte: float = 0.0
    """Processor time that it adds to each byte of the run."""


@dataclass(frozen=True)
class Runnable:
    """The side of a role that backends see. `testbed.roles.Role` adds the rest."""

    host: str
    runs_nothing: ClassVar[bool] = False

    @property
    def asks(self) -> Sequence[str]:
        """The hosts to which it sends requests, the usual one first."""
        return ()

    @property
    def cost(self) -> Cost:
        return Cost()

    @property
    def programs(self) -> Sequence[str]:
        """Those that its host must have."""
        return ()

    @property
    def need_of_real_time(self) -> str | None:
        """What in it is right only at speed 1, in words that follow "the run has"."""
        return None

    def check_clock(self, clock: str, speed: float) -> None:
        """Raises InputError if it cannot run on this clock, which is real, virtual or simulated."""

    def check_machine(self) -> None:
        """Raises if this machine lacks something other than its programs."""

    def with_files(self, move: Move) -> Self:
        """The same, with every file that it names moved."""
        return self

    def as_simulated(self) -> Self:
        """The same, without the settings that its simulated form does not read."""
        return self

    def logging_decisions(self) -> Self:
        """The same, with a log of its decisions if it makes any."""
        return self

    def prepare(self, folder: Path) -> None:
        """Called on its host before any process starts. It may make `folder`, which is its own."""

    def hint(self, hosts: "Hosts") -> str | None:
        """A command to try at Mininet's prompt."""
        return None

    def processes(self, hosts: "Hosts") -> "Iterable[ProcessSpec]":
        return ()

    def simulate(self, world: "World") -> None:
        """Adds its simulated form to the world."""

    @classmethod
    def all_processes(cls, roles: Sequence[Self], hosts: "Hosts") -> "Iterable[ProcessSpec]":
        """This and `simulate_all` are for a role whose hosts share something."""
        return [spec for role in roles for spec in role.processes(hosts)]

    @classmethod
    def simulate_all(cls, roles: Sequence[Self], world: "World") -> None:
        for role in roles:
            role.simulate(world)


@dataclass(frozen=True)
class Flow:
    """Background traffic across one link."""

    source: str
    sink: str
    link: str
    protocol: str
    start_s: float
    rate_bps: float | None
    volume_bytes: int | None
    duration_s: float | None
    seed: int = 0
    """For the gaps between a flood's packets."""

    @property
    def length_s(self) -> float | None:
        """None for TCP with a volume, which takes as long as it takes."""
        if self.volume_bytes and self.rate_bps and self.protocol == "udp":
            return 8 * self.volume_bytes / self.rate_bps
        return self.duration_s


@dataclass(frozen=True)
class Deployment:
    """One run, ready for any backend."""

    topology: Topology
    roles: Sequence[Runnable]
    flows: list[Flow]
    congestion_control: str
    seed: int
    typical_segment_bytes: float
    expected_s: float
    """About how much scenario time the run takes."""
    deadline_s: float = 0.0
    assumed_delays_s: Mapping[str, float] = field(default_factory=dict)
    """By link: a delay that is in the topology although the scenario states none."""
    record: Mapping[str, Any] = field(default_factory=dict)
    """What run.json is to say of it."""
    captures: Sequence[str] = ()
    """The links whose packets are to be recorded."""

    def of(self, kind: type[_Kind]) -> list[_Kind]:
        return [role for role in self.roles if isinstance(role, kind)]

    def by_class(self) -> dict[type[Runnable], list[Any]]:
        grouped: dict[type[Runnable], list[Any]] = {}
        for role in self.roles:
            grouped.setdefault(type(role), []).append(role)
        return grouped

    @property
    def viewers(self) -> list[Runnable]:
        """The roles that play video."""
        return [role for role in self.roles if role.cost.playing_s]

    @cached_property
    def _upstream(self) -> dict[str, str]:
        return {role.host: role.asks[0] for role in self.roles if role.asks}

    def way_to_origin(self, host: str) -> list[Hop]:
        """The links that a request crosses if it misses everywhere, from the host's own on."""
        hops: list[Hop] = []
        while server := self._upstream.get(host):
            hops, host = hops + self.topology.path(server, host)[::-1], server
        return hops

    def check_clock(self, clock: str, speed: float) -> None:
        for role in self.roles:
            role.check_clock(clock, speed)

    def as_stated(self) -> "Deployment":
        """Returns it for real wires, which have a delay of their own, and so need none assumed."""
        topology = self.topology.with_delays(dict.fromkeys(self.assumed_delays_s, 0.0))
        return replace(self, topology=topology, assumed_delays_s={}).for_real_clock()

    def for_real_clock(self) -> "Deployment":
        """Returns it without noise on the links that hold no packet back. The machine's own noise serves there."""
        return self.with_models(lambda link: link.model if link.model.impaired else replace(link.model, noise=None))

    def with_models(self, model_of: Callable[[Link], LinkModel]) -> "Deployment":
        """Returns it with another model for each link."""
        links = [replace(link, model=model_of(link)) for link in self.topology.links]
        return replace(self, topology=replace(self.topology, links=links))

    def floods(self, link: str) -> list[Flow]:
        return [flow for flow in self.flows if flow.link == link and flow.protocol == "udp"]

    def floods_s(self, link: str) -> list[tuple[float, float]]:
        return [(flow.start_s, flow.start_s + (flow.length_s or 0.0)) for flow in self.floods(link)]

    def varies(self, link: str) -> bool:
        """Whether its rate changes, or a flood comes and goes."""
        return bool(self.floods(link)) or not self.topology.by_name[link].model.steady

    @property
    def shortest_delay_s(self) -> float | None:
        """Among the links with delay, jitter or loss."""
        return min((link.model.delay_s for link in self.topology.links if link.model.impaired), default=None)
