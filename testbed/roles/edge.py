"""A member of an edge group. docs/dsmc.md says how a group works."""

import math
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Self

from cache_node.group.settings import PAGE_BYTES, GroupSettings, Life, Member
from dashcore.errors import InputError
from origin.titles.title import typical_segment_bytes
from testbed.accounting.ledger import Ledger, NodeRecord
from testbed.backends.real.hosts import Hosts, ProcessSpec
from testbed.deployment import Cost
from testbed.roles.cache import PolicyRole, settings_for
from testbed.roles.caching import capacity_bytes

if TYPE_CHECKING:
    from testbed.backends.sim.world import World
    from testbed.scenario.layout import Placing

_SLOTS_PER_SEGMENT = 8
_STORE_PORT = 11211
_S_PER_BYTE = 4e-9
_STATUS_BY_SOURCE = {"aggregator": "nginx; hit", "origin": "nginx; fwd=miss"}
"""For logs that do not hold what the aggregator said."""


@dataclass(frozen=True)
class EdgeRole(PolicyRole):
    """Our cache, with the group's memcached stores in place of its own."""

    free = False
    lives: Sequence[Life]
    group: GroupSettings

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        scenario, options, titles = placing.scenario, placing.node.options, placing.titles.values()
        edges, capacity = scenario.edges, options["capacity"]
        slot_bytes = 2 ** min(max(round(math.log2(typical_segment_bytes(titles) / _SLOTS_PER_SEGMENT)), 12), 18)
        # As in any cache here, a fetch may take for ever, unless the edge is known to lose its way upstream.
        timeout_s = edges.patience if options["is_cut"] else None
        timers = edges.announce, edges.silence, edges.lease, edges.patience, timeout_s
        group = GroupSettings(edges.mode == "distributed", slot_bytes, *timers)
        if (size_bytes := capacity_bytes(capacity, titles)) < 2 * PAGE_BYTES:
            raise InputError(f"cache.capacity: memcached needs 2MiB at least, and {capacity} is less")
        # What an edge lacks comes over the backhaul, so a policy's model has that as its way up.
        settings = settings_for(placing._replace(way_up=[scenario.topology.backhaul]))
        return cls(placing.host, placing.upstream, placing.depth, size_bytes, settings, options["lives"], group)

    @property
    def cost(self) -> Cost:
        return super().cost._replace(s_per_byte=_S_PER_BYTE)

    @property
    def programs(self) -> Sequence[str]:
        return ("memcached",)

    @classmethod
    def all_processes(cls, roles: Sequence[Self], hosts: Hosts) -> Iterator[ProcessSpec]:
        secret = secrets.token_hex()
        addresses = {edge.host: hosts.address(edge.host, edge.upstream) for edge in roles}
        for edge in roles:
            host, everyone = edge.host, hosts.broadcast(edge.host, edge.upstream)
            settings = hosts.serving(host) | {
                "member": Member(host, addresses[host], _STORE_PORT, edge.capacity_bytes),
                "group": asdict(edge.group),
                "lives": edge.lives,
                "cache": asdict(replace(edge.settings, origin=hosts.site(edge.upstream, host))),
                "secret": secret,
                "hear_at": everyone or addresses[host],
                "announce_to": [everyone] if everyone else list(addresses.values()),
            }
            yield ProcessSpec(host, host, "cache_node.group.process", settings, edge.stage)

    @classmethod
    def simulate_all(cls, roles: Sequence[Self], world: "World") -> None:
        from testbed.roles.simulated_group import SimulatedGroup

        world.at_end.append(SimulatedGroup(roles, world).close)

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        """Bytes between edges leave one and reach another, so they count on both sides."""
        fetches = [(node, each) for node in nodes for each in ledger.open_cache(node)["EdgeFetch"]]
        served = {each["version"] for _, each in fetches if each["served"]}
        upstream = [(node, each) for node, each in fetches if each["source"] in _STATUS_BY_SOURCE]
        for node, each in upstream:
            status = each.get("cache_status") or _STATUS_BY_SOURCE[each["source"]]
            ledger.note(node["asks"][0], node["host"], each["size_bytes"], status, demand=not each["prefetch"])
            ledger.wasted_bytes[node["host"]] += each["size_bytes"] * (each["version"] not in served)
            ledger.unused_prefetches += each["prefetch"] and each["version"] not in served
        sent_down = sum(each["size_bytes"] for _, each in upstream)
        between = sum(each["peer_bytes"] for _, each in fetches)
        spared = sum(each["source"] == "aggregator" for _, each in upstream)
        ledger.totals |= {"aggregator_hit_rate": 100 * spared / max(len(upstream), 1), "aggregator_bytes": sent_down}
        ledger.totals |= {"peer_bytes": between, "edge_received_bytes": sent_down + between}
        ledger.at_end.append(lambda: ledger.totals.update(edge_sent_bytes=ledger.sent_bytes(nodes) + between))
