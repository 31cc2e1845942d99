"""What a shared cache may store, and for how long it may reuse it (RFC 9111, 9213 and 5861). Pure functions."""

import math
import re
from functools import lru_cache
from http import HTTPStatus

from cache_node.http.variants import varied_names
from dashcore.fetch import Headers
from dashcore.http.dates import parse_http_date

DAY_S = 86_400.0
WITH_CONTENT = (200, 206)
_MEDIA_FLOOR_S = 60.0
_GUESSABLE = frozenset([200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501])
_OF_ONE_REQUEST = (304, 412, 416)
"""These answer a request's condition or range, and say nothing of the object."""
_UNDERSTOOD = frozenset(HTTPStatus)
_NEVER_STALE = frozenset(["must-revalidate", "proxy-revalidate", "s-maxage", "no-cache"])
_DIRECTIVE = re.compile(r'([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^,\s]*)))?')


@lru_cache(maxsize=64)
def directives(cache_control: str) -> dict[str, str]:
    """Of a repeated directive, the first counts."""
    return {name.lower(): quoted or bare for name, quoted, bare in reversed(_DIRECTIVE.findall(cache_control))}


@lru_cache(maxsize=64)
def _targeted(text: str) -> dict[str, str]:
    """CDN-Cache-Control's directives; none if it is no structured dictionary. Only an integer counts as a time."""
    import http_sf

    try:
        members = http_sf.parse(text.encode("latin-1"), tltype="dictionary")
    except (ValueError, IndexError):
        return {}
    assert isinstance(members, dict)
    values = {name: member[0] if isinstance(member, tuple) else member for name, member in members.items()}
    return {name: str(value) if type(value) is int else "" for name, value in values.items() if value is not False}


def for_cdns(response: Headers) -> dict[str, str]:
    """Returns the directives of CDN-Cache-Control."""
    return _targeted(response["cdn-cache-control"]) if response.get("cdn-cache-control") else {}


def control(response: Headers) -> dict[str, str]:
    """The directives that bind this cache."""
    return for_cdns(response) or directives(response.get("cache-control", ""))


def seconds(text: str) -> float:
    """A delta-seconds value; 0 if it is not one."""
    return min(float(text), 2.0**31) if text.isascii() and text.isdigit() else 0.0


def open_to_authorized(response: Headers) -> bool:
    return not control(response).keys().isdisjoint(["public", "s-maxage", "must-revalidate"])


def storable(request: Headers, status: int, response: Headers) -> bool:
    told = control(response)
    return not (
        status in _OF_ONE_REQUEST
        or (status not in _UNDERSTOOD if "must-understand" in told else "no-store" in told)
        or "private" in told
        or "set-cookie" in response
        or "*" in varied_names(response)
        or ("authorization" in request and not open_to_authorized(response))
    )


def stated_lifetime_s(response: Headers) -> float | None:
    told = control(response)
    if "no-cache" in told:
        return 0.0
    for name in "s-maxage", "max-age":
        if name in told:
            return seconds(told[name])
    if "expires" not in response or for_cdns(response):
        return None
    expires, date = parse_http_date(response["expires"]), parse_http_date(response.get("date", ""))
    return 0.0 if expires is None or date is None else max(expires - date, 0.0)


def guessed_lifetime_s(status: int, response: Headers) -> float:
    """For a response that states none: a tenth of its age. What may be media gets a floor, and an error never does."""
    if status not in _GUESSABLE and "public" not in control(response):
        return 0.0
    date, modified = (parse_http_date(response.get(name, "")) for name in ("date", "last-modified"))
    tenth_s = 0.0 if date is None or modified is None else min((date - modified) / 10, DAY_S)
    is_text = re.search("text|xml|json|mpegurl", response.get("content-type", "").lower())
    return max(tenth_s, _MEDIA_FLOOR_S if status in WITH_CONTENT and not is_text else 0.0)


def initial_age_s(response: Headers, delay_s: float, unix_time: float | None) -> float:
    date = parse_http_date(response.get("date", ""))
    # Dates are cut to whole seconds, which must not age a response that was made just now.
    apparent_s = 0.0 if date is None or unix_time is None else int(unix_time - date) - 1
    return max(apparent_s, seconds(response.get("age", "").partition(",")[0].strip()) + delay_s)


def acceptable(request: Headers, age_s: float, lifetime_s: float) -> bool:
    """Whether a response meets the request's own demands."""
    if "cache-control" not in request:
        return "no-cache" not in request.get("pragma", "").lower()
    asked = directives(request["cache-control"])
    return not (
        "no-cache" in asked
        or ("max-age" in asked and age_s >= seconds(asked["max-age"]))
        or ("min-fresh" in asked and lifetime_s - age_s < seconds(asked["min-fresh"]))
    )


def may_be_stale(response: Headers) -> bool:
    return _NEVER_STALE.isdisjoint(control(response))


def grace_s(response: Headers, directive: str) -> float:
    """For how long after it expires stale-while-revalidate or stale-if-error lets it be served."""
    return seconds(control(response).get(directive, "")) if may_be_stale(response) else 0.0


def tolerated_s(request: Headers, response: Headers) -> float:
    """For how long after it expires the request's max-stale lets it be served."""
    limit = directives(request.get("cache-control", "")).get("max-stale")
    return 0.0 if limit is None or not may_be_stale(response) else seconds(limit) if limit else math.inf
