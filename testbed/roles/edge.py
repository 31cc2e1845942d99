"""The role of an edge: a cache that shares its segments with the others of its group.

docs/papers/dsmc.md says how.
"""

import math
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from cache_node.eviction import EVICTIONS
from cache_node.group.settings import PAGE_BYTES, GroupSettings, Member
from cache_node.prefetch import PREFETCHES
from dashcore.errors import InputError, unknown
from dashcore.plugins.names import label_of
from origin.titles.title import Title, typical_segment_bytes
from testbed.accounting.ledger import Ledger
from testbed.deployment import Cost, Hosts, ProcessSpec
from testbed.folder.run_record import NodeRecord
from testbed.roles import Role
from testbed.roles.cache import PolicyRole, settings_for
from testbed.roles.caching import capacity_bytes
from testbed.roles.fronts import has_front

if TYPE_CHECKING:
    from testbed.backends.sim.world import World
    from testbed.scenario.layout import Node, Placing
    from testbed.scenario.schema import Scenario

# A store's slots are a power of two in size, about an eighth of a typical segment. These three are our choice.
_SLOTS_PER_SEGMENT = 8
_MIN_SLOT_BYTES = 2**12
_MAX_SLOT_BYTES = 2**18
_STORE_PORT = 11211
"""memcached's usual port."""
_S_PER_BYTE = 4e-9
"""Our rough figure for the processor time that passing through a store adds."""
_STATUS_BY_SOURCE = {"aggregator": "nginx; hit", "origin": "nginx; fwd=miss"}
"""The sources of an `EdgeFetch` that lie upstream, each with a Cache-Status for logs that do not hold one."""


class EdgeOptions(NamedTuple):
    """The options of an edge's node. A user may write `group`; the rest come from the kind `edge-group`."""

    group: str = ""
    capacity: str | None = None
    """Replaces that of the node's cache table."""
    is_cut: bool = False
    """Whether its way upstream goes down at some time."""
    behind_aggregator: bool = False
    """Whether it is on one switch with its whole group and the aggregator."""


def _slot_bytes(titles: Iterable[Title]) -> int:
    nearest: int = 2 ** round(math.log2(typical_segment_bytes(titles) / _SLOTS_PER_SEGMENT))
    return min(max(nearest, _MIN_SLOT_BYTES), _MAX_SLOT_BYTES)


@dataclass(frozen=True)
class EdgeRole(PolicyRole):
    """Our cache, with its group's stores in place of its own."""

    forms_groups = True
    group: GroupSettings
    group_name: str
    peers: Sequence[str]
    """The other members, if it reaches them through routers."""
    on_one_switch: bool
    """Whether a broadcast reaches all other members."""

    @classmethod
    def check_options(cls, options: Mapping[str, Any]) -> None:
        for key, value in options.items():
            if key != "group":
                raise InputError(f"role_options: {unknown('key', key, ['group'])}")
            if not isinstance(value, str):
                raise InputError(f"role_options.group: give the group's name in quotes, not {value!r}")

    @classmethod
    def check_node(cls, node: "Node", above: Sequence[type[Role]]) -> None:
        cache = node.cache
        assert cache
        if cache.kind != "testbed":
            raise InputError('cache.kind: the edges of a group are of the kind "testbed"')
        if cache.response != "exact":
            raise InputError('cache.response: an edge cannot see which other rungs its group holds; use "exact"')
        if cache.preload:
            raise InputError("cache.preload: the stores of an edge group start empty, and take no preload")
        if cache.flush_on_new_session:
            raise InputError("cache.flush_on_new_session: an edge cannot empty the group's stores")
        # Within one group, the upper edge would wait for ever for the lock that the lower one holds.
        if any(issubclass(role, EdgeRole) for role in above):
            raise InputError(f"the node {node.name!r}: an edge cannot fetch through another; give it another parent")

    @classmethod
    def check_live(cls, title: Title) -> None:
        if title.publishing.chunk_s:
            raise InputError(
                'the stores of an edge group hold only whole segments; leave chunk out, or use kind = "graph" '
                "with plain caches"
            )

    @classmethod
    def group_of(cls, node: "Node", scenario: "Scenario") -> str | None:
        if scenario.edges.mode != "distributed":
            return None
        return EdgeOptions(**node.options).group

    @classmethod
    def place(cls, placing: "Placing") -> Self:
        options = EdgeOptions(**placing.node.options)
        edges = placing.scenario.edges
        titles = placing.titles.values()
        group = GroupSettings(
            distributed=edges.mode == "distributed",
            slot_bytes=_slot_bytes(titles),
            announce_s=edges.announce,
            silence_s=edges.silence,
            lease_s=edges.lease,
            patience_s=edges.patience,
            # As in any cache here, a fetch may take for ever, unless the edge is known to lose its way upstream.
            upstream_timeout_s=edges.patience if options.is_cut else None,
        )
        capacity = options.capacity or placing.cache.capacity
        size_bytes = capacity_bytes(capacity, titles)
        if size_bytes < 2 * PAGE_BYTES:
            raise InputError(f"cache.capacity: memcached needs 2MiB at least, and {capacity} is less")
        if options.behind_aggregator:
            # What an edge lacks comes over the backhaul, so a policy's model has that as its way up.
            settings = settings_for(placing._replace(way_up=[placing.scenario.topology.backhaul]))
        else:
            settings = replace(settings_for(placing), name=placing.node.name, has_parent=placing.depth > 1)
        return cls(
            host=placing.host,
            upstream=placing.upstream,
            depth=placing.depth,
            capacity_bytes=size_bytes,
            settings=settings,
            lives=placing.node.lives,
            group=group,
            group_name=options.group,
            peers=placing.peers,
            on_one_switch=options.behind_aggregator,
        )

    @property
    def asks(self) -> Sequence[str]:
        return (self.upstream, *self.peers)

    @property
    def cost(self) -> Cost:
        return super().cost._replace(s_per_byte=_S_PER_BYTE)

    @property
    def programs(self) -> Sequence[str]:
        return ("memcached",)

    @property
    def needs_policy_store(self) -> bool:
        """Whether it asks for another store than memcached, which admits all and evicts by LRU.

        A cache table that names no eviction has the one that its prefetch policy asks for. memcached serves then too.
        """
        settings = self.settings
        asked_for = EVICTIONS.asked_for(PREFETCHES.find(settings.prefetch), settings.prefetch, "eviction")
        usual_evictions = ("lru", asked_for)
        return settings.admission != "all" or settings.eviction not in usual_evictions

    def check_clock(self, clock: str, speed: float) -> None:
        super().check_clock(clock, speed)
        if clock != "simulated" and self.needs_policy_store:
            key = "eviction" if self.settings.admission == "all" else "admission"
            raise InputError(
                f"cache.{key}: on real packets an edge's store is memcached, which admits all and evicts by LRU, so "
                f"it cannot run {label_of(getattr(self.settings, key))}; use --backend sim, or leave the key out"
            )

    @classmethod
    def _groups(cls, roles: Sequence[Self]) -> list[list[Self]]:
        groups: dict[str, list[Self]] = {}
        for edge in roles:
            groups.setdefault(edge.group_name, []).append(edge)
        return list(groups.values())

    @classmethod
    def all_processes(cls, roles: Sequence[Self], hosts: Hosts) -> Iterator[ProcessSpec]:
        for members in cls._groups(roles):
            secret = secrets.token_hex()
            addresses = {edge.host: hosts.address(edge.host, edge.upstream) for edge in members}
            for edge in members:
                yield edge._process(hosts, addresses, secret)

    def _process(self, hosts: Hosts, addresses: Mapping[str, str], secret: str) -> ProcessSpec:
        """Returns this edge's process. `addresses` are those of its group's stores, by host."""
        own_address = addresses[self.host]
        broadcast = hosts.broadcast(self.host, self.upstream) if self.on_one_switch else None
        settings = self.serving(hosts) | {
            "member": Member(self.host, own_address, _STORE_PORT, self.capacity_bytes),
            "group": asdict(self.group),
            "cache": asdict(replace(self.settings, origin=hosts.site(self.upstream, self.host))),
            "secret": secret,
            "has_front": has_front(self.host, hosts),
            "hear_at": broadcast or own_address,
            "announce_to": [broadcast] if broadcast else list(addresses.values()),
        }
        return ProcessSpec(self.host, self.host, "cache_node.group.process", settings, self.stage)

    @classmethod
    def simulate_all(cls, roles: Sequence[Self], world: "World") -> None:
        # This loads the simulator and the hash ring, which every other use of the role can do without.
        from testbed.roles.simulated_group import SimulatedGroup

        for members in cls._groups(roles):
            world.at_end.append(SimulatedGroup(members, world).close)

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        """Enters what the edges fetched. Bytes between edges leave one and reach another, and count for both."""
        fetches = []
        for node in nodes:
            fetches += [(node, fetch) for fetch in ledger.open_cache(node)["EdgeFetch"]]
        served_versions = {fetch["version"] for _, fetch in fetches if fetch["served"]}

        peer_bytes = 0
        upstream_bytes = 0
        upstream_fetches = 0
        upstream_hits = 0
        for node, fetch in fetches:
            peer_bytes += fetch["peer_bytes"]
            if fetch["source"] not in _STATUS_BY_SOURCE:
                continue
            upstream_bytes += fetch["size_bytes"]
            upstream_fetches += 1
            if fetch["source"] != "origin":
                upstream_hits += 1
            status = fetch.get("cache_status") or _STATUS_BY_SOURCE[fetch["source"]]
            ledger.note(node["asks"][0], node["host"], fetch["size_bytes"], status, demand=not fetch["prefetch"])
            if fetch["version"] not in served_versions:
                ledger.wasted_bytes[node["host"]] += fetch["size_bytes"]
                if fetch["prefetch"]:
                    ledger.unused_prefetches += 1

        ledger.totals["aggregator_hit_rate"] = 100 * upstream_hits / max(upstream_fetches, 1)
        ledger.totals["aggregator_bytes"] = upstream_bytes
        ledger.totals["peer_bytes"] = peer_bytes
        ledger.totals["edge_received_bytes"] = upstream_bytes + peer_bytes

        def add_sent_bytes() -> None:
            ledger.totals["edge_sent_bytes"] = ledger.sent_bytes(nodes) + peer_bytes

        # What the edges sent is known only once the viewers have been accounted for.
        ledger.at_end.append(add_sent_bytes)
