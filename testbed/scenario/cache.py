"""The `[cache]` table, and how a node's own cache table overrules it.

Stock nginx, Varnish and Apache Traffic Server serve as baselines on real packets. They take only `capacity`, `config`
and `files`, and a capacity in segments becomes the bytes of so many at the top rung's bitrate. They ignore a player's
report (CMCD) in a URL's query, so that viewers still share what is stored. A request that waits for another's fetch
counts as a miss, as in our cache. Under `sudo`, Varnish and Traffic Server are installed from Debian's packages when
they are first used.

With a `config` of yours, each is measured like any [command](how-to/run-your-own-program.md): its hits come from its
headers, and what it fetches is not known. Varnish and Traffic Server then go in real time.

- nginx enforces its capacity only every few seconds, and stores a whole file when it is asked for a range. A request
  that waits for another's fetch looks again every half second. In a run that is sped up, libfaketime speeds up its
  clock too.
- Varnish keeps its store in memory, and also fetches whole files. Its clock cannot be sped up, so a run with a live
  stream goes in real time.
- Traffic Server's store is a file that is overwritten in a circle, and it does not store a range that misses. Its clock
  cannot be sped up either.
"""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from cache_node.admission import ADMISSIONS
from cache_node.eviction import EVICTIONS
from cache_node.lfbm.shipped import SHIPPED_NAMES
from cache_node.prefetch import PREFETCHES
from cache_node.response import RESPONSES
from dashcore.text import naming
from testbed.scenario.preloading import Preload
from testbed.scenario.programs import PROGRAM_KEYS, ProgramSection
from testbed.scenario.values import Capacity, Options, Plugin, locate

POLICY_KEYS = ("prefetch", "eviction", "response", "admission")


def _locate_model(name: str, info: ValidationInfo) -> str:
    if name in SHIPPED_NAMES:
        return name
    return locate(name, info)


class CacheSection(ProgramSection):
    """The table `[cache]` describes the cache. Where there are several it holds for each, and a [node](#nodes) can
    overrule it."""

    kind: str = "testbed"
    """Our cache, [someone else's](#other-peoples-caches), or [a command of yours](#programs). With `"none"` there is no
    cache, and all viewers still share the backhaul."""
    prefetch: Plugin = "smart"
    """The [prefetch policy](algorithms.md#prefetch-policies), which chooses what to fetch before a viewer asks for
    it."""
    prefetch_options: Options = {}
    """The prefetch policy's arguments."""
    eviction: Plugin | None = None
    """The [eviction policy](algorithms.md#eviction-policies), which chooses what leaves a full store. Left out, it is
    the one that the prefetch policy asks for, which for most is `"lru"`."""
    eviction_options: Options = {}
    """The eviction policy's arguments."""
    response: Plugin = "exact"
    """The [response policy](algorithms.md#response-policies), which may answer a request with another rung that is
    stored. Only the cache that a viewer asks does so."""
    response_options: Options = {}
    """The response policy's arguments."""
    admission: Plugin = "all"
    """The [admission policy](algorithms.md#admission-policies), which decides whether a fetched segment is stored."""
    admission_options: Options = {}
    """The admission policy's arguments."""
    preload: Preload = []
    """What is stored before time zero. One table needs no list, and `"all"` stores everything."""
    join_prefetch: bool = True
    """Whether a request waits for a running prefetch of its segment. With `false` that prefetch is cancelled, and the
    request is a miss."""
    model: Annotated[str, AfterValidator(_locate_model)] | None = None
    """The trained model of the [`lfbm` policies](papers/lfbm.md): a file, or the shipped `"lfbm-lab"` or
    `"lfbm-placed"`. Left out, it is the shipped `lfbm-lab`."""
    capacity: Capacity = "1GB"
    """How much the store holds. Manifests and init segments take no room in it. In the replay of a request log, a count
    of segments counts objects."""
    alpha: float = Field(0.9, ge=0, le=1)
    """How much a viewer's newest report weighs in the cache's forecast of their throughput, which is smoothed
    exponentially. The policy `smart-trend` has its own."""
    forwarding: Literal["store-and-forward", "cut-through"] = "cut-through"
    """With `"cut-through"`, the bytes of a miss go on to the viewer as they arrive. With `"store-and-forward"`, the
    cache first fetches the whole segment."""
    prefetch_after: Literal["sent", "fetched", "requested"] = "sent"
    """When the prefetch policy plans: once the viewer has acknowledged the response (`"sent"`), once the cache has it
    (`"fetched"`), or as the request arrives (`"requested"`). With the last and `demand_first`, a prefetch is opened
    during a miss, and held until the link is free."""
    demand_first: bool = False
    """Whether prefetches take turns, and pause while the cache fetches what a viewer is waiting for. Some policies,
    such as `jit`, `deep` and `lookahead`, always work so."""
    flush_on_new_session: bool = False
    """Whether the store is emptied each time a new viewer starts."""

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, given: Any) -> Any:
        """Opens a scenario of release 0.2, whose `lookahead` paced hits unless an option said otherwise."""
        match given:
            case {"prefetch": "lookahead" | "ideal", "prefetch_options": {"pacing": _, **others}}:
                return given | {"prefetch_options": others}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        with naming("prefetch"):
            policy = PREFETCHES.create(self.prefetch, self.prefetch_options)
        with naming("eviction"):
            eviction = self.eviction or EVICTIONS.asked_for(policy, self.prefetch, "eviction")
            # The section is frozen, and the resolved scenario is to name the policy.
            object.__setattr__(self, "eviction", eviction)
            EVICTIONS.create(eviction, self.options_of("eviction"))
        with naming("response"):
            RESPONSES.create(self.response, self.options_of("response"))
        with naming("admission"):
            ADMISSIONS.create(self.admission, self.options_of("admission"))
        return self

    def options_of(self, policy_key: str) -> Options:
        """Returns the options of the policy under this key, with `model` added for an lfbm policy."""
        options: Options = getattr(self, f"{policy_key}_options")
        if self.model and getattr(self, policy_key) == "lfbm":
            return {"model": self.model, **options}
        return options

    def check_ladder(self, bitrates_bps: Sequence[int]) -> None:
        """Raises InputError if one of the policies cannot work with this ladder."""
        EVICTIONS.create(self.eviction or "lru", self.options_of("eviction")).check(bitrates_bps)
        RESPONSES.create(self.response, self.options_of("response")).check(bitrates_bps)
        ADMISSIONS.create(self.admission, self.options_of("admission")).check(bitrates_bps)


def overruled(common: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Returns the keys of `[cache]` with a node's own on top. A policy or a kind takes no keys of another."""
    merged = dict(common)
    for key in POLICY_KEYS:
        if key in own and own[key] != common.get(key):
            merged.pop(f"{key}_options", None)
    if own.get("kind", common.get("kind")) != common.get("kind"):
        for key in PROGRAM_KEYS:
            merged.pop(key, None)
    return merged | own
