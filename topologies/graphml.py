"""A network from a GraphML file, as the Internet Topology Zoo, networkx, igraph and yEd write them."""

import io
import math
import re
import statistics
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from dashcore.errors import InputError
from dashcore.text import naming, read_bytes
from dashcore.units import format_duration, parse_duration, parse_rate

MAX_BYTES = 20_000_000
FIBRE_S_PER_KM = 5e-6
_EARTH_KM = 6371.0
_RATE = re.compile(r"(?:link)?(?:rate|bitrate|bandwidth|bw|capacity|speed)(?:([kmg]?)(?:bps|bits?|bitss?|bitps))?")
_DELAY = re.compile(r"(?:link|oneway|propagation)?(?:delay|latency)(s|ms|us)?")
_KILOMETRES = ("dist", "distkm", "distancekm", "lengthkm", "km")
_LATITUDES, _LONGITUDES = ("latitude", "lat"), ("longitude", "lon", "long", "lng")


class FileLink(NamedTuple):
    """A link, with whatever the file says of it in the words of a scenario."""

    name: str | None
    ends: tuple[str, str]
    keys: dict[str, str]


class NetworkFile(NamedTuple):
    """What a GraphML file holds."""

    nodes: Mapping[str, str]
    """By name, each node's id."""
    links: list[FileLink]
    notes: list[str]
    typical_delay: dict[str, str] = {}  # noqa: RUF012 - a tuple's default
    """As a link's keys: the median of the links that have one."""


def _plain(data: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Names in lower case with no marks, and no empty values."""
    given = {re.sub(r"[\W_]", "", key.lower()): value for key, value in {**defaults, **data}.items()}
    return {key: value for key, value in given.items() if str(value).strip().lower() not in ("", "nan", "none")}


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except ValueError:
        return None


def _position(data: Mapping[str, Any]) -> tuple[float, float] | None:
    """Latitude and longitude in radians. `x` and `y` are places on a drawing, and say nothing of distance."""
    found = [next((data[key] for key in keys if key in data), None) for keys in (_LATITUDES, _LONGITUDES)]
    if None in found:
        return None
    latitude, longitude = map(_number, found)
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(
            f"latitude {found[0]} and longitude {found[1]} are no place on Earth; write degrees, like 40.7"
        )
    return math.radians(latitude), math.radians(longitude)


def _distance_km(one: tuple[float, float], other: tuple[float, float]) -> float:
    """Along a great circle, by the haversine formula."""
    north, east = (math.sin((b - a) / 2) ** 2 for a, b in zip(one, other, strict=True))
    return 2 * _EARTH_KM * math.asin(min(math.sqrt(north + math.cos(one[0]) * math.cos(other[0]) * east), 1.0))


def _with_unit(key: str, value: Any, unit: str | None) -> str:
    if (number := _number(value)) is None:
        return str(value)
    if not unit:
        raise InputError(f'its {key} of {value} has no unit; say what the file counts in, like file_units = "ms,Mbit"')
    return f"{number:f}{unit}"


def _keys(data: Mapping[str, Any], units: tuple[str | None, str | None]) -> dict[str, str]:
    keys = {key: _with_unit(key, data[key], units[0]) for key in ["jitter"] if key in data}
    keys |= {key: str(data[key]) for key in ("loss", "queue") if key in data}
    if "linkspeedraw" in data:
        data = {"ratebps": data["linkspeedraw"]} | {key: data[key] for key in data if not _RATE.fullmatch(key)}
    elif "linkspeed" in data and "linkspeedunits" in data:
        data = {**data, "linkspeed": f"{data['linkspeed']}{data['linkspeedunits']}bit"}
    for key, value in data.items():
        if rate := _RATE.fullmatch(key):
            what, text = "rate", _with_unit(key, value, units[1] if rate[1] is None else f"{rate[1].upper()}bit")
        elif delay := _DELAY.fullmatch(key):
            what, text = "delay", _with_unit(key, value, delay[1] or units[0])
        else:
            continue
        if keys.setdefault(what, text) != text:
            raise InputError(f"it has two values for its {what}, {keys[what]} and {text}; keep one")
    # The Zoo writes a speed that is not known as zero.
    return {key: text for key, text in keys.items() if key != "rate" or parse_rate(text)}


def _units(text: str | None) -> tuple[str | None, str | None]:
    if text is None:
        return None, None
    time, _, rate = (each.strip() for each in text.partition(","))
    try:
        parse_duration(f"1{time}"), parse_rate(f"1{rate}")
    except InputError:
        raise InputError(f'file_units must name a unit of time and one of rate, like "ms,Mbit", not {text!r}') from None
    return time, rate


def _parse(data: bytes) -> Any:
    import networkx

    if data.startswith((b"\x1f\x8b", b"PK")):
        raise InputError("is packed; unpack it first")
    try:
        with warnings.catch_warnings(action="ignore"):
            return networkx.read_graphml(io.BytesIO(data.lstrip(b" \t\r\n")), force_multigraph=True)
    except (ParseError, networkx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        is_gml = re.search(rb"\bgraph\s*\[", data[:2000])
        hint = "; it looks like GML, which networkx can convert with read_gml and write_graphml" if is_gml else ""
        raise InputError(f"is not GraphML that can be read ({error}){hint}") from None


def read_graphml(path: Path, units: str | None = None) -> NetworkFile:
    """Links have no direction, and of several between the same two nodes the fastest is kept."""
    with naming(path):
        graph, given = _parse(read_bytes(path, MAX_BYTES)), _units(units)
        data = {node: _plain(each, graph.graph.get("node_default", {})) for node, each in graph.nodes(data=True)}
        labels = {node: str(each.get("label", each.get("name", node))).strip() for node, each in data.items()}
        counts, positions = Counter(labels.values()), {}
        names = {node: label if counts[label] == 1 else f"{label} ({node})" for node, label in labels.items()}
        for node, each in data.items():
            with naming(f"the node {names[node]!r}"):
                positions[node] = _position(each)
        found: dict[frozenset[str], list[FileLink]] = {}
        for one, other, stated in graph.edges(data=True):
            each = _plain(stated, graph.graph.get("edge_default", {}))
            with naming(f"the link from {names[one]!r} to {names[other]!r}"):
                keys = _keys(each, given)
            km = next((_number(each[key]) for key in _KILOMETRES if key in each), None)
            if km is None and (here := positions[one]) and (there := positions[other]):
                km = _distance_km(here, there)
            if km is not None:
                keys.setdefault("delay", format_duration(round(km * FIBRE_S_PER_KM, 6)))
            if one != other:
                link = FileLink(str(each["name"]) if "name" in each else None, (names[one], names[other]), keys)
                found.setdefault(frozenset(link.ends), []).append(link)
        links = [max(same, key=lambda link: parse_rate(link.keys.get("rate", "0bit"))) for same in found.values()]
        delays_s = [parse_duration(link.keys["delay"]) for link in links if "delay" in link.keys]
    named = Counter(link.name for link in links)
    links = [link if named[link.name] == 1 else link._replace(name=None) for link in links]
    # A directed graph has each link once in each direction.
    several = [same for same in found.values() if len(same) > 1 + graph.is_directed() or same[0].keys != same[-1].keys]
    notes = [
        f"{path.name} has several links between {' and '.join(several[0][0].ends)}"
        + (f", and between {len(several) - 1} more pairs" if len(several) > 1 else "")
        + ". Only the fastest of each is used."
        for _ in several[:1]
    ]
    typical = {"delay": format_duration(statistics.median_low(delays_s))} if delays_s else {}
    return NetworkFile({name: str(node) for node, name in names.items()}, links, notes, typical)
