"""Which of a scenario's keys nothing reads, and why. `idle_keys` refuses those that would mislead."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from origin.servers.service import needs_our_server
from testbed.scenario.schema import CacheSection, Scenario, TopologySection
from testbed.scenario.values import Section

_POLICIES = ("prefetch", "eviction", "response", "admission", "preload")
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
    value = getattr(section, name)
    if name == "prefetch":
        return name in section.model_fields_set and value != "none"
    if name == "eviction":
        return name in section.model_fields_set and value != "lru"
    return bool(value != getattr(usual, name))


def _cache_keys(scenario: Scenario, stated_only: bool) -> Iterator[Unused]:
    """Those of `[cache]`, where no cache of ours is there to read them."""
    kinds = {node.role for node in scenario.plan.nodes.values() if node.cache}
    if kinds & {"cache", "edge"}:
        return
    if stock := sorted(kinds - {"router"}):
        reason = f"{stock[0]} takes only a capacity"
    else:
        reason = "the network has no cache"
    way_out = 'use topology.kind = "lan"' if scenario.topology.kind == "direct" else 'use a cache of kind "testbed"'
    for name in CacheSection.model_fields:
        is_read = name == "kind" and scenario.topology.kind != "direct"
        is_read |= name == "capacity" and bool(stock)
        is_stated = _is_changed(scenario.cache, _USUAL_CACHE, name) and getattr(scenario.cache, name) != "none"
        if not is_read and (is_stated or not stated_only):
            misleads = name in _POLICIES or name == "kind"
            yield Unused(f"cache.{name}", reason, way_out, ("kind", "role"), misleads)


def _link_keys(scenario: Scenario, stated_only: bool) -> Iterator[Unused]:
    """The links of `[topology]` that this kind of network lacks. A graph refuses them by itself."""
    kind = scenario.topology.kind
    lacking = {"direct": ["backhaul", "lan", "uplink", "aggregation"], "lan": ["uplink", "aggregation"]}.get(kind, [])
    for name in lacking:
        if _is_changed(scenario.topology, _USUAL_TOPOLOGY, name) or not stated_only:
            other = "lan" if name in ("backhaul", "lan") else "edge-group"
            reason = f"a {kind} topology has no such link"
            yield Unused(f"topology.{name}", reason, f'use topology.kind = "{other}"', ("kind",))
    if kind == "lan" and scenario.cache.kind == "none" and (scenario.topology.lan or not stated_only):
        yield Unused("topology.lan", "that is the cache's link, and there is no cache", "add a cache", ("kind",))


def _client_keys(scenario: Scenario, stated_only: bool) -> Iterator[Unused]:
    """Those that only our own player reads, or only a real one."""
    for client in scenario.clients:
        if client.player == "testbed":
            names, reason, way_out = ["player_options"], "our own player has none", 'use player = "dashjs"'
        else:
            names = ["abr", "abr_options", "buffer", "any_rung", *(["startup"] if not client.command else [])]
            reason, way_out = "a real player does as it likes", "use player_options"
        for name in names:
            if name in client.model_fields_set or not stated_only:
                yield Unused(f"clients.{name}", reason, way_out, ("player",), misleads=False)


def unused_keys(scenario: Scenario, stated_only: bool = True) -> Iterator[Unused]:
    """Yields the keys for which the rest of the scenario leaves no place, on any backend."""
    yield from _cache_keys(scenario, stated_only)
    yield from _link_keys(scenario, stated_only)
    yield from _client_keys(scenario, stated_only)
    titles = [title for client in scenario.clients for title in scenario.titles_of(client)]
    if needs_our_server(titles, scenario.origin.hints) and (scenario.origin.server == "http.server" or not stated_only):
        reason = "only our own server publishes a live title or gives hints"
        yield Unused("origin.server", reason, "use a title on demand with no hints", ("video", "live", "hints"))


def _links_with_queues(scenario: Scenario) -> Iterator[str]:
    """Yields the name of each link that states a queue and carries no flood."""
    floods = [flow for flow in scenario.traffic if flow.protocol == "udp"]
    flooded = [cable.name for flow in floods if (cable := scenario.plan.cable_of(flow))]
    for cable in scenario.plan.layout.cables:
        if cable.section.queue and cable.name not in flooded:
            yield cable.name
    has_flooded_access = len(flooded) < len(floods)
    for client in scenario.clients:
        if scenario.access_of(client).queue and not has_flooded_access:
            yield "access"


def not_simulated(scenario: Scenario) -> Iterator[Unused]:
    """Yields the stated keys that only real packets heed."""
    if scenario.topology.congestion_control != "cubic":
        yield Unused("topology.congestion_control", "the simulator has one model of TCP, which stands for cubic")
    if scenario.origin.server == "http.server":
        yield Unused("origin.server", "the simulator runs no web server")
    for name in _links_with_queues(scenario):
        yield Unused(f"{name}.queue", "the simulator has no queue on a link without a flood")


def notes_on_unused(scenario: Scenario, swept: Collection[str]) -> list[str]:
    """Returns a sentence for each reason for which stated keys are not used. The `swept` ones act in other runs."""
    by_reason: dict[str, dict[str, None]] = {}
    for unused in unused_keys(scenario):
        if unused.key not in swept:
            by_reason.setdefault(unused.reason, {})[unused.key] = None
    return [f"Some runs do not use {', '.join(keys)}: {reason}." for reason, keys in by_reason.items()]
