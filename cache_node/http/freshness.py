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
"""The least lifetime that is guessed for what may be media. Our choice."""
_GUESSABLE = frozenset([200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501])
_OF_ONE_REQUEST = (304, 412, 416)
"""These answer a request's condition or range, and say nothing of the object."""
_UNDERSTOOD = frozenset(HTTPStatus)
_NEVER_STALE = frozenset(["must-revalidate", "proxy-revalidate", "s-maxage", "no-cache"])
_DIRECTIVE = re.compile(r'([\w-]+)(?:\s*=\s*(?:"([^"]*)"|([^,\s]*)))?')


@lru_cache(maxsize=64)
def directives(cache_control: str) -> dict[str, str]:
    """Parses Cache-Control. Of a repeated directive, the first counts."""
    return {name.lower(): quoted or bare for name, quoted, bare in reversed(_DIRECTIVE.findall(cache_control))}


@lru_cache(maxsize=64)
def _targeted(text: str) -> dict[str, str]:
    """CDN-Cache-Control's directives; none if it is no structured dictionary. Only an integer counts as a time."""
    import http_sf  # Here, to spare start-up time: few responses have this header.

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
    """Returns the directives that bind this cache: CDN-Cache-Control's if it has any, or else Cache-Control's."""
    return for_cdns(response) or directives(response.get("cache-control", ""))


def seconds(text: str) -> float:
    """Parses a delta-seconds value, and returns 0 if it is not one."""
    return min(float(text), 2.0**31) if text.isascii() and text.isdigit() else 0.0


def open_to_authorized(response: Headers) -> bool:
    """Tells whether a response may be shared in spite of Authorization (RFC 9111, section 3.5)."""
    return not control(response).keys().isdisjoint(["public", "s-maxage", "must-revalidate"])


def storable(request: Headers, status: int, response: Headers) -> bool:
    """Tells whether a shared cache may store a response. One that sets a cookie is taken to be personal."""
    stated = control(response)
    return not (
        status in _OF_ONE_REQUEST
        or (status not in _UNDERSTOOD if "must-understand" in stated else "no-store" in stated)
        or "private" in stated
        or "set-cookie" in response
        or "*" in varied_names(response)
        or ("authorization" in request and not open_to_authorized(response))
    )


def stated_lifetime_s(response: Headers) -> float | None:
    """Returns the freshness lifetime that a response states, or None if it states none."""
    stated = control(response)
    if "no-cache" in stated:
        return 0.0
    for name in "s-maxage", "max-age":
        if name in stated:
            return seconds(stated[name])
    if "expires" not in response or for_cdns(response):
        return None
    expires = parse_http_date(response["expires"])
    date = parse_http_date(response.get("date", ""))
    return 0.0 if expires is None or date is None else max(expires - date, 0.0)


def guessed_lifetime_s(status: int, response: Headers) -> float:
    """Returns a lifetime for a response that states none: a tenth of the time since it was modified.

    What may be media gets a floor, and an error never does.
    """
    if status not in _GUESSABLE and "public" not in control(response):
        return 0.0
    date = parse_http_date(response.get("date", ""))
    modified = parse_http_date(response.get("last-modified", ""))
    tenth_s = 0.0 if date is None or modified is None else min((date - modified) / 10, DAY_S)
    is_text = re.search("text|xml|json|mpegurl", response.get("content-type", "").lower())
    return max(tenth_s, _MEDIA_FLOOR_S if status in WITH_CONTENT and not is_text else 0.0)


def initial_age_s(response: Headers, delay_s: float, unix_time: float | None) -> float:
    """Returns a response's age on arrival. `delay_s` is the time since it was asked for."""
    date = parse_http_date(response.get("date", ""))
    # Dates are cut to whole seconds, which must not age a response that was made just now.
    apparent_s = 0.0 if date is None or unix_time is None else int(unix_time - date) - 1
    return max(apparent_s, seconds(response.get("age", "").partition(",")[0].strip()) + delay_s)


def acceptable(request: Headers, age_s: float, lifetime_s: float) -> bool:
    """Tells whether a response meets the request's own demands."""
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
    """Returns for how long after it expires stale-while-revalidate or stale-if-error lets a response be served."""
    return seconds(control(response).get(directive, "")) if may_be_stale(response) else 0.0


def tolerated_s(request: Headers, response: Headers) -> float:
    """Returns for how long after it expires the request's max-stale lets a response be served."""
    limit = directives(request.get("cache-control", "")).get("max-stale")
    if limit is None or not may_be_stale(response):
        return 0.0
    return seconds(limit) if limit else math.inf
