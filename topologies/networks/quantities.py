"""The quantities that describe a link: what files call each, and how they spell its numbers and units.

Other programs wrote these files, so more spellings are read here than `dashcore.units` allows in a scenario.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

NUMBER = r"(?:\d+(?:[.,]\d+)*\.?|\.\d+)(?:[eE][+-]?\d+)?"
_PREFIXES = {
    **{"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12},
    **{"kilo": 10**3, "mega": 10**6, "giga": 10**9, "tera": 10**12},
    **{"ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40},
    **{"kibi": 2**10, "mebi": 2**20, "gibi": 2**30, "tebi": 2**40},
}
_DATA_UNIT = re.compile(
    rf"(?P<prefix>{'|'.join(_PREFIXES)})(?P<base>bits?|bytes?|octets?|b)(?P<per_second>(?:/|per|p)?s(?:ec(?:ond)?)?)?",
    re.IGNORECASE,
)
_SECONDS = {
    **dict.fromkeys(["ns", "nsec", "nanosecond"], 1e-9),
    **dict.fromkeys(["us", "µs", "μs", "usec", "micros", "microsec", "microsecond"], 1e-6),
    **dict.fromkeys(["ms", "msec", "millis", "millisec", "millisecond"], 1e-3),
    **dict.fromkeys(["s", "sec", "second"], 1.0),
}
_SHARES = {
    **dict.fromkeys(["%", "pct", "perc", "percent", "percentage"], 0.01),
    **dict.fromkeys(["fraction", "frac", "ratio", "probability", "prob"], 1.0),
}
_KILOMETRES = {
    **dict.fromkeys(["km", "kilometre", "kilometer"], 1.0),
    **dict.fromkeys(["m", "metre", "meter"], 1e-3),
    **dict.fromkeys(["mi", "mile"], 1.609344),
}
_PACKETS = dict.fromkeys(["p", "pkt", "packet", "frame"], 1.0)


class Unit(NamedTuple):
    """A unit, as a multiple of bit/s, seconds, the whole, bytes or kilometres."""

    factor: float
    in_packets: bool = False
    """Whether it counts a queue in packets, and not in bytes."""


class Quantity(NamedTuple):
    """Something that an attribute can say of a link."""

    key: str
    names: re.Pattern[str]
    """Matches an attribute's name, without its marks. The group "rest" is what follows, such as a unit."""
    unit: Callable[[str], Unit | None]
    """Reads a unit without marks, or returns None if it is none of this quantity's."""
    example: str
    """A value with its unit."""


def without_marks(text: str) -> str:
    """Leaves the letters and digits, in their case, and the signs that units have."""
    return re.sub(r"[^\w/%]|_", "", text)


def parse_number(text: str) -> float | None:
    """Reads a number. Returns None for other text, and for "1,000", whose comma could mean two things."""
    text = text.strip()
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?", text):
        if text.count(",") == 1 and "." not in text:
            return None
        text = text.replace(",", "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def rate_unit(text: str) -> Unit | None:
    """Reads a unit such as Mbps, MB/s or kilobytespersecond. A prefix alone counts bits, as in the Topology Zoo."""
    if text.lower() in ("k", "m", "g", "t"):
        return Unit(_PREFIXES[text.lower()])
    match = _DATA_UNIT.fullmatch(text)
    if not match:
        return None
    factor = _PREFIXES[match["prefix"].lower()]
    # As in a scenario, a capital B means bytes, except where the whole unit is in capitals, as in MBPS.
    in_bytes = match["base"].lower().startswith(("byte", "octet")) or (
        match["base"] == "B" and match["per_second"] != "PS"
    )
    return Unit(8 * factor if in_bytes else factor)


def _queue_unit(text: str) -> Unit | None:
    if _unit_from(_PACKETS)(text):
        return Unit(1, in_packets=True)
    match = _DATA_UNIT.fullmatch(text)
    if not match or match["per_second"] or match["base"].lower().startswith("bit"):
        return None
    if match["base"] == "b" and not text.islower():  # "Mb" could be bits or bytes.
        return None
    return Unit(_PREFIXES[match["prefix"].lower()])


def _unit_from(factors: dict[str, float]) -> Callable[[str], Unit | None]:
    """Returns a reader of the units in a table, and of their plurals."""

    def read(text: str) -> Unit | None:
        factor = factors.get(text.lower()) or factors.get(text.lower().removesuffix("s"))
        return Unit(factor) if factor else None

    return read


def _names(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?:link|edge)?(?:{pattern})(?:value)?(?:in(?=.))?(?P<rest>.*)", re.IGNORECASE)


RATE = Quantity("rate", _names("(?:bit|data|line)?rate|bandwidth|bw|capacity|speed"), rate_unit, "10Mbit")
DELAY = Quantity("delay", _names("(?:oneway|propagation|prop)?(?:delay|latency)|owd"), _unit_from(_SECONDS), "7ms")
ROUND_TRIP = Quantity("round trip", _names("rtt|roundtrip(?:time|delay)?"), _unit_from(_SECONDS), "14ms")
JITTER = Quantity("jitter", _names("(?:delay|latency)?jitter"), _unit_from(_SECONDS), "2ms")
LOSS = Quantity("loss", _names("(?:packet|pkt)?(?:loss|drop)(?:rate)?|plr"), _unit_from(_SHARES), "0.5%")
QUEUE = Quantity(
    "queue",
    _names("(?:max|tx)?(?:queue|buffer)(?:size|length|len|limit|depth|capacity)?|qlen|qsize"),
    _queue_unit,
    "100 packets",
)
LENGTH = Quantity("length", _names("distance|dist|length|(?=km$)"), _unit_from(_KILOMETRES), "300km")
QUANTITIES = (RATE, DELAY, ROUND_TRIP, JITTER, LOSS, QUEUE, LENGTH)
