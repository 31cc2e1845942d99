"""What a column's name says: its unit, and whether it is a clock, a duration or a rate."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit, as a column's name or a cell gives it."""

    name: str
    size: float
    """In seconds, or in bit/s."""


SECOND = Unit("s", 1.0)
_TIME_UNITS = {
    word: unit
    for unit, words in {
        Unit("ns", 1e-9): "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds",
        Unit("µs", 1e-6): "us µs μs usec usecs µsec μsec micros microsec microsecs microsecond microseconds",
        Unit("ms", 1e-3): "ms msec msecs milli millis millisec millisecs millisecond milliseconds",
        SECOND: "s sec secs second seconds",
        Unit("min", 60.0): "min mins minute minutes",
        Unit("h", 3600.0): "h hr hrs hour hours",
        Unit("days", 86_400.0): "day days",
    }.items()
    for word in words.split()
}
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_DATA = re.compile(
    r"(?<!\S)(?P<prefix>kilo|mega|giga|kibi|mebi|gibi|[kmg]i?|t(?=b))? ?(?P<base>bits?|bytes?|octets?|b)"
    rf"(?:(?P<ps> ?ps)|(?P<mark> / | ?per ?| p | )(?P<per>{'|'.join(_TIME_UNITS)}))?(?!\S)",
    re.IGNORECASE,
)
_SCALED = re.compile(
    r"10 ?(\^|\*\*) ?-?\d|\b1e-?\d|(?<![a-z\d])[x\u00d7*/]? ?10+(?!\d)|\b(thousand|million)s?\b", re.IGNORECASE
)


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
_STEMS = sorted((each for each in _KNOWN if len(each) > 1), key=lambda each: (-len(each), each))


def _is_word(token: str) -> bool:
    return token.lower() in _KNOWN or token.lower() in _TIME_UNITS or bool(_DATA.fullmatch(token))


def _unglued(token: str) -> list[str] | None:
    """As known words, so that the k of "downlinkbps" is not taken for kilo."""
    if _is_word(token):
        return [token]
    for stem in _STEMS if len(token) < 50 else ():
        if token.lower().startswith(stem) and (rest := _unglued(token[len(stem) :])):
            return [token[: len(stem)], *rest]
    return None


def _words(token: str) -> list[str]:
    if known := _unglued(token):
        return known
    hump = re.search(r"(?<=[a-z]{2})[A-Z]|(?<=[A-Z]{2})[A-Z][a-z]{2}", token)
    # In "fastkBps" and "peakBps" alike, nothing says whose the k is.
    if not hump or len(token) > 80 or (token[hump.start() - 1] in "kmg" and token[hump.start() :] == "Bps"):
        return [token]
    return [token[: hump.start()], *_words(token[hump.start() :])]


@dataclass(frozen=True)
class Name:
    """A column's name, or a unit alone."""

    text: str

    @cached_property
    def _spaced(self) -> str:
        return " ".join(word for token in re.findall(r"[^\W\d_]+|\d+|[/%]", self.text) for word in _words(token))

    @cached_property
    def _data(self) -> re.Match[str] | None:
        found = [each for each in _DATA.finditer(self._spaced) if each[0].strip().lower() != "b"]
        return next((each for each in found if each["ps"] or each["per"]), found[0] if found else None)

    @cached_property
    def words(self) -> frozenset[str]:
        """Those outside its unit of data."""
        text = self._spaced.replace(self._data[0], " ") if self._data else self._spaced
        return frozenset(re.sub(r"\bbit rate\b", "bitrate", text.lower()).split())

    @property
    def _scaled(self) -> bool:
        return bool(_SCALED.search(self.text.replace("_", " ")))

    @cached_property
    def time_unit(self) -> Unit | None:
        found = {_TIME_UNITS[word] for word in self.words if word in _TIME_UNITS}
        for prefix, word in ("milli", "ms"), ("micro", "us"), ("nano", "ns"):
            if prefix in self.words:
                found = found - {SECOND} | {_TIME_UNITS[word]}
        return found.pop() if len(found) == 1 and not self._scaled else None

    @property
    def has_unclear_time_unit(self) -> bool:
        """It says something beside "time", and that may be a unit that we do not know."""
        plain = _KNOWN | _set("local rel relative abs absolute wall since of the gmt sample log")
        return not self.time_unit and bool(self.words - plain)

    @cached_property
    def rate_unit(self) -> Unit | None:
        """None also where b could stand for bits or bytes."""
        found = self._data
        if not found or self._scaled or not (self.is_rate or not self.words):
            return None
        prefix, base, per = (found["prefix"] or "").lower(), found["base"], found["per"]
        in_bytes = base.lower()[:2] in ("by", "oc")
        if base in "bB":
            cased = not (self.text.isupper() or self.text.islower())
            in_bytes = base == "B" and (found["ps"] or "").strip() != "PS"
            proper = found["mark"] == " / " and prefix in ("", "k") and base == "b"
            if not (found["ps"] or (per and (cased or proper))):
                return None
        elif in_bytes and not (found["ps"] or per):
            return None
        prefix = prefix[0] + "i" * prefix.endswith("bi") if len(prefix) > 2 else prefix
        time = _TIME_UNITS[per.lower()] if per else SECOND
        name = (prefix if prefix == "k" else prefix.capitalize()) + ("B" if in_bytes else "bit")
        return Unit(f"{name}/{time.name}", _PREFIXES[prefix] * (8 if in_bytes else 1) / time.size)

    @property
    def is_rate(self) -> bool:
        found = self._data
        if found and (found["ps"] or found["per"]):
            return True
        if self.words & (_NOT_DATA | _AMOUNT | _DELAY | _CLOCK | _DURATION) or self.time_unit:
            return False
        if found:
            in_bits = found["base"].lower().startswith("bit") and bool(found["prefix"])
            return in_bits or bool(self.words & (_RATE | {"speed"})) or "rate" in self._spaced.lower()
        return bool(self.words & (_RATE | _DOWN | _UP))

    @property
    def is_amount(self) -> bool:
        return bool(self._data) and not self.is_rate

    @property
    def direction(self) -> int:
        """1 for the downlink, -1 for the other way, and 0 if it does not say."""
        return bool(self.words & _DOWN) - bool(self.words & (_UP | _SENT))

    @property
    def is_uplink(self) -> bool:
        return bool(self.words & _UP) and self.direction < 0

    @property
    def is_other_measure(self) -> bool:
        """It measures something else than the passing of time, whatever its unit."""
        return bool(self._data or self.words & (_DELAY | _RATE | _DOWN | _UP | {"speed", "zone", "km"}))

    @property
    def is_duration(self) -> bool:
        return bool(self.words & (_DURATION | _MAYBE_DURATION)) and not (
            self.is_other_measure or self.words & {"start", "end"}
        )

    @property
    def is_surely_duration(self) -> bool:
        return bool(self.words & _DURATION)

    @property
    def is_clock(self) -> bool:
        named = self.words & _CLOCK or (self.time_unit and self.is_unit)
        return bool(named) and not (self.is_other_measure or self.is_duration)

    @property
    def is_unit(self) -> bool:
        return bool(self._data or self.words) and self.words <= _TIME_UNITS.keys()

    @property
    def says_something(self) -> bool:
        """Words that say nothing of time or data are a title, and not a header."""
        return bool(self.is_clock or self.is_duration or self.is_other_measure or self.time_unit)


@lru_cache(maxsize=256)
def rate_unit(text: str) -> Unit | None:
    """Of a text that is nothing but a unit."""
    name = Name(text)
    return None if name.words else name.rate_unit
