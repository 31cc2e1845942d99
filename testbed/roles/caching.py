"""What the roles of all caches share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dashcore.units import parse_capacity
from origin.titles.title import Title
from testbed.accounting.ledger import Ledger, NodeRecord
from testbed.roles import Role


def capacity_bytes(capacity: str, titles: Iterable[Title]) -> int:
    """For a store that cannot count segments, each is one of the top rung."""
    amount, in_segments = parse_capacity(capacity)
    return round(amount * (max(title.bitrates_bps[-1] * title.segment_s / 8 for title in titles) if in_segments else 1))


@dataclass(frozen=True)
class CachingRole(Role):
    """A server that asks its upstream for what it lacks."""

    serves = has_upstream = True
    upstream: str
    depth: int
    """1 if its upstream is an origin, and one more for each cache between."""
    capacity_bytes: int

    @property
    def asks(self) -> Sequence[str]:
        return (self.upstream,)

    @property
    def stage(self) -> int:
        """It starts after its upstream."""
        return 1 + self.depth

    @classmethod
    def account(cls, nodes: list[NodeRecord], ledger: Ledger) -> None:
        for node in nodes:
            events = ledger.open_cache(node)
            used = {each["fetch"] for each in events["PrefetchUsed"]}
            for each in [each for each in events["FetchEnded"] if each["media"]]:
                size_bytes, status = each["size_bytes"], each.get("cache_status", "")
                ledger.note(node["asks"][0], node["host"], size_bytes, status, demand=not each["prefetch"])
                # A child's prefetch that is never used counts as wasted at the child alone.
                if each["prefetch"] and not each.get("for_child") and each["fetch"] not in used:
                    ledger.wasted_bytes[node["host"]] += size_bytes
                    ledger.unused_prefetches += 1
