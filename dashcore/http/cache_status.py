"""Reading Cache-Status (RFC 9211), in which each cache on the way says what it did. The last is nearest the client."""

import re
from functools import lru_cache
from urllib.parse import quote

GROUP = "group"
"""The name under which an edge group's stores speak, just before the edge that asked them."""
READY_HITS = ("hit", "peer", "virtual")
HITS = (*READY_HITS, "prefetching")


def identifier(name: str) -> str:
    """A cache's name as a token where it is one, and otherwise as a string, with what is unsafe percent-encoded."""
    if re.fullmatch(r"[A-Za-z][\w.-]*", name, re.ASCII) and name != GROUP:
        return name
    return f'"{quote(name, safe=" ()/:@+")}"'


def _members(text: str) -> list[list[str]]:
    text = re.sub(r'"(?:[^"\\]|\\.)*"', '""', text)
    return [[each.strip() for each in member.split(";")] for member in text.split(",")]


@lru_cache(maxsize=4096)
def outcome_of(text: str) -> str:
    """hit, peer (a hit at another edge), virtual (another rung was served), prefetching or miss."""
    *earlier, last = _members(text)
    if "hit" not in last[1:] and "detail=prefetch" not in last and earlier and earlier[-1][0] == GROUP:
        last = earlier[-1]
    if "hit" in last[1:]:
        return "peer" if "detail=peer" in last else "virtual" if "detail=virtual" in last else "hit"
    return "prefetching" if "detail=prefetch" in last else "miss"


def spared_upstream(text: str) -> bool:
    """Whether the nearest cache answered without a fetch of this request's own."""
    return not {"hit", "collapsed"}.isdisjoint(_members(text)[-1][1:])
