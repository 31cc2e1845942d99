"""Common Media Client Data (CTA-5004, versions 1 and 2): what a player tells a cache with each request.

Reading is lenient, key by key: a structured-field parser would discard a whole header for one bad value, and is
too slow for the cache's hit path. Nothing here raises on bad input.
"""

import re
from functools import lru_cache
from typing import NamedTuple
from urllib.parse import unquote

from dashcore.fetch import Headers


class Item(NamedTuple):
    """A member of one of version 2's lists."""

    value: int | float | str | bool
    parameters: tuple[tuple[str, str], ...] = ()


Value = int | float | str | bool | tuple[Item, ...]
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
_TOKENS = {"ot", "sf", "st", "sta"}
_BY_TYPE = ("bl", "br", "mtp", "tb")
"""Version 2 gives these as lists, with an item for each type of object."""
_STRING = r'[^"\\]*+(?:\\.[^"\\]*+)*+'
_PARAMETERS = rf'(?:; *[^=;,\s()"]*(?:="{_STRING}"|=[^;,\s()]*)?)*+'
_PAIR = re.compile(
    rf'([A-Za-z][\w.-]*)(?:=(?:([0-9]{{1,15}})(?![^,;\s])|"({_STRING})"|\(((?:[^(),"]|"{_STRING}")*+)\)|([^,;]*)))?'
    + _PARAMETERS
)
_ITEM = re.compile(rf'(?:([0-9]{{1,15}})(?![^;\s])|"({_STRING})"|([^;\s]+))({_PARAMETERS})')
_PARAMETER = re.compile(rf'; *([^=;]*)(?:="({_STRING})"|=([^;]*))?')
_DECIMAL = re.compile(r"[0-9]{1,12}\.[0-9]{1,6}")
_BOOLEANS = {"?0": False, "?1": True}
_MAX_LENGTH, _REMEMBERED_LENGTH = 8192, 200
_MAX_ANNOUNCED = 8


def _written(value: Value) -> str:
    if isinstance(value, tuple):
        items = (_written(each.value) + "".join(f";{k}={_written(v)}" for k, v in each.parameters) for each in value)
        return f"({' '.join(items)})"
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"' if isinstance(value, str) else str(value)


def to_headers(data: Data) -> Headers:
    headers: Headers = {}
    for key in sorted(data):
        value = data[key]
        if value is False:
            continue
        item = key if value is True else f"{key}={value if key in _TOKENS else _written(value)}"
        name = _HEADER_OF.get(key, "cmcd-request")
        headers[name] = f"{headers[name]},{item}" if name in headers else item
    return headers


def _scalar(integer: str, string: str, other: str) -> int | float | str | bool:
    if integer:
        return int(integer)
    if string:
        return re.sub(r"\\(.)", r"\1", string) if "\\" in string else string
    return float(other) if _DECIMAL.fullmatch(other) else _BOOLEANS.get(other, other.strip() or True)


def _item(integer: str, string: str, other: str, parameters: str) -> Item:
    named = tuple((name, quoted or bare) for name, quoted, bare in _PARAMETER.findall(parameters))
    return Item(_scalar(integer, string, other) if integer or string or other else "", named)


def _items(text: str) -> tuple[Item, ...]:
    return tuple(_item(*each) for each in _ITEM.findall(text))


def parse(text: str) -> Data:
    """One dictionary, as it stands. CMSD-Static has the same form."""
    return {
        key: int(integer) if integer else _items(items) if items else _scalar("", string, other)
        for key, integer, string, items, other in _PAIR.findall(text, 0, _MAX_LENGTH)
    }


_parse_recurring = lru_cache(maxsize=4096)(parse)


def read(headers: Headers, argument: str, kind: str) -> Data:
    """What a request says in its headers, or else in its `argument`. `kind` stands in where it has no `ot`."""
    data: Data = {}
    for name in HEADERS:
        if text := headers.get(name):
            argument = ""
            # All but one of the headers come again and again.
            data |= parse(text) if name == "cmcd-request" or len(text) > _REMEMBERED_LENGTH else _parse_recurring(text)
    if argument:
        data = parse(argument)
    if "v" in data and (number(data, "v") or 0) > 2:
        return {}
    for key in _BY_TYPE:
        if type(items := data.get(key)) is tuple:
            data[key] = _item_for(items, data.get("ot", kind))
    return data


def _item_for(items: tuple[Item, ...], kind: Value) -> Value:
    """That for this type of object, or else an untagged one, or else one for muxed media. False if there is none."""
    tagged = {name: each.value for each in reversed(items) for name, _ in each.parameters or [("", "")]}
    return next((tagged[tag] for tag in (str(kind), "", "v" if kind == "av" else "av") if tag in tagged), False)


def split(target: str) -> tuple[str, str]:
    """The request target without its CMCD argument, and that argument's text."""
    if "CMCD=" not in target:
        return target, ""
    path, _, query = target.partition("?")
    kept, text = [], ""
    for argument in query.split("&"):
        if not argument.startswith("CMCD="):
            kept.append(argument)
        elif not text:
            # A form encoder writes a space as a plus, and a plus as %2B.
            text = unquote(argument[5:] if "%20" in argument else argument[5:].replace("+", " "))
            if "=" not in text:  # encoded twice
                text = unquote(text)
    return (f"{path}?{'&'.join(kept)}" if kept and query else path), text


def take(target: str, headers: Headers) -> tuple[str, str]:
    """As `split`, but with the text of the headers if there are any."""
    target, text = split(target)
    return target, "".join(headers[name] + "," for name in HEADERS if name in headers) or text


def next_objects(data: Data) -> list[tuple[str, str]]:
    """What `nor` announces: relative references, each with a range or "". An empty one means the same object."""
    announced, part = data.get("nor", ""), data.get("nrr", "")
    if isinstance(announced, tuple):
        named = [(each.value, dict(each.parameters).get("r", "")) for each in announced if isinstance(each.value, str)]
        return named[:_MAX_ANNOUNCED]
    if not isinstance(announced, str) or not isinstance(part, str) or not (announced or part):
        return []
    return [(announced if data.get("v") == 2 else unquote(announced), part)]


def number(data: Data, key: str) -> float | None:
    value = data.get(key)
    return value if type(value) is int or type(value) is float else None
