"""Our own cache."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cache_node.cache import Cache
from cache_node.lfbm.shipped import SHIPPED_NAMES
from cache_node.prefetch import ONLY_SIMULATED, PREFETCHES
from cache_node.settings import CacheSettings
from cache_node.storage.preload import preload
from dashcore.errors import InputError
from dashcore.plugins import label_of, moved_plugin
from dashcore.units import format_duration, format_rate
from origin.media import MediaTitle
from origin.titles import Title
from testbed.backends.real.hosts import Hosts, ProcessSpec
from testbed.deployment import Cost, Move
from testbed.roles import warm_start
from testbed.roles.caching import CachingRole, capacity_bytes
from testbed.roles.foresight import SimulatedForesight

if TYPE_CHECKING:
    from testbed.backends.sim.world import World
    from testbed.scenario.layout import Placing
    from testbed.scenario.links import LinkSection
    from testbed.scenario.schema import ClientSection

_S_PER_MODEL = 1.0


def _lasting_bps(link: "LinkSection") -> float:
    return rate.lasting_bps if (rate := link.model(0).rate) else math.inf


def _channel(link: "LinkSection") -> dict[str, Any]:
    """A link as a Markov chain. One that is not a chain becomes the nearest thing that says nothing of its future."""
    if link.markov:
        return link.markov.model_dump(exclude_none=True)
    model = link.model(0)
    assert model.rate
    if model.steady:
        return {"rates": [format_rate(model.rate.peak_bps)]}
    # Six levels around the mean, which is rounded to a power of two so that like traces share a solved model.
    step_bps = 250_000 * 2.0 ** max(round(math.log2(model.rate.lasting_bps / 3.5 / 250_000)), -4)
    return {"rates": [format_rate(step_bps * level) for level in range(1, 7)]}


def _model(client: "ClientSection", ways: Mapping[str, Sequence["LinkSection"]], titles: Iterable[Title]) -> Any:
    """The options of a policy that `takes_model`. Several links have the slowest's rate, and all their delays."""
    model: dict[str, Any] = {"abr": client.abr, "abr_options": client.abr_options, "buffer": client.buffer}
    for name, links in ways.items():
        model[name] = _channel(min(links, key=_lasting_bps))
        model[f"{name}_rtt"] = format_duration(2 * sum(link.delay for link in links))
    ladders = dict.fromkeys((tuple(each.bitrates_bps), each.segment_s) for each in titles)
    return model | {"expect": [(list(rates), time_s) for rates, time_s in ladders]}


def settings_for(placing: "Placing") -> CacheSettings:
    """Its origin is filled in once the upstream has an address."""
    section, client = placing.cache, placing.client
    settings = section.model_dump(exclude={"kind", "model", "preload"})
    settings |= {f"{policy}_options": section.options_of(policy) for policy in ("eviction", "response", "admission")}
    if PREFETCHES.find(section.prefetch).takes_model:
        ways = {"access": [placing.scenario.access_of(client)], "backhaul": placing.way_up}
        settings["prefetch_options"] = _model(client, ways, placing.titles.values()) | settings["prefetch_options"]
    return CacheSettings(origin="", among_strangers=False, seed=placing.seed, **settings)


@dataclass(frozen=True)
class PolicyRole(CachingRole):
    """A cache that runs our policies."""

    settings: CacheSettings

    @property
    def cost(self) -> Cost:
        models = self.settings.prefetch_options.get("expect", ())
        return Cost(stored_bytes=self.capacity_bytes, solving_s=_S_PER_MODEL * len(models))

    def described(self) -> dict[str, Any]:
        return {"kind": "testbed", "prefetch": label_of(self.settings.prefetch), "capacity": self.settings.capacity}

    def check_clock(self, clock: str, speed: float) -> None:
        if clock != "simulated" and PREFETCHES.find(self.settings.prefetch).foresees:
            raise InputError(ONLY_SIMULATED)

    def logging_decisions(self) -> Self:
        return replace(self, settings=replace(self.settings, logs_decisions=True))

    def with_files(self, move: Move) -> Self:
        changes: dict[str, Any] = {}
        for policy in "prefetch", "eviction", "response", "admission":
            name, options = getattr(self.settings, policy), dict(getattr(self.settings, f"{policy}_options"))
            if name == "lfbm" and options.get("model", "lfbm-lab") not in (None, *SHIPPED_NAMES):
                options["model"] = str(move(Path(options["model"])))
            elif isinstance(options.get("abr"), str):
                options["abr"] = moved_plugin(options["abr"], move)
            changes |= {policy: name and moved_plugin(name, move), f"{policy}_options": options}
        return replace(self, settings=replace(self.settings, **changes))


def simulate_cache(role: CachingRole, settings: CacheSettings, world: "World") -> Cache:
    upstream = world.fetcher(role.host, in_pieces=settings.forwarding == "cut-through")
    foresight = SimulatedForesight(world, role.host) if PREFETCHES.find(settings.prefetch).foresees else None
    settings = replace(settings, origin=f"http://{role.upstream}")
    cache = Cache(settings, world.clock, upstream, world.log_of(role.host), foresight=foresight)
    world.services[role.host] = cache
    world.at_end.append(cache.close)
    return cache


@dataclass(frozen=True)
class CacheRole(PolicyRole):
    """Our cache, with a store of its own."""

    viewers: int
    """How many reach it, also by way of other caches."""
    preloaded: Sequence[tuple[str, Title, Sequence[int]]] = ()
    """Each is a title's folder, the title, and the rungs of it that are stored before time zero."""

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        size_bytes = capacity_bytes(placing.cache.capacity, placing.titles.values())
        settings = replace(settings_for(placing), name=placing.own_name or "testbed", has_parent=placing.depth > 1)
        return cls(
            placing.host, placing.upstream, placing.depth, size_bytes, settings, placing.viewers, placing.preloaded()
        )

    def with_files(self, move: Move) -> Self:
        moved = [
            (folder, replace(title, folder=move(title.folder)) if isinstance(title, MediaTitle) else title, rungs)
            for folder, title, rungs in self.preloaded
        ]
        return replace(super().with_files(move), preloaded=moved)

    def processes(self, hosts: Hosts) -> Iterator[ProcessSpec]:
        cache = asdict(replace(self.settings, origin=hosts.site(self.upstream, self.host)))
        settings = hosts.serving(self.host) | {"clients": self.viewers, "cache": cache}
        settings["preload"] = list(warm_start.objects(self.preloaded))
        yield ProcessSpec(self.host, self.host, "cache_node.process", settings, self.stage)

    def simulate(self, world: "World") -> None:
        cache = simulate_cache(self, self.settings, world)
        preload(warm_start.objects(self.preloaded), cache.store, cache.catalog, real=False)
