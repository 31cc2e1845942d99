"""The systems that meet in the arena: the user's policy, the baselines, and a cache that holds everything."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dashcore.errors import InputError
from dashcore.plugins.names import label_of, plugin_file
from testbed.planning.sweeping.file_paths import anchored_at
from testbed.planning.sweeping.sweep import Sweep
from testbed.scenario.toml_tables import Document

Keys = dict[str, Any]
"""By dotted key, what a system sets."""

NONE = "none"
ALL_STORED = "all stored"
BASELINES: dict[str, Keys] = {
    NONE: {"cache.prefetch": "none"},
    "nor": {"cache.prefetch": "nor", "cache.prefetch_after": "requested"},
    "smart": {
        "cache.prefetch": "smart",
        "cache.prefetch_after": "fetched",
        "cache.demand_first": True,
        "cache.alpha": 0.5,
    },
    "deep": {"cache.prefetch": "deep", "cache.prefetch_options.depth": 64},
    "deep-retry": {"cache.prefetch": "deep", "cache.prefetch_options.depth": 64, "cache.prefetch_options.retry": 0.5},
    "lookahead": {"cache.prefetch": "lookahead"},
}
"""Each has the best setting that `testbed tune` found for it. benchmarks/reference/lookahead.py has the search."""
DESIGN_SEEDS = range(1000)
"""The draws that the baselines have seen. They were tuned on 0 to 181, and `lookahead` was designed on any of these."""
FRESH_SEED = 2000
"""The draws from here on were used neither to make the baselines nor to measure them, which took 1000 to 1519.

It is the default of `testbed arena`."""

_OF_THE_DRAW = ("kind", "capacity", "preload")
"""The keys of `[cache]` that would give a system another cache than the baselines have."""
_AMPLE_CAPACITY = "100GB"


class Entrant(NamedTuple):
    """The system that is set against the others."""

    name: str
    keys: Keys


def entrant_of(policy: str, settings: Sweep) -> Entrant:
    """Returns the system of this policy with the cache's keys of `--set`. A baseline's bare name means that one."""
    if policy in BASELINES and not settings:
        return Entrant(policy, BASELINES[policy])
    for key, values in settings.items():
        table, _, within = key.partition(".")
        if table != "cache" or not within or within.partition(".")[0] in (*_OF_THE_DRAW, "prefetch"):
            raise InputError(
                f"--set {key}: the arena draws the scenarios and names the policy. It takes the cache's other keys, "
                "such as cache.prefetch_options.depth or cache.eviction"
            )
        if len(values) > 1:
            raise InputError(f"--set {key}: give one value. 'testbed tune' on the folder of the draws finds the best")
    sweep = {key: [value] for key, value in BASELINES.get(policy, {"cache.prefetch": policy}).items()} | settings
    keys = {key: values[0] for key, values in anchored_at(sweep, Path.cwd()).items()}
    name = label_of(policy)
    if plugin_file(policy):
        name = name.rpartition(":")[2]
    if name in (*BASELINES, ALL_STORED):
        name += " (yours)"
    return Entrant(name, keys)


def systems_of(scenario: Document, entrant: Entrant) -> dict[str, Mapping[str, Any]]:
    """Returns the `[systems]` table of one draw. A live stream cannot be stored ahead, and so has no such system."""
    systems: dict[str, Mapping[str, Any]] = {**BASELINES, entrant.name: entrant.keys}
    if not scenario["video"].get("live"):
        all_stored = {"cache.prefetch": "none", "cache.preload": "all", "cache.capacity": _AMPLE_CAPACITY}
        for node in scenario["topology"].get("nodes", ()):
            if "cache" in node:
                all_stored[f"topology.nodes.{node['name']}.cache.capacity"] = _AMPLE_CAPACITY
        systems[ALL_STORED] = all_stored
    return systems
