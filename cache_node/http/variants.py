"""Which requests one stored response suits, where it has Vary (RFC 9111, section 4.1)."""

import re

from dashcore.fetch import Headers
from dashcore.http import cmcd

_LISTS = ("accept", "accept-charset")
_WEIGHT = re.compile(r"(.*);q=([01](?:\.[0-9]{0,3})?)")


def names_in(listing: str) -> list[str]:
    return [name.strip().lower() for name in listing.split(",") if name.strip()]


def coding(headers: Headers) -> str:
    """Returns the one content coding that the cache asks upstream for: gzip if the client takes it."""
    accepted = re.search(r"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", headers.get("accept-encoding", "").lower())
    return "gzip" if accepted else "identity"


def varied_names(response: Headers) -> list[str]:
    """Returns the request headers that a response depends on."""
    names = names_in(response.get("vary", ""))
    if "content-encoding" in response and "accept-encoding" not in names:
        names.append("accept-encoding")
    # The origin never sees CMCD, so its answer cannot depend on it.
    return [name for name in names if name not in cmcd.HEADERS]


def _languages(text: str) -> list[tuple[float, str]]:
    """Returns Accept-Language as weights and languages, the most wanted first. Among equals the order means nothing."""
    languages = []
    for item in names_in(text.replace(" ", "")):
        weighted = _WEIGHT.fullmatch(item)
        if weighted:
            languages.append((float(weighted[2]), weighted[1]))
        else:
            languages.append((1.0, item))
    return sorted(languages, reverse=True)


def _normal(name: str, request: Headers) -> str | None:
    """Returns a request header in a form that is equal for values that mean the same."""
    value = request.get(name)
    if name == "accept-encoding":
        return coding(request)
    if value is None or '"' in value:
        return value
    if name == "accept-language":
        return str(_languages(value))
    value = ",".join(each.strip() for each in value.split(","))
    return value.lower() if name in _LISTS else value


def variant(names: list[str], request: Headers) -> list[str | None]:
    """Returns a request's values of the varied headers, to be kept with its response."""
    return [_normal(name, request) for name in names]


def matches(names: list[str], stored: list[str | None], response: Headers, request: Headers) -> bool:
    """Tells whether a request has the `stored` values of the varied headers."""
    return all(
        value == _normal(name, request) or (name == "accept-language" and _is_first_choice(response, request))
        for name, value in zip(names, stored, strict=True)
    )


def _is_first_choice(response: Headers, request: Headers) -> bool:
    """A response in the one language that a request wants most suits it, whatever it would also take."""
    wanted = _languages(request.get("accept-language", ""))
    best = [language for weight, language in wanted if weight and weight == wanted[0][0]]
    return len(best) == 1 and best == names_in(response.get("content-language", ""))
