"""The names of a network file's nodes, and where on Earth they are."""

import math
from collections import Counter
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.text import naming
from topologies.networks.document import Attributes
from topologies.networks.quantities import parse_number
from topologies.networks.units import plain

_EARTH_RADIUS_KM = 6371.0
_NAMES = ("label", "name")
_LATITUDES = ("latitude", "lat")
_LONGITUDES = ("longitude", "lon", "long", "lng")
_NO_VALUE = ("", "nan", "none")


class Position(NamedTuple):
    """A place on Earth, in radians."""

    latitude: float
    longitude: float


class FileNode(NamedTuple):
    """A node, under a name that no other has."""

    name: str
    position: Position | None


def read_nodes(written: dict[str, Attributes]) -> dict[str, FileNode]:
    """Returns the nodes by their ids. A node is named by its label, and also by its id if others have that label."""
    labels = {node_id: _first_of(own, _NAMES) or node_id.strip() for node_id, own in written.items()}
    label_counts = Counter(labels.values())
    nodes = {}
    for node_id, label in labels.items():
        name = label if label_counts[label] == 1 else f"{label} ({node_id})"
        with naming(f"the node {name!r}"):
            nodes[node_id] = FileNode(name, _position(written[node_id]))
    return nodes


def distance_km(one: Position, other: Position) -> float:
    """Returns the distance along a great circle, by the haversine formula."""
    north = math.sin((other.latitude - one.latitude) / 2) ** 2
    east = math.sin((other.longitude - one.longitude) / 2) ** 2
    haversine = north + math.cos(one.latitude) * math.cos(other.latitude) * east
    return 2 * _EARTH_RADIUS_KM * math.asin(min(math.sqrt(haversine), 1.0))


def _first_of(attributes: Attributes, names: tuple[str, ...]) -> str | None:
    """Returns the value of the first of these attributes that has one."""
    values = {plain(name): text.strip() for name, text in attributes.items() if text.strip().lower() not in _NO_VALUE}
    return next((values[name] for name in names if name in values), None)


def _position(attributes: Attributes) -> Position | None:
    """Returns where a node is. `x` and `y` do not count: they are places on a drawing, and say nothing of distance."""
    written_latitude = _first_of(attributes, _LATITUDES)
    written_longitude = _first_of(attributes, _LONGITUDES)
    if written_latitude is None or written_longitude is None:
        return None
    # Degrees never reach a thousand, so a comma can only be a decimal one.
    latitude = parse_number(written_latitude.replace(",", "."))
    longitude = parse_number(written_longitude.replace(",", "."))
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        raise InputError(
            f"latitude {written_latitude} and longitude {written_longitude} are no place on Earth; "
            "write degrees, like 40.7"
        )
    return Position(math.radians(latitude), math.radians(longitude))
