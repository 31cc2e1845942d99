"""Reads Cache-Status (RFC 9211), in which each cache on the way says what it did. The last is nearest the client.

The header is a structured list, such as `cdn; hit, testbed; fwd=uri-miss; stored`.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, cast
from urllib.parse import quote

GROUP = "group"
"""The name under which an edge group's stores speak, just before the edge that asked them."""
READY_HITS = ("hit", "peer", "virtual")
"""The outcomes in which the object was in a store when it was asked for."""
HITS = (*READY_HITS, "prefetching")
"""Those, and the outcome in which a prefetch of it was under way."""

_MAX_MEMBERS = 8
"""How many members are read, from the end. It is our bound on the work that a broken header can cause."""


class _CacheReport(NamedTuple):
    """What one cache says it did."""

    is_group: bool
    parameters: Mapping[str, object]

    def outcome(self) -> str:
        detail = self.parameters.get("detail")
        if self.parameters.get("hit") is True:
            return str(detail) if detail in ("peer", "virtual") else "hit"
        return "prefetching" if detail == "prefetch" else "miss"


def identifier(name: str) -> str:
    """Writes a cache's name as a token if it is one, and otherwise as a string with what is unsafe percent-encoded."""
    if re.fullmatch(r"[A-Za-z][\w.-]*", name, re.ASCII) and name != GROUP:
        return name
    return f'"{quote(name, safe=" ()/:@+")}"'


def _reports(text: str) -> list[_CacheReport]:
    """Parses the longest end of the header that is well formed.

    A cache appends to whatever came from upstream. A malformed member there must not turn its hit into a miss.
    """
    # Imported here to spare start-up time: most nodes only write this header.
    import http_sf

    pieces = text.split(",")[-_MAX_MEMBERS:]
    for start in range(len(pieces)):
        end_of_header = ",".join(pieces[start:]).strip()
        try:
            members = http_sf.parse(end_of_header.encode("ascii", "replace"), tltype="list")
        except http_sf.StructuredFieldError:
            continue
        # A node that a user has named "group" is written as a string, and not as a token.
        return [
            _CacheReport(is_group=isinstance(name, http_sf.Token) and name == GROUP, parameters=parameters)
            for name, parameters in cast(list[tuple[object, Mapping[str, object]]], members)
        ]
    return []


@lru_cache(maxsize=4096)
def outcome_of(text: str) -> str:
    """Returns hit, peer (a hit at another edge), virtual (another rung was served), prefetching or miss."""
    reports = _reports(text)
    if not reports:
        return "miss"
    outcome = reports[-1].outcome()
    # An edge keeps its segments in the group, so after a miss of its own it is the group's answer that counts.
    if outcome == "miss" and len(reports) > 1 and reports[-2].is_group:
        return reports[-2].outcome()
    return outcome


@lru_cache(maxsize=4096)
def spared_upstream(text: str) -> bool:
    """Tells whether the nearest cache answered without a fetch of this request's own."""
    reports = _reports(text)
    if not reports:
        return False
    nearest = reports[-1].parameters
    return nearest.get("hit") is True or nearest.get("collapsed") is True
