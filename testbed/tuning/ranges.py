"""Reads the texts of `--vary key=low..high` and `--vary key=one,other` into the values that a search may try.

A range becomes a list of round values. So the best setting can be typed and printed in a paper exactly as it was run,
and no two trials differ by a rounding error. The figures in this module are our own choices.
"""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from dashcore import units
from dashcore.errors import InputError
from dashcore.text import naming
from testbed.planning.sweeping.command_line import parse_settings
from testbed.scenario.toml_tables import normal_key

_NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_END = re.compile(rf"\s*[\"']?(?P<number>{_NUMBER})\s*(?P<unit>[^\W\d]+(?:/[a-z]+)?|%)?[\"']?\s*")
_LOOKS_LIKE_A_RANGE = re.compile(r"(?<![/\\.])\.\.(?![/\\])")
"""Two dots that are no part of a path such as ../mine.py."""
_EXAMPLES = "key=2..64, key=0.1..0.9, key=10s..60s or key=lru,fifo"
_MAX_WHOLE_NUMBERS = 1000
"""A range of whole numbers that is no longer than this has every one of them."""
_WIDE_RATIO = 100
"""A range whose ends differ by this factor is searched on a logarithmic scale."""
_STEPS_PER_DECADE = 100
_MAX_NUMBER = 1e15


@dataclass(frozen=True)
class Varied:
    """One key of a search, with all the values that it may take."""

    key: str
    values: list[Any]
    is_range: bool
    """Whether neighbours in `values` are alike. Choices have no order."""

    @property
    def examples(self) -> list[Any]:
        """The values that are checked before the search: the ends of a range, or every choice."""
        if self.is_range:
            return [self.values[0], self.values[-1]]
        return self.values


class _Quantity(NamedTuple):
    parse: Callable[[object], float]
    format: Callable[[float], str]
    is_whole: bool = False


def _count_of(noun: str) -> _Quantity:
    def parse(text: object) -> float:
        count = units.parse_count(text, noun)
        if count is None:
            raise InputError(f"{text!r} counts no {noun}s")
        return count

    return _Quantity(parse, lambda count: f"{count:.0f} {noun}s", is_whole=True)


_QUANTITIES = (
    _Quantity(units.parse_duration, units.format_duration),
    _Quantity(units.parse_rate, units.format_rate),
    _Quantity(units.parse_size, units.format_size, is_whole=True),
    _Quantity(units.parse_share, units.format_share),
    _count_of("segment"),
    _count_of("packet"),
)


def keys_of(texts: Sequence[str]) -> list[str]:
    """Returns the key of each `--vary`."""
    keys = []
    for text in texts:
        key, mark, values = text.partition("=")
        if not (mark and key.strip() and values.strip()):
            raise InputError(f"--vary {text}: write it like {_EXAMPLES}")
        if normal_key(key) in keys:
            raise InputError(f"--vary {key} is given twice")
        keys.append(normal_key(key))
    return keys


def parse_varied(text: str, takes_reals: bool = False) -> Varied:
    """Reads one `--vary`. A range between whole numbers has only whole numbers, unless the key `takes_reals`."""
    [key] = keys_of([text])
    given = text.partition("=")[2].strip()
    with naming(f"--vary {text}"):
        if _LOOKS_LIKE_A_RANGE.search(given):
            return Varied(key, _range(given, takes_reals), is_range=True)
        choices = parse_settings([text])[key]
        if len(choices) < 2:
            raise InputError(f"that is one value, which --set gives; write a range or choices, like {_EXAMPLES}")
        if len({repr(choice) for choice in choices}) < len(choices):
            raise InputError("a choice is given twice; a decimal takes a point, and not a comma")
        return Varied(key, choices, is_range=False)


def _range(text: str, takes_reals: bool) -> list[Any]:
    if "," in text:
        raise InputError("a range has no comma; write decimals with a point, and give either one range or choices")
    first, _, last = text.partition("..")
    low = _END.fullmatch(first)
    high = _END.fullmatch(last)
    if not (low and high) or "..." in text:
        raise InputError("a range is two numbers or quantities with two dots between them, like 2..64 or 10s..60s")
    if low["unit"] or high["unit"]:
        # A unit that is written once, as in 10..60s, is that of both ends.
        low_text = low["number"] + (low["unit"] or high["unit"])
        high_text = high["number"] + (high["unit"] or low["unit"])
        return _quantities(low_text, high_text)
    is_whole = not takes_reals and all(end["number"].lstrip("+-").isdecimal() for end in (low, high))
    numbers = _round_values(float(low["number"]), float(high["number"]), is_whole)
    if is_whole:
        return [int(number) for number in numbers]
    return numbers


def _quantities(low_text: str, high_text: str) -> list[str]:
    for quantity in _QUANTITIES:
        ends = []
        with contextlib.suppress(InputError):
            ends = [quantity.parse(low_text), quantity.parse(high_text)]
        if ends:
            return [quantity.format(value) for value in _round_values(ends[0], ends[1], quantity.is_whole)]
    raise InputError(
        "both ends must be of one kind, and not negative: times (10s), rates (2Mbit), sizes (50MB), "
        "percentages (1%), or whole numbers of segments or packets"
    )


def _round_values(low: float, high: float, is_whole: bool) -> list[float]:
    """Returns both ends, and in rising order the round values between them."""
    if max(abs(low), abs(high)) > _MAX_NUMBER:
        raise InputError(f"the ends must be within {_MAX_NUMBER:g} of zero")
    if low >= high:
        raise InputError("the first end must be less than the second")
    if is_whole and high - low <= _MAX_WHOLE_NUMBERS:
        return list(range(int(low), int(high) + 1))
    if low > 0 and high >= _WIDE_RATIO * low:
        steps = math.ceil((math.log10(high) - math.log10(low)) * _STEPS_PER_DECADE)
        between = [float(f"{low * 10 ** (step / _STEPS_PER_DECADE):.3g}") for step in range(steps)]
    else:
        # The step is the power of ten that makes from 100 to 1,000 values.
        step = Decimal(10) ** (math.floor(math.log10(high - low)) - 2)
        multiples = range(int(Decimal(low) / step), int(Decimal(high) / step) + 1)
        between = [float(multiple * step) for multiple in multiples]
    if is_whole:
        between = [round(value) for value in between]
    return sorted({low, high, *(value for value in between if low < value < high)})
