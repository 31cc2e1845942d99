"""Which of a scenario's keys nothing reads, and why. `idle_keys` refuses those that would mislead."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from origin.servers.service import needs_our_server
from testbed.planning.checked import CheckedScenario
from testbed.planning.kinds import KINDS
from testbed.roles.command import CommandProxyRole
from testbed.roles.program import Program
from testbed.scenario.cache import POLICY_KEYS, CacheSection
from testbed.scenario.programs import PROGRAM_KEYS
from testbed.scenario.topology import TopologySection
from testbed.scenario.values import Section

_MISLEADING_CACHE_KEYS = (*POLICY_KEYS, "preload", "kind")
_USUAL_CACHE = CacheSection()
_USUAL_TOPOLOGY = TopologySection()


class Unused(NamedTuple):
    """A key that does nothing in a scenario."""

    key: str
    reason: str
    way_out: str = ""
    """What would make it act."""
    because_of: Sequence[str] = ()
    """The keys that leave no place for it."""
    misleads: bool = True
    """Whether a reader would take the results for those of what it names. That is so for a policy or a link."""


def _is_changed(section: Section, usual: Section, name: str) -> bool:
    """Tells whether a key asks for something. Stating no prefetching or LRU does not, as any cache has those."""
    value = getattr(section, name)
    if name == "prefetch":
        return name in section.model_fields_set and value != "none"
    if name == "eviction":
        return name in section.model_fields_set and value != "lru"
    return bool(value != getattr(usual, name))


def _cache_keys(scenario: CheckedScenario, stated_only: bool) -> Iterator[Unused]:
    """Yields the keys of `[cache]`, if no cache of ours is there to read them."""
    plan = scenario.plan
    if plan.nodes_with_policies():
        return
    other_caches = sorted(node.role for node in plan.nodes.values() if node.cache and plan.roles[node.name].serves)
    read = set(PROGRAM_KEYS)  # `_program_keys` sees to these.
    reason = "the network has no cache"
    if other_caches:
        read.add("capacity")
        reason = f"{other_caches[0]} takes only a capacity"
    way_out = 'use topology.kind = "lan"'
    if KINDS.find(scenario.topology.kind).reads_cache_kind:
        read.add("kind")
        way_out = 'use a cache of kind "testbed"'
    for name in CacheSection.model_fields:
        is_stated = _is_changed(scenario.cache, _USUAL_CACHE, name) and getattr(scenario.cache, name) != "none"
        if name not in read and (is_stated or not stated_only):
            misleads = name in _MISLEADING_CACHE_KEYS
            yield Unused(f"cache.{name}", reason, way_out, because_of=("kind", "role"), misleads=misleads)


def _node_cache_keys(scenario: CheckedScenario) -> Iterator[Unused]:
    """Yields what a node's own cache table asks of someone else's cache, beyond its capacity."""
    for name, role in scenario.plan.caching_roles.items():
        node = scenario.plan.nodes[name]
        if not node.cache or not role.serves or role.runs_policies:
            continue
        for key in CacheSection.model_fields:
            is_read = key in ("kind", "capacity", *PROGRAM_KEYS)
            is_own = getattr(node.cache, key) != getattr(scenario.cache, key)
            if not is_read and is_own and _is_changed(node.cache, _USUAL_CACHE, key):
                reason = f"{node.role} takes only a capacity"
                yield Unused(f"topology.nodes.{name}.cache.{key}", reason, 'use role = "cache"', misleads=False)


def _program_keys(scenario: CheckedScenario) -> Iterator[Unused]:
    """Yields the stated keys of a cache table that are for someone else's program, if none runs by that table."""
    nodes = scenario.plan.nodes.values()
    own_tables = [node.cache for node in scenario.topology.nodes if node.cache]
    for key in PROGRAM_KEYS:
        read = [getattr(node.program, key) for node in nodes if node.program]
        stated = [getattr(cache, key) for cache in (scenario.cache, *own_tables)]
        if any(value and value not in read for value in stated):
            reason = "no cache runs a program by it"
            yield Unused(f"cache.{key}", reason, 'use kind = "command"', because_of=("kind", "role"))


def _capacity_key(scenario: CheckedScenario, stated_only: bool) -> Iterator[Unused]:
    """Yields `cache.capacity`, if every cache is a program that is not told it."""
    plan = scenario.plan
    if not plan.caching_roles or (stated_only and scenario.cache.capacity == _USUAL_CACHE.capacity):
        return
    for name, role in plan.caching_roles.items():
        if not issubclass(role, CommandProxyRole) or role.reads_capacity(Program.of(plan.nodes[name].program)):
            return
    way_out = "write {capacity} in its command or its config"
    yield Unused("cache.capacity", "the program is not told it", way_out, because_of=("kind", "role"), misleads=False)


def _link_keys(scenario: CheckedScenario, stated_only: bool) -> Iterator[Unused]:
    """Yields the links of `[topology]` that this kind of network lacks. A graph refuses them by itself."""
    kind = scenario.topology.kind
    for name, other_kind in KINDS.find(kind).lacks_links.items():
        if _is_changed(scenario.topology, _USUAL_TOPOLOGY, name) or not stated_only:
            reason = f"a {kind} topology has no such link"
            yield Unused(f"topology.{name}", reason, f'use topology.kind = "{other_kind}"', because_of=("kind",))
    if kind == "lan" and scenario.cache.kind == "none" and (scenario.topology.lan or not stated_only):
        reason = "that is the cache's link, and there is no cache"
        yield Unused("topology.lan", reason, "add a cache", because_of=("kind",))


def _client_keys(scenario: CheckedScenario, stated_only: bool) -> Iterator[Unused]:
    """Yields the keys that only our own player reads, or only a real one, of the clients that have the other."""
    for client in scenario.clients:
        if client.player == "testbed":
            names = ["player_options"]
            reason = "our own player has none"
            way_out = 'use player = "dashjs"'
        else:
            names = ["abr", "abr_options", "buffer", "any_rung"]
            if not client.command:
                names.append("startup")
            reason = "a real player does as it likes"
            way_out = "use player_options"
        for name in names:
            if name in client.model_fields_set or not stated_only:
                yield Unused(f"clients.{name}", reason, way_out, because_of=("player",), misleads=False)


def _control_keys(scenario: CheckedScenario) -> Iterator[Unused]:
    """Yields the congestion control of each node that sends nothing. What it forwards keeps its sender's."""
    for name, node in scenario.plan.nodes.items():
        if node.congestion_control and scenario.plan.roles[name].runs_nothing:
            reason = f"{name!r} only forwards packets"
            way_out = "name it on the server or on the flow that sends them"
            yield Unused("topology.nodes.congestion_control", reason, way_out, because_of=("kind", "role"))


def unused_keys(scenario: CheckedScenario, stated_only: bool = True) -> Iterator[Unused]:
    """Yields the keys for which the rest of the scenario leaves no place, on any backend."""
    yield from _cache_keys(scenario, stated_only)
    yield from _node_cache_keys(scenario)
    yield from _program_keys(scenario)
    yield from _capacity_key(scenario, stated_only)
    yield from _link_keys(scenario, stated_only)
    yield from _client_keys(scenario, stated_only)
    yield from _control_keys(scenario)
    titles = [title for client in scenario.clients for title in scenario.titles_of(client)]
    if needs_our_server(titles, scenario.origin.hints) and (scenario.origin.server == "http.server" or not stated_only):
        reason = "only our own server publishes a live title or gives hints"
        yield Unused("origin.server", reason, "use a title on demand with no hints", ("video", "live", "hints"))


def not_simulated(scenario: CheckedScenario) -> Iterator[Unused]:
    """Yields the stated keys that only real packets heed."""
    tables_by_key: dict[str, Sequence[Any]] = {
        "topology": [scenario.topology],
        "origin": [scenario.origin],
        "topology.nodes": scenario.topology.nodes,
        "traffic": scenario.traffic,
    }
    for key, tables in tables_by_key.items():
        if any(table.congestion_control not in (None, "cubic") for table in tables):
            yield Unused(f"{key}.congestion_control", "the simulator has one model of TCP, which stands for cubic")
    if scenario.origin.server == "http.server":
        yield Unused("origin.server", "the simulator runs no web server")


def notes_on_unused(scenario: CheckedScenario, swept: Collection[str]) -> list[str]:
    """Returns a sentence for each reason for which stated keys are not used. The `swept` ones act in other runs."""
    by_reason: dict[str, dict[str, None]] = {}
    for unused in unused_keys(scenario):
        if unused.key not in swept:
            by_reason.setdefault(unused.reason, {})[unused.key] = None
    return [f"Some runs do not use {', '.join(keys)}: {reason}." for reason, keys in by_reason.items()]
