"""Finds the unit of a number in a network file that has none behind it.

The first of these that has one gives it: the attribute's name (`delay_ms`), another attribute of the link or of the
graph (`delay_unit`), the user's `file_units`, and the convention of the program whose names the file uses.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from dashcore.errors import InputError
from topologies.links import FRAME_BYTES
from topologies.networks.document import Attributes, GraphDocument
from topologies.networks.quantities import (
    DELAY,
    JITTER,
    LENGTH,
    LOSS,
    QUANTITIES,
    QUEUE,
    RATE,
    ROUND_TRIP,
    Quantity,
    Unit,
    parse_number,
    rate_unit,
    without_marks,
)

_TIMES = (DELAY, ROUND_TRIP, JITTER)
_UNIT_WORDS = ("unit", "units")
_PERCENT = Unit(0.01)
_FRACTION = Unit(1)
_PACKETS = Unit(1, in_packets=True)
_MININET_NAMES = {"bw", "maxqueuesize"}
"""Parameters of Mininet's TCLink, whose `loss` is a percentage."""
_QUEUES_IN_PACKETS = ("maxqueuesize", "txqueuelen", "qlen")
"""The names that Mininet and Linux give a queue, which both count in packets."""


class Meaning(NamedTuple):
    """What an attribute's name says."""

    quantity: Quantity
    unit: Unit | None = None
    holds_unit: bool = False
    """Whether the attribute's value is the quantity's unit, as that of `delay_unit` is."""


def plain(name: str) -> str:
    """Returns an attribute's name in lower case and without marks."""
    return without_marks(name).lower()


@lru_cache(maxsize=1024)
def meaning_of(name: str) -> Meaning | None:
    """Returns what an attribute's name says, or None if it names no quantity that we know."""
    if plain(name) == "linkspeedraw":
        return Meaning(RATE, Unit(1))
    if plain(name) == "dist":
        return Meaning(LENGTH, Unit(1))
    for quantity in QUANTITIES:
        match = quantity.names.fullmatch(without_marks(name))
        if not match:
            continue
        rest = match["rest"].removeprefix("/")
        if rest.lower() in _UNIT_WORDS:
            return Meaning(quantity, holds_unit=True)
        # In "rateBps", the B may be a capital only because a word starts there.
        if not rest or (rest == "Bps" and re.search("[a-z]Bps", name)):
            return Meaning(quantity)
        if unit := quantity.unit(rest):
            return Meaning(quantity, unit)
    return None


def is_unit_attribute(name: str) -> bool:
    """Tells whether an attribute holds the unit of another."""
    meaning = meaning_of(name)
    return plain(name) in _UNIT_WORDS or bool(meaning and meaning.holds_unit)


class FileUnits:
    """Knows the units of one file's bare numbers, and notes those that it had to assume."""

    def __init__(self, document: GraphDocument, file_units: str | None) -> None:
        self._document = document
        self._by_user = _parse_file_units(file_units)
        self._conventions: dict[str, Unit | None] = {}
        self.assumptions: list[str] = []
        """Each is the end of a sentence that begins with the file's name."""

    def find(self, name: str, meaning: Meaning, link: Attributes) -> Unit | None:
        """Returns the unit of one of a link's attributes, or None if nothing tells it."""
        if plain(name) == "linkspeedraw":  # LinkSpeedUnits is not about it.
            return meaning.unit
        quantity = meaning.quantity
        beside = _unit_among(link, name, quantity)
        if meaning.unit and beside and meaning.unit != beside:
            raise InputError(f"the name {name} and another attribute give its {quantity.key} different units; keep one")
        stated = meaning.unit or beside or _unit_among(self._document.attributes, name, quantity)
        if stated:
            return stated
        if plain(name) in _QUEUES_IN_PACKETS:
            return _PACKETS
        if quantity in self._by_user:
            return self._by_user[quantity]
        if name not in self._conventions:
            self._conventions[name] = self._convention(name, quantity)
        return self._conventions[name]

    def _convention(self, name: str, quantity: Quantity) -> Unit | None:
        """Returns the unit of a loss or a queue, if the file's names or the size of its numbers leave only one."""
        links = [edge.attributes for edge in self._document.edges if name in edge.attributes]
        largest = max(parse_number(link[name]) or 0 for link in links)
        names = {plain(other) for link in links for other in link}
        if quantity is LOSS:
            if plain(name) == "packetloss" and "latency" in names and largest <= 1:
                return self._assume(_FRACTION, f"{name} is read as a fraction, as in Shadow", "%")
            if plain(name) == "loss" and names & _MININET_NAMES:
                return self._assume(_PERCENT, f"{name} is read as a percentage, as in Mininet", "fraction")
            if largest >= 1:
                return self._assume(_PERCENT, f"{name} is read as a percentage, as it reaches {largest:g}", "fraction")
        if quantity is QUEUE and "buffer" not in plain(name) and largest < 2 * FRAME_BYTES:
            return self._assume(_PACKETS, f"{name} is read as packets, as it is too small for bytes", "kB")
        return None

    def _assume(self, unit: Unit, words: str, other_unit: str) -> Unit:
        self.assumptions.append(f'{words}. topology.file_units sets another unit, such as "{other_unit}".')
        return unit


def _unit_among(attributes: Attributes, name: str, quantity: Quantity) -> Unit | None:
    """Returns the unit that an attribute such as `delay_unit`, or else one called `unit`, gives the named one."""
    # The attribute's own goes first, as `capacity_unit` does for `capacity` beside a `LinkSpeedUnits`.
    for other in sorted(attributes, key=lambda other: not plain(other).startswith(plain(name))):
        meaning = meaning_of(other)
        if meaning and meaning.holds_unit and meaning.quantity is quantity and attributes[other].strip():
            unit = quantity.unit(without_marks(attributes[other]))
            if not unit:
                raise InputError(f"{other} is {attributes[other]!r}, which is no unit of {quantity.key}")
            return unit
    for other, value in attributes.items():
        if plain(other) in _UNIT_WORDS and quantity in (found := _quantities_counted_in(value)):
            return found[quantity]
    return None


def _quantities_counted_in(text: str) -> dict[Quantity, Unit]:
    """Returns the quantities that a unit is for, when nothing else says so. "MB" is then a size, and "m" a length."""

    for quantities in _TIMES, (LOSS,), (QUEUE,), (LENGTH,):
        if unit := quantities[0].unit(without_marks(text)):
            return dict.fromkeys(quantities, unit)
    if unit := rate_unit(without_marks(text)):
        return {RATE: unit}
    return {}


def _parse_file_units(text: str | None) -> dict[Quantity, Unit]:
    units: dict[Quantity, Unit] = {}
    if text is None:
        return units
    for part in text.split(","):
        found = _quantities_counted_in(part)
        if not found or found.keys() & units.keys():
            raise InputError(
                "file_units must name at most one unit each of time, rate, loss, queue and length, "
                f'like "ms,Mbit" or "ms,Mbit,%,packets,km", not {text!r}'
            )
        units.update(found)
    return units
