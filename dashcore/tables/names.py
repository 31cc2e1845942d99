"""Says what a column's name means: its unit, and whether it is a clock, a duration or a rate.

A name is cut into words, at marks ("rate_kbps"), at capitals ("timeMs") and between known words ("downlinkbps"). Its
unit of data is taken out first, so that the "s" of "kbit/s" is not read as a unit of time. The other words are looked
up in the lists below, which are our choice. A unit that could be meant in two ways counts as not stated.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit of time or of rate."""

    name: str
    size: float
    """In seconds, or in bit/s."""


NANOSECOND = Unit("ns", 1e-9)
MICROSECOND = Unit("µs", 1e-6)
MILLISECOND = Unit("ms", 1e-3)
SECOND = Unit("s", 1.0)
KBIT_PER_S = Unit("kbit/s", 1e3)
MBIT_PER_S = Unit("Mbit/s", 1e6)

_TIME_SPELLINGS = {
    NANOSECOND: "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
    MICROSECOND: "us µs μs usec usecs µsec μsec micros microsec microsecs microsecond microseconds",
    MILLISECOND: "ms msec msecs milli millis millisec millisecs millisecond milliseconds",
    SECOND: "s sec secs second seconds",
    Unit("min", 60.0): "min mins minute minutes",
    Unit("h", 3600.0): "h hr hrs hour hours",
    Unit("days", 86_400.0): "day days",
}
_TIME_UNITS = {word: unit for unit, words in _TIME_SPELLINGS.items() for word in words.split()}
_PREFIXES_OF_SECOND = {"milli": MILLISECOND, "micro": MICROSECOND, "nano": NANOSECOND}
_DATA_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_DATA_UNIT = re.compile(
    r"(?<!\S)(?P<prefix>kilo|mega|giga|kibi|mebi|gibi|[kmg]i?|t(?=b))? ?"
    r"(?P<base>bits?|bytes?|octets?|b)"
    # A rate goes on with "ps", or with a mark and a unit of time.
    rf"(?:(?P<ps> ?ps)|(?P<mark> / | ?per ?| p | )(?P<per>{'|'.join(_TIME_UNITS)}))?(?!\S)",
    re.IGNORECASE,
)
_SCALE_FACTOR = re.compile(
    r"10 ?(\^|\*\*) ?-?\d|\b1e-?\d|(?<![a-z\d])[x\u00d7*/]? ?10+(?!\d)|\b(thousand|million)s?\b", re.IGNORECASE
)
"""As in "rate (100 kbps)" or "bps x 10^6"."""


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_CLOCK = _set("time times timestamp timestamps stamp ts t elapsed date datetime epoch unix clock utc start end offset")
_DURATION = _set("duration durations dur")
_MAYBE_DURATION = _set("interval period span length delta dt step")
_RATE = _set("rate bitrate datarate throughput goodput bandwidth bw capacity tput thput thrpt thr")
_DOWN = _set("down dl download downlink downstream rx recv receive received incoming inbound ingress")
_UP = _set("up ul upload uplink upstream")
_SENT = _set("tx sent send sending transmit transmitted outgoing outbound egress")
_DELAY = _set("rtt srtt round trip latency delay ping jitter response ttfb buffer stall rebuffer wait dns connect cpu")
_NOT_DATA = _set("loss error errors drop frame sample sampling packet packets hit heart retransmission %")
_AMOUNT = _set("size total volume transfer transferred cumulative")
_KNOWN = _CLOCK | _DURATION | _RATE | _DOWN | _UP | _SENT | _DELAY | _set("speed link net avg mean wifi lte per in")
_USUAL_BESIDE_TIME = _KNOWN | _set("local rel relative abs absolute wall since of the gmt sample log")
_LONGEST_FIRST = sorted((word for word in _KNOWN if len(word) > 1), key=lambda word: (-len(word), word))
_CAPITAL_INSIDE = re.compile(r"(?<=[a-z]{2})[A-Z]|(?<=[A-Z]{2})[A-Z][a-z]{2}")

# Longer runs of letters are not cut, which bounds the recursion.
_MAX_GLUED_LETTERS = 49
_MAX_CAMEL_CASE_LETTERS = 80


def _as_known_words(letters: str) -> list[str] | None:
    """Cuts letters into known words, if it can, so that the k of "downlinkbps" is not taken for kilo."""
    lower = letters.lower()
    if lower in _KNOWN or lower in _TIME_UNITS or _DATA_UNIT.fullmatch(letters):
        return [letters]
    if len(letters) > _MAX_GLUED_LETTERS:
        return None
    for word in _LONGEST_FIRST:
        if lower.startswith(word):
            rest = _as_known_words(letters[len(word) :])
            if rest:
                return [letters[: len(word)], *rest]
    return None


def _as_words(letters: str) -> list[str]:
    """Cuts letters into known words, or else before each capital."""
    known = _as_known_words(letters)
    if known:
        return known
    capital = _CAPITAL_INSIDE.search(letters)
    if not capital or len(letters) > _MAX_CAMEL_CASE_LETTERS:
        return [letters]
    first = letters[: capital.start()]
    rest = letters[capital.start() :]
    if first[-1] in "kmg" and rest == "Bps":
        # In "fastkBps" and "peakBps" alike, nothing says whether the k belongs to the word or to the unit.
        return [letters]
    return [first, *_as_words(rest)]


def _is_per_time(data_unit: re.Match[str]) -> bool:
    return bool(data_unit["ps"] or data_unit["per"])


def _short_prefix(data_unit: re.Match[str]) -> str:
    """Returns the unit's prefix as `_DATA_PREFIXES` has it: "kibi" becomes "ki", and "kilo" becomes "k"."""
    prefix = (data_unit["prefix"] or "").lower()
    if len(prefix) <= 2:
        return prefix
    return prefix[0] + "i" if prefix.endswith("bi") else prefix[0]


@dataclass(frozen=True)
class ColumnName:
    """A column's name, or a unit alone."""

    text: str

    @cached_property
    def _spaced(self) -> str:
        """The name, with one space between its words."""
        words = []
        for token in re.findall(r"[^\W\d_]+|\d+|[/%]", self.text):
            words += _as_words(token)
        return " ".join(words)

    @cached_property
    def _data_unit(self) -> re.Match[str] | None:
        """The first unit of rate in the name, or else its first unit of an amount. A lone "b" is neither."""
        found = [each for each in _DATA_UNIT.finditer(self._spaced) if each[0].strip().lower() != "b"]
        rates = [each for each in found if _is_per_time(each)]
        return next(iter(rates or found), None)

    @cached_property
    def words(self) -> frozenset[str]:
        """The words outside its unit of data, in lower case."""
        text = self._spaced
        if self._data_unit:
            text = text.replace(self._data_unit[0], " ")
        return frozenset(re.sub(r"\bbit rate\b", "bitrate", text.lower()).split())

    @property
    def _has_scale_factor(self) -> bool:
        return bool(_SCALE_FACTOR.search(self.text.replace("_", " ")))

    @cached_property
    def time_unit(self) -> Unit | None:
        """The unit of time, if the name states exactly one."""
        units = {_TIME_UNITS[word] for word in self.words if word in _TIME_UNITS}
        for prefix, unit in _PREFIXES_OF_SECOND.items():
            if prefix in self.words:
                units.discard(SECOND)
                units.add(unit)
        if len(units) != 1 or self._has_scale_factor:
            return None
        return units.pop()

    @property
    def has_unclear_time_unit(self) -> bool:
        """Whether it says something beside "time" that may be a unit which we do not know."""
        return not self.time_unit and bool(self.words - _USUAL_BESIDE_TIME)

    @cached_property
    def rate_unit(self) -> Unit | None:
        """The unit of rate. It is None also where b could stand for bits or bytes."""
        found = self._data_unit
        if not found or self._has_scale_factor or (self.words and not self.is_rate):
            return None
        in_bytes = self._is_in_bytes(found)
        if in_bytes is None:
            return None
        prefix = _short_prefix(found)
        per = _TIME_UNITS[found["per"].lower()] if found["per"] else SECOND
        symbol = prefix if prefix == "k" else prefix.capitalize()
        if in_bytes:
            return Unit(f"{symbol}B/{per.name}", _DATA_PREFIXES[prefix] * 8 / per.size)
        return Unit(f"{symbol}bit/{per.name}", _DATA_PREFIXES[prefix] / per.size)

    def _is_in_bytes(self, unit: re.Match[str]) -> bool | None:
        """Tells whether a rate counts bytes or bits. It returns None if the unit is unclear, or is no rate."""
        base = unit["base"]
        if base.lower().startswith("bit"):
            return False  # "kbit" alone is commonly written for kbit/s.
        if not _is_per_time(unit):
            return None
        if base not in ("b", "B"):
            return True
        if unit["ps"]:
            return base == "B" and unit["ps"].strip() != "PS"  # "MBps" is bytes, but "MBPS" is only in capitals.
        # In a name that is all in one case, like rate_kb_s, the case of the b says nothing.
        has_both_cases = not (self.text.isupper() or self.text.islower())
        is_proper_symbol = unit["mark"] == " / " and (unit["prefix"] or "").lower() in ("", "k") and base == "b"
        if has_both_cases or is_proper_symbol:
            return base == "B"
        return None

    @property
    def is_rate(self) -> bool:
        """Whether it names a rate of data, by its unit or by its words."""
        unit = self._data_unit
        if unit and _is_per_time(unit):
            return True
        if self.words & (_NOT_DATA | _AMOUNT | _DELAY | _CLOCK | _DURATION) or self.time_unit:
            return False
        if not unit:
            return bool(self.words & (_RATE | _DOWN | _UP))
        is_like_kbit = unit["base"].lower().startswith("bit") and bool(unit["prefix"])
        return is_like_kbit or bool(self.words & (_RATE | {"speed"})) or "rate" in self._spaced.lower()

    @property
    def is_amount(self) -> bool:
        """Whether it names an amount of data, such as bytes."""
        return bool(self._data_unit) and not self.is_rate

    @property
    def amount_bits(self) -> float | None:
        """The bits in one of the amounts that it names. It is None unless it says bits or bytes in a word."""
        found = self._data_unit
        if not found or not self.is_amount or found["base"].lower() == "b":
            return None
        bits = 1 if found["base"].lower().startswith("bit") else 8
        return bits * _DATA_PREFIXES[_short_prefix(found)]

    @property
    def direction(self) -> int:
        """It is 1 for the downlink, -1 for the other way, and 0 if the name says neither or both."""
        says_down = bool(self.words & _DOWN)
        says_up = bool(self.words & (_UP | _SENT))
        return int(says_down) - int(says_up)

    @property
    def is_uplink(self) -> bool:
        return bool(self.words & _UP) and self.direction < 0

    @property
    def is_other_measure(self) -> bool:
        """Whether it measures something other than the passing of time, as "rtt_ms" and "speed km/h" do."""
        return bool(self._data_unit or self.words & (_DELAY | _RATE | _DOWN | _UP | {"speed", "zone", "km"}))

    @property
    def is_duration(self) -> bool:
        """Whether it may say how long a row lasts."""
        if self.is_other_measure or self.words & {"start", "end"}:
            return False
        return bool(self.words & (_DURATION | _MAYBE_DURATION))

    @property
    def is_surely_duration(self) -> bool:
        return bool(self.words & _DURATION)

    @property
    def is_clock(self) -> bool:
        """Whether it says when a row was recorded."""
        if self.is_other_measure or self.is_duration:
            return False
        return bool(self.words & _CLOCK or (self.time_unit and self.is_unit))

    @property
    def is_unit(self) -> bool:
        """Whether it is nothing but a unit, of time or of data."""
        return bool(self._data_unit or self.words) and self.words <= _TIME_UNITS.keys()

    @property
    def speaks_of_time_or_data(self) -> bool:
        """Whether it could stand in a trace's header. A line with no such name is a title."""
        return bool(self.is_clock or self.is_duration or self.is_other_measure or self.time_unit)


def spaced(name: str) -> str:
    """Returns a name as words in lower case, so that "videoId" and "video_id" are both "video id"."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", parted)).lower()


@lru_cache(maxsize=256)
def rate_unit(text: str) -> Unit | None:
    """Returns the unit of rate that a text names, if it holds nothing else."""
    name = ColumnName(text)
    return None if name.words else name.rate_unit
