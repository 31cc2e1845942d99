"""What RFC 9110 and RFC 9111 allow a shared cache to do. Pure functions of headers."""

import re
from email.utils import formatdate, mktime_tz, parsedate_tz
from functools import lru_cache

from dashcore import cmcd
from dashcore.fetch import Headers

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
_NOT_FORWARDED = _HOP_BY_HOP | {"host", "content-length", "expect", *cmcd.HEADERS}
_ANSWERED_HERE = ("range", "if-range", "if-none-match", "if-modified-since")
_DIRECTIVE = re.compile(r'([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^,\s]*)))?')
_TAG = re.compile(r'"[^"]*"|\*')
_DAY_S = 86_400.0
_MEDIA_FLOOR_S = 60.0


@lru_cache(maxsize=64)
def directives(cache_control: str) -> dict[str, str]:
    """Of a repeated directive, the first counts."""
    return {name.lower(): quoted or bare for name, quoted, bare in reversed(_DIRECTIVE.findall(cache_control))}


def seconds(text: str) -> float:
    """A delta-seconds value; 0 if it is not one."""
    return min(float(text), 2.0**31) if text.isascii() and text.isdigit() else 0.0


def parse_date(text: str) -> float | None:
    try:
        fields = parsedate_tz(text)
        return None if fields is None else float(mktime_tz(fields))
    except (ValueError, OverflowError, IndexError):
        return None


def _names(listing: str) -> list[str]:
    return [name.strip().lower() for name in listing.split(",") if name.strip()]


def _passed_on(headers: Headers, dropped: frozenset[str]) -> Headers:
    if "connection" in headers:
        dropped = dropped.union(_names(headers["connection"]))
    kept = {name: value for name, value in headers.items() if name not in dropped}
    kept["via"] = f"{kept['via']}, 1.1 {NAME}" if "via" in kept else f"1.1 {NAME}"
    return kept


def forwarded(headers: Headers) -> Headers:
    return _passed_on(headers, _NOT_FORWARDED)


def for_storing(headers: Headers) -> Headers:
    """A client's headers, changed to ask for a response that all clients can share and that we can read."""
    kept = forwarded(headers)
    for name in _ANSWERED_HERE:
        kept.pop(name, None)
    kept["accept-encoding"] = coding(headers)
    return kept


def received(headers: Headers, unix_time: float | None) -> Headers:
    kept = _passed_on(headers, _HOP_BY_HOP)
    if "transfer-encoding" in headers:
        kept.pop("content-length", None)
    if unix_time is not None and "date" not in kept:
        kept["date"] = formatdate(unix_time, usegmt=True)
    return kept


def coding(headers: Headers) -> str:
    accepted = re.search(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", headers.get("accept-encoding", "").lower())
    return "gzip" if accepted else "identity"


def varied_names(response: Headers) -> list[str]:
    names = _names(response.get("vary", ""))
    if "content-encoding" in response and "accept-encoding" not in names:
        names.append("accept-encoding")
    # The origin never sees CMCD, so its answer cannot depend on it.
    return [name for name in names if name not in cmcd.HEADERS]


def variant(names: list[str], request: Headers) -> list[str | None]:
    return [coding(request) if name == "accept-encoding" else request.get(name) for name in names]


def open_to_authorized(response: Headers) -> bool:
    return (
        not directives(response.get("cache-control", "")).keys().isdisjoint(["public", "s-maxage", "must-revalidate"])
    )


def storable(request: Headers, status: int, response: Headers) -> bool:
    control = directives(response.get("cache-control", ""))
    return not (
        status not in (200, 206)
        or "no-store" in control
        or "private" in control
        or "set-cookie" in response
        or "*" in varied_names(response)
        or ("authorization" in request and not open_to_authorized(response))
    )


def stated_lifetime_s(response: Headers) -> float | None:
    control = directives(response.get("cache-control", ""))
    if "no-cache" in control:
        return 0.0
    for name in "s-maxage", "max-age":
        if name in control:
            return seconds(control[name])
    if "expires" not in response:
        return None
    expires, date = parse_date(response["expires"]), parse_date(response.get("date", ""))
    return 0.0 if expires is None or date is None else max(expires - date, 0.0)


def guessed_lifetime_s(response: Headers, on_demand: bool) -> float:
    """For a response that states none (RFC 9111, section 4.2.2). Text, as in a live playlist, gets no floor."""
    if on_demand:
        return _DAY_S
    date, modified = parse_date(response.get("date", "")), parse_date(response.get("last-modified", ""))
    tenth_s = 0.0 if date is None or modified is None else min((date - modified) / 10, _DAY_S)
    is_text = re.search("text|xml|json|mpegurl", response.get("content-type", "").lower())
    return max(tenth_s, 0.0 if is_text else _MEDIA_FLOOR_S)


def initial_age_s(response: Headers, delay_s: float, unix_time: float | None) -> float:
    date = parse_date(response.get("date", ""))
    # Dates are cut to whole seconds, which must not age a response that was made just now.
    apparent_s = 0.0 if date is None or unix_time is None else int(unix_time - date) - 1
    return max(apparent_s, seconds(response.get("age", "").partition(",")[0].strip()) + delay_s)


def acceptable(request: Headers, age_s: float, lifetime_s: float) -> bool:
    """Whether a fresh response also meets the request's own demands."""
    if "cache-control" not in request:
        return "no-cache" not in request.get("pragma", "").lower()
    control = directives(request["cache-control"])
    return not (
        "no-cache" in control
        or ("max-age" in control and age_s >= seconds(control["max-age"]))
        or ("min-fresh" in control and lifetime_s - age_s < seconds(control["min-fresh"]))
    )


def validators(response: Headers) -> Headers:
    pairs = [("if-none-match", "etag"), ("if-modified-since", "last-modified")]
    return {condition: response[name] for condition, name in pairs if name in response}


def same_version(stored: Headers, other: Headers) -> bool:
    """False only if a validator that both have differs."""
    name = "etag" if "etag" in stored and "etag" in other else "last-modified"
    return name not in stored or name not in other or stored[name].removeprefix("W/") == other[name].removeprefix("W/")


def not_modified(request: Headers, response: Headers) -> bool:
    if "if-none-match" in request:
        tags = _TAG.findall(request["if-none-match"])
        return "*" in tags or response.get("etag", "").removeprefix("W/") in tags
    since = parse_date(request.get("if-modified-since", ""))
    modified = parse_date(response.get("last-modified") or response.get("date", ""))
    return since is not None and modified is not None and modified <= since


def range_applies(request: Headers, response: Headers) -> bool:
    condition = request.get("if-range")
    if condition is None or condition.startswith(('"', "W/")):
        return condition is None or (condition == response.get("etag") and not condition.startswith("W/"))
    modified, date = parse_date(condition), parse_date(response.get("date", ""))
    return condition == response.get("last-modified") and modified is not None and (date or 0) - modified >= 1
