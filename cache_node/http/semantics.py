"""What RFC 9110 asks of a proxy that forwards messages and answers conditions. Pure functions of headers."""

import re

from cache_node.http.variants import coding, names_in
from dashcore.fetch import Headers
from dashcore.http import cmcd
from dashcore.http.dates import http_date, parse_http_date

NAME = "testbed"
_HOP_BY_HOP = frozenset(
    [
        "connection",
        "keep-alive",
        "proxy-authenticate",
        "proxy-authentication-info",
        "proxy-authorization",
        "proxy-connection",
        "te",
        "trailer",
        "transfer-encoding",
        "upgrade",
    ]
)
ORIGIN_CONDITIONS = frozenset(["if-match", "if-unmodified-since"])
RARE_HEADERS = ORIGIN_CONDITIONS | {"cache-control", "pragma", "if-range"}
"""A request with none of these takes the short way through the cache."""
PURPOSE = "sec-purpose"
"""The Fetch standard's header, which is "prefetch" on a request made ahead of need."""
SENT_AS = ":target"
"""No real header. It holds a request's target where that has arguments which its key leaves out."""
NOT_FORWARDED = _HOP_BY_HOP | {"host", "content-length", "expect", SENT_AS, *cmcd.HEADERS}
_ANSWERED_HERE = ("range", "if-range", "if-none-match", "if-modified-since")
_TAG = re.compile(r'"[^"]*"|\*')


def _passed_on(headers: Headers, dropped: frozenset[str]) -> Headers:
    """Returns headers without the `dropped` and those that Connection names, and with this cache in Via."""
    if "connection" in headers:
        dropped = dropped.union(names_in(headers["connection"]))
    kept = {name: value for name, value in headers.items() if name not in dropped}
    kept["via"] = f"{kept['via']}, 1.1 {NAME}" if "via" in kept else f"1.1 {NAME}"
    return kept


def forwarded(headers: Headers) -> Headers:
    """Returns a client's headers as they go upstream."""
    return _passed_on(headers, NOT_FORWARDED)


def plain(headers: Headers) -> Headers:
    """Returns a client's headers for a fetch that it has not asked for."""
    return {name: value for name, value in headers.items() if name not in RARE_HEADERS}


def for_storing(headers: Headers) -> Headers:
    """Returns a client's headers, changed to ask for a response that all can share and that we can read."""
    kept = forwarded(headers)
    for name in _ANSWERED_HERE:
        kept.pop(name, None)
    kept["accept-encoding"] = coding(headers)
    return kept


def received(headers: Headers, unix_time: float | None) -> Headers:
    """Returns a response's headers as the cache keeps them. One with no valid Date gets ours."""
    kept = _passed_on(headers, _HOP_BY_HOP)
    if "transfer-encoding" in headers:
        kept.pop("content-length", None)
    if unix_time is not None and parse_http_date(kept.get("date", "")) is None:
        kept["date"] = http_date(unix_time)
    return kept


def validators(response: Headers) -> Headers:
    """Returns the conditions that ask upstream whether a stored response still holds."""
    pairs = [("if-none-match", "etag"), ("if-modified-since", "last-modified")]
    return {condition: response[name] for condition, name in pairs if name in response}


def same_version(stored: Headers, other: Headers) -> bool:
    """Tells whether two responses may be one version: false only if a validator that both have differs."""
    name = "etag" if "etag" in stored and "etag" in other else "last-modified"
    return name not in stored or name not in other or stored[name].removeprefix("W/") == other[name].removeprefix("W/")


def strong_validator(response: Headers) -> str | None:
    """Returns the ETag or else the Last-Modified of a response, if it vouches for each byte (RFC 9110, 8.8.1)."""
    if "etag" in response:
        return None if response["etag"].startswith("W/") else response["etag"]
    modified = parse_http_date(response.get("last-modified", ""))
    date = parse_http_date(response.get("date", ""))
    return response["last-modified"] if modified is not None and (date or 0) - modified >= 1 else None


def not_modified(request: Headers, response: Headers) -> bool:
    """Tells whether a request's conditions call for a 304."""
    if "if-none-match" in request:
        tags = _TAG.findall(request["if-none-match"])
        return "*" in tags or response.get("etag", "").removeprefix("W/") in tags
    since = parse_http_date(request.get("if-modified-since", ""))
    modified = parse_http_date(response.get("last-modified") or response.get("date", ""))
    return since is not None and modified is not None and modified <= since


def range_applies(request: Headers, response: Headers) -> bool:
    """Tells whether If-Range lets the range be served. Only a strong validator can match."""
    condition = request.get("if-range")
    if condition is None:
        return True
    if condition.startswith("W/"):
        return False
    if condition.startswith('"'):
        return condition == response.get("etag")
    # A date is strong only if the response was made at least a second later.
    modified = parse_http_date(condition)
    date = parse_http_date(response.get("date", ""))
    return condition == response.get("last-modified") and modified is not None and (date or 0) - modified >= 1
