"""Which viewers may share a response that was fetched with one viewer's credentials.

An origin may admit a viewer by a cookie, or by a token in a header whose name only the origin knows. So every request
header counts as a credential unless it is known to be none. A response that was fetched with credentials suits only
requests that carry the same ones, unless the origin says that shared caches may have it.

`Authorization` has a stricter rule of its own (RFC 9111, section 3.5), which is in `freshness`.
"""

from collections.abc import Collection

from cache_node.http import freshness, semantics
from dashcore.fetch import Headers

_ORDINARY_NAMES = semantics.NOT_FORWARDED | {
    "authorization",
    # What is asked for, and how (RFC 9110, 9111 and 9218).
    "accept",
    "accept-charset",
    "accept-encoding",
    "accept-language",
    "cache-control",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "if-unmodified-since",
    "pragma",
    "priority",
    "range",
    "user-agent",
    # What browsers add.
    "dnt",
    "origin",
    "purpose",
    "referer",
    "save-data",
    "sec-gpc",
    "sec-purpose",
    "upgrade-insecure-requests",
    "x-requested-with",
    # What ffmpeg, ExoPlayer, Apple's players and GStreamer add.
    "icy-metadata",
    "x-playback-session-id",
    "getcontentfeatures.dlna.org",
    "transfermode.dlna.org",
    # What proxies and load balancers add.
    "cdn-loop",
    "client-ip",
    "forwarded",
    "traceparent",
    "tracestate",
    "via",
    "x-amzn-trace-id",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-port",
    "x-forwarded-proto",
    "x-real-ip",
    "x-request-id",
    "x-varnish",
}
_ORDINARY_PREFIXES = ("sec-ch-", "sec-fetch-", "cdn-origin-assist-")


def credentials_in(request: Headers, ignored: Collection[str] = ()) -> Headers:
    """Returns the headers by which an origin may have admitted a request. The operator vouches for the `ignored`."""
    return {
        name: value
        for name, value in request.items()
        if name not in _ORDINARY_NAMES and name not in ignored and not name.startswith(_ORDINARY_PREFIXES)
    }


def is_public(response: Headers) -> bool:
    """Tells whether the origin has addressed shared caches. A plain `max-age` may be meant for the viewer's own."""
    directives = freshness.control(response)
    return "public" in directives or "s-maxage" in directives or "max-age" in freshness.for_cdns(response)


def may_share(credentials: Headers, response: Headers, request: Headers) -> bool:
    """Tells whether a request may have a response that was fetched with these credentials."""
    return credentials.items() <= request.items() or is_public(response)
