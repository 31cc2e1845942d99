"""Common Media Client Data (CTA-5004): what a player tells a cache with each request.

Reading is lenient, key by key: a structured-field parser would discard a whole header for one bad value, and is
too slow for the cache's hit path. Nothing here raises on bad input.
"""

import re
from urllib.parse import unquote

from dashcore.fetch import Headers

Value = int | float | str | bool
Data = dict[str, Value]

AVERAGE = "testbed-avg"
"""Equation 1 of the Smart Cache paper in bit/s. The standard's `mtp` is rounded to 100 kbit/s."""
BUFFER = "testbed-buf"
"""The buffer in milliseconds. The standard's `bl` is rounded to 100 ms."""
SENT = "testbed-sent"
"""When the request left, in microseconds of scenario time: t1 of equation 3."""
ANY_RUNG = "testbed-any"
"""The player accepts this segment at another rung, and will fetch that rung's init segment."""
RUNG_HEADER = "testbed-rung"
"""The response header that then names the rung, counted from 0 in order of bitrate."""

HEADERS = ("cmcd-object", "cmcd-request", "cmcd-session", "cmcd-status")
_HEADER_OF = {
    **dict.fromkeys(["br", "d", "ot", "tb"], "cmcd-object"),
    **dict.fromkeys(["cid", "pr", "sf", "sid", "st", "v"], "cmcd-session"),
    **dict.fromkeys(["bs", "rtp"], "cmcd-status"),
}
_TOKENS = {"ot", "sf", "st"}
_PAIR = re.compile(r'([A-Za-z][\w.-]*)(?:=(?:([0-9]{1,15})(?![^,\s])|"([^"\\]*(?:\\.[^"\\]*)*)"|([^,]*)))?')
_DECIMAL = re.compile(r"[0-9]{1,12}\.[0-9]{1,6}")
_MAX_LENGTH = 2048


def to_headers(data: Data) -> Headers:
    headers: Headers = {}
    for key in sorted(data):
        value = data[key]
        if value is False:
            continue
        if value is True:
            item = key
        elif isinstance(value, str) and key not in _TOKENS:
            item = key + '="' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
        else:
            item = f"{key}={value}"
        name = _HEADER_OF.get(key, "cmcd-request")
        headers[name] = f"{headers[name]},{item}" if name in headers else item
    return headers


def parse(text: str) -> Data:
    data: Data = {}
    for key, integer, string, other in _PAIR.findall(text, 0, _MAX_LENGTH):
        if integer:
            data[key] = int(integer)
        elif string:
            data[key] = re.sub(r"\\(.)", r"\1", string) if "\\" in string else string
        elif other:
            data[key] = float(other) if _DECIMAL.fullmatch(other) else other.strip()
        else:
            data[key] = True
    return data


def take(target: str, headers: Headers) -> tuple[str, str]:
    """The request target without its CMCD argument, and the CMCD text of the headers or else of that argument."""
    text = ""
    for name in HEADERS:
        if name in headers:
            text += headers[name] + ","
    if "CMCD=" not in target:
        return target, text
    path, _, query = target.partition("?")
    kept = []
    for argument in query.split("&"):
        if not argument.startswith("CMCD="):
            kept.append(argument)
        elif not text:
            text = unquote(argument[5:])
            if "=" not in text:  # encoded twice
                text = unquote(text)
    return (f"{path}?{'&'.join(kept)}" if kept and query else path), text


def number(data: Data, key: str) -> float | None:
    value = data.get(key)
    return value if type(value) is int or type(value) is float else None
