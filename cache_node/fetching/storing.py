"""What a response's head says of whether the cache can use it, store it and share it. Pure functions."""

from cache_node.entry import Entry, Key
from cache_node.http import freshness
from dashcore.fetch import Head, Headers, is_chunked
from dashcore.http import ranges

_SERVER_ERRORS = (500, 502, 503, 504)
"""The statuses for which stale-if-error applies."""


def stands_in_for_error(stale: Entry, status: int, now_s: float) -> bool:
    """Tells whether stale-if-error lets a stored response be served in place of one with this status."""
    grace_s = freshness.grace_s(stale.headers, "stale-if-error")
    return status in _SERVER_ERRORS and grace_s > 0 and now_s - stale.born_s < stale.lifetime_s + grace_s


def may_store(key: Key, request: Headers, head: Head, entry: Entry, is_media: bool) -> bool:
    """Tells whether a response may be stored. `head` is as upstream sent it, and `entry` is to hold it."""
    if not freshness.storable(request, entry.status, entry.headers):
        return False
    if head.status == 206:
        part = ranges.answered_range(key.range, entry.headers.get("content-range", ""))
        return part is not None and entry.length == len(part)
    if entry.length is not None or entry.status == 204 or is_chunked(head.headers):
        return True
    # A body that ends when its connection closes cannot be told from one that was cut short. That risk is taken
    # only where the origin has chosen it, and has called the body lasting text.
    is_text = entry.headers.get("content-type", "").startswith("text/") and not is_media
    return is_text and "transfer-encoding" in head.headers and bool(freshness.stated_lifetime_s(entry.headers))


def is_fresh_on_arrival(entry: Entry, now_s: float) -> bool | None:
    """Tells whether a response is fresh, or returns None where that depends on what its body turns out to be."""
    lifetime_s = freshness.stated_lifetime_s(entry.headers)
    if lifetime_s is not None:
        return lifetime_s > now_s - entry.born_s
    if freshness.guessed_lifetime_s(entry.status, entry.headers) > 0:
        return True
    return None if entry.status in freshness.WITH_CONTENT else False
