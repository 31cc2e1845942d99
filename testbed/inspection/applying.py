"""Takes out of a resolved scenario the keys that nothing in it would read."""

from collections.abc import Iterator, Sequence
from typing import Any

from testbed.planning.checked import CheckedScenario
from testbed.planning.deploying.unused import unused_keys
from testbed.planning.kinds import KINDS
from testbed.roles.caching import CachingRole

_NEEDS = {
    "trace_offset": ("trace",),
    "trace_units": ("trace", "traces"),
    "trace_column": ("trace", "traces"),
    "trace_rows": ("trace", "traces"),
    "least_mean": ("trace", "traces"),
    "most_mean": ("trace", "traces"),
    "floor": ("trace", "traces", "markov"),
    "file_units": ("file",),
}
"""The keys that act only beside one of some others in the same table."""
_KEYS_OF_ROUTING = ("topology.routing", "clients.at", "clients.server")
_KEYS_OF_OUR_PLAYER = ("watch", "seeks", "patience", "announce", "knows_sizes", "latency", "catch_up", "init_segments")


def _forms_groups(scenario: CheckedScenario) -> bool:
    return any(issubclass(role, CachingRole) and role.forms_groups for role in scenario.plan.roles.values())


def _idle_keys(scenario: CheckedScenario) -> Iterator[str]:
    """Yields dotted keys. One of a single entry of `[[clients]]` has that entry's number."""
    for unused in unused_keys(scenario, stated_only=False):
        if not unused.key.startswith("clients."):
            yield unused.key
    own = KINDS.find(scenario.topology.kind).keys
    of_other_kinds = [key for name in KINDS.built_in for key in KINDS.find(name).keys if key not in own]
    yield from of_other_kinds
    if not scenario.plan.routed:
        yield from _KEYS_OF_ROUTING
    if not _forms_groups(scenario):
        yield from ("edges", "topology.uplink", "topology.aggregation")
    if "topology.links" in own:
        yield from ("topology.backhaul", "topology.lan", "topology.uplink", "topology.aggregation")

    for number, client in enumerate(scenario.clients, 1):
        alone = scenario.model_copy(update={"clients": [client]})
        names = [each.key for each in unused_keys(alone, stated_only=False) if each.key.startswith("clients.")]
        if client.player != "testbed":
            names += [f"clients.{name}" for name in _KEYS_OF_OUR_PLAYER]
        yield from (name.replace("clients.", f"clients.{number}.") for name in names)


def _keys_with_values(value: Any, key: str = "") -> Iterator[str]:
    """Yields the dotted key of each single value in a table. A list's entries go by their numbers."""
    if isinstance(value, list):
        value = dict(enumerate(value, 1))
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _keys_with_values(each, f"{key}{name}.")
    elif value is not None:
        yield key.removesuffix(".")


def _without(value: Any, key: str, idle: set[str], written: set[str]) -> Any:
    if isinstance(value, list):
        return [_without(each, f"{key}{number}.", idle, written) for number, each in enumerate(value, 1)]
    if not isinstance(value, dict) or key.endswith("_options."):
        return value
    unnumbered = "".join(f"{part}." for part in key.split(".") if part and not part.isdecimal())
    kept = {}
    for name, each in value.items():
        lacks_partner = name in _NEEDS and not any(value.get(partner) for partner in _NEEDS[name])
        # A value that the user gave may act on a trace that a sweep or another table brings.
        if lacks_partner and each in (None, "0s") and key + name not in written:
            continue
        if key + name not in idle and unnumbered + name not in idle:
            kept[name] = _without(each, f"{key}{name}.", idle, written)
    return kept


def applying_keys(scenario: CheckedScenario, variants: Sequence[CheckedScenario]) -> dict[str, Any]:
    """Returns the resolved scenario with those keys that apply to it, or to any variant that its sweep makes."""
    idle = set(_idle_keys(scenario))
    for variant in variants:
        idle.intersection_update(_idle_keys(variant))
    written = set(_keys_with_values(scenario.model_dump(exclude_unset=True)))
    resolved: dict[str, Any] = _without(scenario.model_dump(), "", idle, written)
    return resolved
