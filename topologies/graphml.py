"""Reads a network from a GraphML file, as the Internet Topology Zoo, networkx, igraph and yEd write them.

What the file says of a link comes back as the keys that a scenario would have for it, such as {"rate": "1Gbit"}.
A link with no stated delay gets that of light in a fibre of its length, or of the distance between its ends.
"""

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
"""Our choice."""
FIBRE_S_PER_KM = 5e-6
"""Light in glass travels at about 200,000 km/s."""
_EARTH_RADIUS_KM = 6371.0

# The names of attributes, as `_attributes` leaves them. A name may end in its unit.
_RATE = re.compile(
    r"(?:link)?(?:rate|bitrate|bandwidth|bw|capacity|speed)"
    r"(?:(?P<prefix>[kmg]?)(?:bps|bits?|bitss?|bitps|(?P<bytes>bytesps)))?"
)
_DELAY = re.compile(r"(?:link|oneway|propagation)?(?:delay|latency)(?P<unit>s|ms|us)?")
_KILOMETRES = ("dist", "distkm", "distancekm", "lengthkm", "km")
_LATITUDES = ("latitude", "lat")
_LONGITUDES = ("longitude", "lon", "long", "lng")

_Attributes = dict[str, Any]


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


class _FileUnits(NamedTuple):
    """The units that the user has stated for numbers that have none."""

    time: str | None = None
    rate: str | None = None


class _Position(NamedTuple):
    """A place on Earth, in radians."""

    latitude: float
    longitude: float


class _FileNode(NamedTuple):
    name: str
    position: _Position | None


def read_graphml(path: Path, units: str | None = None) -> NetworkFile:
    """Reads a network. Links have no direction, and of several between the same two nodes the fastest is kept."""
    with naming(path):
        graph = _parse(read_bytes(path, MAX_BYTES))
        file_units = _parse_file_units(units)
        nodes = _read_nodes(graph)
        parallel_links = _read_links(graph, nodes, file_units)
        links = [max(group, key=_rate_bps) for group in parallel_links]
        delays_s = [parse_duration(link.keys["delay"]) for link in links if "delay" in link.keys]
    typical_delay = {}
    if delays_s:
        typical_delay["delay"] = format_duration(statistics.median_low(delays_s))
    return NetworkFile(
        nodes={node.name: str(node_id) for node_id, node in nodes.items()},
        links=_without_shared_names(links),
        notes=_notes_on_parallel_links(path, parallel_links, graph.is_directed()),
        typical_delay=typical_delay,
    )


def _parse(data: bytes) -> Any:
    """Returns the file as a multigraph of networkx."""
    import networkx  # Here, to spare the start-up time of scenarios that name no such file.

    if data.startswith((b"\x1f\x8b", b"PK")):
        raise InputError("is packed; unpack it first")
    try:
        with warnings.catch_warnings(action="ignore"):
            return networkx.read_graphml(io.BytesIO(data.lstrip(b" \t\r\n")), force_multigraph=True)
    except (ParseError, networkx.NetworkXError, ValueError, LookupError, TypeError, AttributeError) as error:
        message = f"is not GraphML that can be read ({error})"
        if re.search(rb"\bgraph\s*\[", data[:2000]):
            message += "; it looks like GML, which networkx can convert with read_gml and write_graphml"
        raise InputError(message) from None


def _parse_file_units(text: str | None) -> _FileUnits:
    if text is None:
        return _FileUnits()
    time, _, rate = (part.strip() for part in text.partition(","))
    try:
        parse_duration(f"1{time}")
        parse_rate(f"1{rate}")
    except InputError:
        raise InputError(f'file_units must name a unit of time and one of rate, like "ms,Mbit", not {text!r}') from None
    return _FileUnits(time, rate)


def _attributes(own: Mapping[str, Any], defaults: Mapping[str, Any]) -> _Attributes:
    """Returns a node's or a link's attributes that have a value, with their names in lower case and without marks."""
    attributes = {}
    for name, value in {**defaults, **own}.items():
        # Only its case tells MBps from Mbps, so the bytes are spelled out before that is lost.
        spelled_out = re.sub(r"B(ps|/s)(?=\W*$)", "bytesps", name)
        attributes[re.sub(r"[\W_]", "", spelled_out.lower())] = value
    return {name: value for name, value in attributes.items() if str(value).strip().lower() not in ("", "nan", "none")}


def _first_of(attributes: _Attributes, names: tuple[str, ...]) -> Any:
    """Returns the value of the first of these attributes that is there, or None."""
    return next((attributes[name] for name in names if name in attributes), None)


def _number(value: Any) -> float | None:
    try:
        return float(value)
    except ValueError:
        return None


def _read_nodes(graph: Any) -> dict[str, _FileNode]:
    """Returns the nodes by their ids. A node is named by its label, and also by its id if others have that label."""
    defaults = graph.graph.get("node_default", {})
    attributes = {node_id: _attributes(own, defaults) for node_id, own in graph.nodes(data=True)}
    labels = {node_id: str(own.get("label", own.get("name", node_id))).strip() for node_id, own in attributes.items()}
    label_counts = Counter(labels.values())
    nodes = {}
    for node_id, label in labels.items():
        name = label if label_counts[label] == 1 else f"{label} ({node_id})"
        with naming(f"the node {name!r}"):
            nodes[node_id] = _FileNode(name, _position(attributes[node_id]))
    return nodes


def _position(attributes: _Attributes) -> _Position | None:
    """Returns where a node is. `x` and `y` do not count: they are places on a drawing, and say nothing of distance."""
    written_latitude = _first_of(attributes, _LATITUDES)
    written_longitude = _first_of(attributes, _LONGITUDES)
    if written_latitude is None or written_longitude is None:
        return None
    latitude = _number(written_latitude)
    longitude = _number(written_longitude)
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(
            f"latitude {written_latitude} and longitude {written_longitude} are no place on Earth; "
            "write degrees, like 40.7"
        )
    return _Position(math.radians(latitude), math.radians(longitude))


def _distance_km(one: _Position, other: _Position) -> float:
    """Returns the distance along a great circle, by the haversine formula."""
    north = math.sin((other.latitude - one.latitude) / 2) ** 2
    east = math.sin((other.longitude - one.longitude) / 2) ** 2
    haversine = north + math.cos(one.latitude) * math.cos(other.latitude) * east
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1.0))


def _read_links(graph: Any, nodes: Mapping[str, _FileNode], units: _FileUnits) -> list[list[FileLink]]:
    """Returns the links between each two nodes that have any. A link from a node to itself is left out."""
    by_ends: dict[frozenset[str], list[FileLink]] = {}
    for one_id, other_id, own in graph.edges(data=True):
        one = nodes[one_id]
        other = nodes[other_id]
        attributes = _attributes(own, graph.graph.get("edge_default", {}))
        with naming(f"the link from {one.name!r} to {other.name!r}"):
            keys = _link_keys(attributes, units)
        length_km = _length_km(attributes, one, other)
        if length_km is not None:
            keys.setdefault("delay", format_duration(round(length_km * FIBRE_S_PER_KM, 6)))
        if one_id != other_id:
            name = str(attributes["name"]) if "name" in attributes else None
            link = FileLink(name=name, ends=(one.name, other.name), keys=keys)
            by_ends.setdefault(frozenset(link.ends), []).append(link)
    return list(by_ends.values())


def _length_km(attributes: _Attributes, one: _FileNode, other: _FileNode) -> float | None:
    stated = _first_of(attributes, _KILOMETRES)
    if stated is not None and _number(stated) is not None:
        return _number(stated)
    if one.position and other.position:
        return _distance_km(one.position, other.position)
    return None


def _link_keys(attributes: _Attributes, units: _FileUnits) -> dict[str, str]:
    """Returns a link's jitter, loss, queue, rate and delay, as far as its attributes state them."""
    keys = {}
    if "jitter" in attributes:
        keys["jitter"] = _with_unit("jitter", attributes["jitter"], units.time)
    for name in "loss", "queue":
        if name in attributes:
            keys[name] = str(attributes[name])
    for name, value in _with_zoo_speed(attributes).items():
        rate = _RATE.fullmatch(name)
        delay = _DELAY.fullmatch(name)
        if rate:
            key = "rate"
            text = _rate_with_unit(rate, value, units)
        elif delay:
            key = "delay"
            text = _with_unit(name, value, delay["unit"] or units.time)
        else:
            continue
        if keys.setdefault(key, text) != text:
            raise InputError(f"it has two values for its {key}, {keys[key]} and {text}; keep one")
    # The Zoo writes a speed that is not known as zero.
    if "rate" in keys and parse_rate(keys["rate"]) == 0:
        del keys["rate"]
    return keys


def _with_zoo_speed(attributes: _Attributes) -> _Attributes:
    """Turns the Topology Zoo's attributes for a speed into one rate. LinkSpeedRaw, in bit/s, overrules all others."""
    if "linkspeedraw" in attributes:
        others = {name: value for name, value in attributes.items() if not _RATE.fullmatch(name)}
        return {"ratebps": attributes["linkspeedraw"], **others}
    if "linkspeed" in attributes and "linkspeedunits" in attributes:
        return {**attributes, "linkspeed": f"{attributes['linkspeed']}{attributes['linkspeedunits']}bit"}
    return attributes


def _rate_with_unit(name: re.Match[str], value: Any, units: _FileUnits) -> str:
    if name["prefix"] is None:
        return _with_unit(name.string, value, units.rate)
    number = _number(value)
    if name["bytes"] and number is not None:
        value = 8 * number
    return _with_unit(name.string, value, f"{name['prefix'].upper()}bit")


def _with_unit(name: str, value: Any, unit: str | None) -> str:
    """Returns a plain number with the unit behind it. Any other value is taken to hold its own."""
    number = _number(value)
    if number is None:
        return str(value)
    if not unit:
        raise InputError(f'its {name} of {value} has no unit; say what the file counts in, like file_units = "ms,Mbit"')
    return f"{number:f}{unit}"


def _rate_bps(link: FileLink) -> float:
    return parse_rate(link.keys.get("rate", "0bit"))


def _without_shared_names(links: list[FileLink]) -> list[FileLink]:
    counts = Counter(link.name for link in links)
    return [link if counts[link.name] == 1 else link._replace(name=None) for link in links]


def _notes_on_parallel_links(path: Path, parallel_links: list[list[FileLink]], is_directed: bool) -> list[str]:
    # A directed graph has each link once in each direction, and nothing is lost if the two are alike.
    usual_count = 2 if is_directed else 1
    reduced = [group for group in parallel_links if len(group) > usual_count or group[0].keys != group[-1].keys]
    if not reduced:
        return []
    note = f"{path.name} has several links between {' and '.join(reduced[0][0].ends)}"
    if len(reduced) > 1:
        note += f", and between {len(reduced) - 1} more pairs"
    return [note + ". Only the fastest of each is used."]
