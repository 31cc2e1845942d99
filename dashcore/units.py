"""Reads and writes quantities as people do, such as "10Mbit". In the code, rates are bit/s, sizes bytes, times seconds.

A spelling that could mean two things is refused, and not guessed at. Each `parse_` function raises InputError.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from dashcore.errors import InputError

_QUANTITY = re.compile(r"(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(?P<unit>.*)", re.DOTALL)
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}
_DATA_UNIT = re.compile(r"(?P<prefix>[kmgt]i?)?(?P<base>bits?|bytes?|b)(?P<per_second>ps|/s|/sec)?", re.IGNORECASE)
_MAX_FACTOR = 1e13
"""No unit multiplies its number by more. The largest is TiB/s, at 8 * 2**40."""
_SECONDS = {
    **dict.fromkeys(["us", "µs", "μs"], 1e-6),
    **dict.fromkeys(["ms", "msec"], 1e-3),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hour", "hours"], 3600.0),
}


AUTO = "auto"
"""In place of a quantity: the one that follows from the rest of the scenario."""


class Amount(NamedTuple):
    """A quantity that may be counted in segments, or else in its own unit (bytes or seconds)."""

    value: float
    in_segments: bool


def _split(text: object, what: str, example: str) -> tuple[float, str]:
    """Splits a quantity into its number and its unit. `what` and `example` are for the messages."""
    match = _QUANTITY.fullmatch(str(text).strip())
    if not match or isinstance(text, bool):
        raise InputError(f"{text!r} is not a {what}; write it like {example!r}")
    number = float(match["number"])
    unit = match["unit"]
    if unit.startswith(","):
        raise InputError(f"the comma in {text!r} is ambiguous; write decimals with a point and no thousands mark")
    if number < 0 or not math.isfinite(number * _MAX_FACTOR):
        raise InputError(f"a {what} must be finite and not negative, unlike {text!r}")
    return number, unit


def _wrong_unit(text: object, unit: str, what: str, example: str) -> InputError:
    fault = f"{unit!r} is not a unit of {what}" if unit else f"the {what} {text!r} has no unit"
    return InputError(f"{fault}; write it like {example!r}")


def _prefix_factor(unit: re.Match[str]) -> int:
    return _PREFIXES[(unit["prefix"] or "").lower()]


def parse_rate(text: object) -> float:
    """Reads a rate such as "10Mbit", "10 Mbps" or "2MB/s", in bit/s."""
    number, unit = _split(text, "rate", "10Mbit")
    match = _DATA_UNIT.fullmatch(unit)
    if not match:
        raise _wrong_unit(text, unit, "rate", "10Mbit")
    base = match["base"]
    # A capital B means bytes, except where the whole unit is in capitals, as in MBPS.
    in_bytes = base.lower().startswith("byte") or (base == "B" and match["per_second"] != "PS")
    # "Mbit" alone is a rate, as it is for tc. "MB" and "Mb" alone read as sizes.
    if not match["per_second"] and (in_bytes or base == "b"):
        raise _wrong_unit(text, unit, "rate", "10Mbit")
    return number * _prefix_factor(match) * (8 if in_bytes else 1)


def parse_size(text: object) -> int:
    """Reads a size such as "512MB" or "1GiB", in bytes."""
    number, unit = _split(text, "size", "512MB")
    match = _DATA_UNIT.fullmatch(unit)
    if not match or match["per_second"] or match["base"].lower().startswith("bit"):
        raise _wrong_unit(text, unit, "size", "512MB")
    if match["base"] == "b" and not unit.islower():
        raise InputError(f"{text!r} could be bits or bytes; write {unit[:-1]}B for bytes")
    return round(number * _prefix_factor(match))


def parse_duration(text: object) -> float:
    """Reads a time such as "40s" or "5ms", in seconds, to the nanosecond. Only zero needs no unit."""
    number, unit = _split(text, "time", "40s")
    if number == 0 and not unit:
        return 0.0
    if unit.lower() not in _SECONDS:
        raise _wrong_unit(text, unit, "time", "40s")
    return round(number * _SECONDS[unit.lower()], 9)


def parse_share(text: object) -> float:
    """Reads a percentage as a share from 0 to 1. The sign is required, as tools disagree on what a bare 0.5 means."""
    number, unit = _split(text, "percentage", "0.5%")
    is_bare_zero = number == 0 and not unit
    if unit != "%" and not is_bare_zero:
        message = str(_wrong_unit(text, unit, "percentage", "0.5%"))
        if not unit and number <= 1:
            message += f", or '{100 * number:g}%' if you mean a fraction"
        raise InputError(message)
    if number > 100:
        raise InputError(f"{text!r} is more than 100%")
    return number / 100


def parse_count(text: object, noun: str) -> int | None:
    """Reads the 10 of "10 segments", or returns None if the text counts no such thing."""
    number, unit = _split(text, "quantity", f"10 {noun}s")
    if unit.lower() not in (noun, noun + "s"):
        return None
    if not number.is_integer():
        raise InputError(f"{text!r} is not a whole number of {noun}s")
    return int(number)


def _segments_or(parse: Callable[[object], float], text: object) -> Amount:
    count = parse_count(text, "segment")
    if count is not None:
        return Amount(count, in_segments=True)
    try:
        return Amount(parse(text), in_segments=False)
    except InputError as error:
        raise InputError(f"{error} or '10 segments'") from None


def parse_capacity(text: object) -> Amount:
    """Reads a size or a number of segments."""
    return _segments_or(parse_size, text)


def parse_span(text: object) -> Amount:
    """Reads a time or a number of segments."""
    return _segments_or(parse_duration, text)


def _with_prefix(value: float, unit: str) -> str:
    """Writes a value with the largest prefix that leaves it at 1 or more. Fifteen digits hide errors of rounding."""
    for prefix in "GMk":
        scaled = value / _PREFIXES[prefix.lower()]
        if scaled >= 1:
            return f"{scaled:.15g}{prefix}{unit}"
    return f"{value:.15g}{unit}"


def format_rate(rate_bps: float) -> str:
    return _with_prefix(rate_bps, "bit")


def format_size(size_bytes: float) -> str:
    return _with_prefix(size_bytes, "B")


def format_duration(time_s: float) -> str:
    return f"{time_s * 1000:.15g}ms" if 0 < time_s < 1 else f"{time_s:.15g}s"


def format_share(share: float) -> str:
    return f"{share * 100:.15g}%"


def format_capacity(amount: Amount) -> str:
    return f"{amount.value:.0f} segments" if amount.in_segments else format_size(amount.value)


def format_span(amount: Amount) -> str:
    return f"{amount.value:.0f} segments" if amount.in_segments else format_duration(amount.value)
