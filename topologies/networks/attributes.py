"""Gives an edge's attributes their meaning, whatever the file's format.

Each attribute is used, or repeats one that is, or only serves to draw the link, or is handed back as unused.
"""

import math
import re
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.units import format_duration, format_rate, format_share, format_size
from topologies.networks.document import Attributes
from topologies.networks.labels import is_same_rate, mentions_rate, rate_in
from topologies.networks.quantities import (
    DELAY,
    JITTER,
    LENGTH,
    LOSS,
    NUMBER,
    QUEUE,
    RATE,
    ROUND_TRIP,
    Quantity,
    parse_number,
    without_marks,
)
from topologies.networks.units import FileUnits, Meaning, is_unit_attribute, meaning_of, plain

_NO_VALUE = ("", "nan", "none", "null", "n/a", "na", "unknown", "-")
_ZOO_LABELS = ("linklabel", "linktype", "linknote")
_OTHER_LABELS = ("label", "edgelabel", "type", "description", "note")
"""Texts that may state a rate, but may as well hold a name such as "e1"."""
_WITHOUT_EFFECT = re.compile(
    r"id|edgeid|key|name|sharedname|suid|selected|url|(label|edge)?graphics.*|edgeanchor.*"
    r"|(edge|line|font)?(colou?r|style)|penwidth"
)
"""Attributes that only identify or draw a link."""
_FILE_UNITS = {LOSS: '"%" or "fraction"', QUEUE: '"packets" or "bytes"'}
"""What a message suggests for `file_units`, where that is not a time and a rate."""
_VALUE = re.compile(rf"\+?(?P<number>{NUMBER})\s*(?P<unit>(?:[^\W\d]|[/%\s])*)")


class LinkFacts(NamedTuple):
    """What an edge's attributes say."""

    name: str | None
    keys: dict[str, str]
    """In the words of a scenario."""
    length_km: float | None
    rate_label: str | None
    """The attribute from whose free text the rate was taken, if it was."""
    unused: Attributes


class _Value(NamedTuple):
    """An amount of bit/s, seconds, the whole, bytes or kilometres, or else of packets."""

    amount: float
    in_packets: bool = False


def read_attributes(written: Attributes, units: FileUnits) -> LinkFacts:
    """Reads one edge's attributes."""
    attributes = {name: value.strip() for name, value in written.items() if value.strip().lower() not in _NO_VALUE}
    by_plain_name = {plain(name): value for name, value in attributes.items()}
    # The Zoo's LinkSpeedRaw overrules all other rates.
    raw_bps = parse_number(by_plain_name.get("linkspeedraw", ""))
    values: dict[Quantity, _Value] = {}
    unused: Attributes = {}
    for name, text in attributes.items():
        if is_unit_attribute(name) or _WITHOUT_EFFECT.fullmatch(plain(name)):
            continue
        meaning = meaning_of(name)
        if meaning and meaning.quantity is RATE and raw_bps and plain(name) != "linkspeedraw":
            if not _repeats_raw_speed(name, attributes, raw_bps):
                unused[name] = text
            continue
        value = _read_value(name, meaning, attributes, units) if meaning else None
        if meaning is None or value is None:
            unused[name] = text
        elif meaning.quantity is RATE and value.amount == 0:
            continue  # The Zoo writes a speed that is not known as zero.
        else:
            _add(values, meaning.quantity, value)

    if DELAY in values:
        unused |= {name: text for name, text in attributes.items() if _is_round_trip(name)}
    elif ROUND_TRIP in values:
        values[DELAY] = _Value(values[ROUND_TRIP].amount / 2)
    rate_label = None
    if RATE not in values:
        label = _first_label_that_mentions_rate(unused)
        if label and (label_bps := _rate_of_label(label, unused[label])):
            values[RATE] = _Value(label_bps)
            rate_label = label
    rate_bps = values[RATE].amount if RATE in values else None
    return LinkFacts(
        name=by_plain_name.get("name"),
        keys={each.key: _written(each, values[each]) for each in (RATE, DELAY, JITTER, LOSS, QUEUE) if each in values},
        length_km=values[LENGTH].amount if LENGTH in values else None,
        rate_label=rate_label,
        unused={
            name: text
            for name, text in unused.items()
            if not _is_repetition(name, text, rate_bps, by_plain_name.get("linklabel", ""))
        },
    )


def _repeats_raw_speed(name: str, link: Attributes, raw_bps: float) -> bool:
    """Tells whether this is the Zoo's LinkSpeed, and comes with LinkSpeedUnits to the same rate as LinkSpeedRaw."""
    if plain(name) != "linkspeed":
        return False
    unit_text = next((text for other, text in link.items() if plain(other) == "linkspeedunits"), "")
    unit = RATE.unit(without_marks(unit_text))
    number = parse_number(link[name])
    return bool(unit and number and is_same_rate(number * unit.factor, raw_bps))


def _is_round_trip(name: str) -> bool:
    meaning = meaning_of(name)
    return meaning is not None and meaning.quantity is ROUND_TRIP


def _add(values: dict[Quantity, _Value], quantity: Quantity, value: _Value) -> None:
    """Keeps a value, unless another attribute has given the quantity a different one."""
    first = _written(quantity, values.setdefault(quantity, value))
    if first != _written(quantity, value):
        raise InputError(f"it has two values for its {quantity.key}, {first} and {_written(quantity, value)}; keep one")


def _read_value(name: str, meaning: Meaning, link: Attributes, units: FileUnits) -> _Value | None:
    """Returns an attribute's value, or None if it is to be named as unused."""
    quantity = meaning.quantity
    text = link[name]
    match = _VALUE.fullmatch(text)
    number = parse_number(match["number"]) if match else None
    if match and number is None:
        raise InputError(f"its {name} of {text} is ambiguous; write decimals with a point and no thousands mark")
    if match and number is not None and math.isfinite(number):
        if match["unit"]:
            unit = quantity.unit(without_marks(match["unit"]))
        elif number == 0:
            return _Value(0) if quantity is not QUEUE else None
        else:
            unit = units.find(name, meaning, link)
        if unit:
            return _Value(number * unit.factor, unit.in_packets)
        if not match["unit"] and quantity not in (LENGTH, ROUND_TRIP):
            example = _FILE_UNITS.get(quantity, '"ms,Mbit"')
            raise InputError(
                f"its {name} of {text} has no unit; say what the file counts in, like file_units = {example} "
                "(for inspect, --units). Several units are joined by commas"
            )
    if quantity is RATE and mentions_rate(text):
        rate_bps = rate_in(text)
        return _Value(rate_bps) if rate_bps else None
    # A link can do without these, and a `queue` may well be a discipline such as "RED".
    if quantity in (LENGTH, ROUND_TRIP, QUEUE):
        return None
    raise InputError(f"its {name} of {text!r} is not a {quantity.key}; write it like {quantity.example!r}")


def _rate_of_label(name: str, text: str) -> float | None:
    if plain(name) in _ZOO_LABELS:
        return rate_in(text)
    if plain(name) in _OTHER_LABELS:
        return rate_in(text, could_be_name=True)
    return None


def _first_label_that_mentions_rate(attributes: Attributes) -> str | None:
    """Returns the name of the label that decides the link's rate, even if it gives none.

    The Zoo cuts LinkType out of LinkLabel, so a LinkType of "OC-3" may be all that is left of "< OC-3".
    """
    names = {plain(name): name for name in attributes}
    for label in *_ZOO_LABELS, *_OTHER_LABELS:
        name = names.get(label)
        if name and mentions_rate(attributes[name]):
            return name
    return None


def _is_repetition(name: str, text: str, rate_bps: float | None, zoo_label: str) -> bool:
    """Tells whether an attribute only states the link's rate again, or is a part of the Zoo's LinkLabel."""
    if plain(name) in ("linktype", "linknote"):
        letters = iter(zoo_label.lower())
        if all(letter in letters for letter in text.lower()):
            return True
    stated_bps = _rate_of_label(name, text)
    return bool(rate_bps and stated_bps and is_same_rate(rate_bps, stated_bps))


def _written(quantity: Quantity, value: _Value) -> str:
    """Returns a value as a scenario would have it."""
    if value.in_packets:
        return f"{value.amount:.15g} packets"
    if quantity is RATE:
        return format_rate(value.amount)
    if quantity is LOSS:
        return format_share(value.amount)
    if quantity is QUEUE:
        return format_size(value.amount)
    if quantity is LENGTH:
        return f"{value.amount:g}km"
    return format_duration(round(value.amount, 9))
