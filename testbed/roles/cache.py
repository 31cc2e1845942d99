"""Our own cache."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cache_node.cache import Cache
from cache_node.lfbm.shipped import SHIPPED_NAMES
from cache_node.prefetch import ONLY_SIMULATED, PREFETCHES, UNREAD_KEYS
from cache_node.settings import CacheSettings
from cache_node.storage.preload import preload
from dashcore.errors import InputError
from dashcore.plugins.finding import label_of, moved_plugin
from origin.titles.media import MediaTitle
from origin.titles.title import Title
from testbed.backends.real.hosts import Hosts, ProcessSpec
from testbed.deployment import Cost, Move
from testbed.roles import warm_start
from testbed.roles.caching import CachingRole, capacity_bytes
from testbed.roles.oracle import SimulatedForesight
from testbed.roles.viewer_models import viewer_models

if TYPE_CHECKING:
    from testbed.backends.sim.world import World
    from testbed.scenario.layout import Placing

_S_PER_MODEL = 1.0


def settings_for(placing: "Placing") -> CacheSettings:
    """Its origin is filled in once the upstream has an address."""
    section = placing.cache
    models = viewer_models(placing)
    settings = section.model_dump(exclude={"kind", "model", "preload", *UNREAD_KEYS.get(section.prefetch, ())})
    settings |= {f"{policy}_options": section.options_of(policy) for policy in ("eviction", "response", "admission")}
    if PREFETCHES.find(section.prefetch).takes_model:
        ladders = dict.fromkeys((tuple(each.bitrates_bps), each.segment_s) for each in placing.titles.values())
        expected = {"expect": [(list(rates), time_s) for rates, time_s in ladders]}
        settings["prefetch_options"] = {**models[0][0], **expected, **settings["prefetch_options"]}
    return CacheSettings(origin="", among_strangers=False, seed=placing.seed, viewer_models=models, **settings)


@dataclass(frozen=True)
class PolicyRole(CachingRole):
    """A cache that runs our policies."""

    settings: CacheSettings

    @property
    def cost(self) -> Cost:
        models = len(self.settings.prefetch_options.get("expect", ())) * len(self.settings.viewer_models)
        return Cost(stored_bytes=self.capacity_bytes, solving_s=_S_PER_MODEL * models)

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
        # Only a policy that models the links runs the viewers' ABRs, and so needs their files.
        changes["viewer_models"] = [
            ({**model, "abr": moved_plugin(model["abr"], move)} if "access" in model else model, ids)
            for model, ids in self.settings.viewer_models
        ]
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
