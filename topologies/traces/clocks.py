"""A column of times, in seconds: plain numbers in some unit, Unix times, times of day, or dates with them."""

import contextlib
import re
from array import array
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.sheet import NUMBER, Row, Sheet
from topologies.traces.hints import Hints, agreed, say_units
from topologies.traces.names import SECOND, Name, Unit
from topologies.traces.steps import MAX_DURATION_S, TooLong, gaps_between, usual

_DAY_S = 86_400
_TIME = re.compile(
    r"(?:(?<![\d.])(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?|(?<=\d[_ T])(?P<H>\d\d)[-.](?P<M>\d\d)[-.](?P<S>\d\d))"
    r"(?P<fraction>[.,]\d+)? ?(?P<half>[AP]M)? ?(?:Z|(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T_-]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)Z?")
DATE = re.compile(r"\d{1,4}([-./])(\d\d?|[A-Za-z]{3})\1\d{1,4}")
_NOT_DATE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(utc|gmt|[a-z]{1,2}[sde]t)\b|t\s*$", re.IGNORECASE)
_ORDERS = ["%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y"]
_ORDERS += [order.replace("%m", month) for order in _ORDERS for month in ("%b", "%B")] + ["%b %d", "%d %b"]
_UNIX_UNITS = [SECOND, Unit("ms", 1e-3), Unit("µs", 1e-6), Unit("ns", 1e-9)]
_UNIX_S = 0.9e9, 4.2e9
USUAL_GAP_S = 0.01, 10.0
"""Between the rows of a trace whose times can be taken for seconds."""


def is_time(cell: str) -> bool:
    """Whether it is a time that is not written as one number in some unit."""
    found = _TIME.search(cell)
    return bool(_COMPACT.fullmatch(cell) or (found and len(re.findall(r"[^\W\d]{2,}", cell)) <= 3 and len(cell) < 45))


def unix_unit(value: float) -> Unit | None:
    """The unit in which it would be a Unix time of our age."""
    return next((each for each in _UNIX_UNITS if _UNIX_S[0] < value * each.size < _UNIX_S[1]), None)


class Times(NamedTuple):
    """A trace's times, as they were read."""

    gaps_s: list[float]
    unit: str
    assumed: bool = False


class NumberClock:
    """A column of times that are plain numbers."""

    def __init__(self, sheet: Sheet, at: int, name: Name, label: str, hints: Hints) -> None:
        self.read = sheet.numbers(at)
        self._name, self._label = name, label
        self.unit = agreed(name.time_unit, hints.time, label)
        self._doubted = any(Name(line).time_unit not in (None, SECOND) for line in sheet.above)

    def times(self, values: Sequence[float], lines: Sequence[int]) -> Times:
        gaps = gaps_between(values, lines)
        gap, unit, assumed = usual(gaps), self.unit, False
        maybe = unix_unit(values[0])
        unix = maybe if maybe and 1e-4 < gap * maybe.size <= 60 else None
        if unit and unix and unit.size > unix.size:
            raise InputError(f"{self._label} holds Unix times in {unix.name}, not {unit.name}; mend its unit")
        if not (unit := unit or unix):
            plausible = USUAL_GAP_S[0] <= gap <= USUAL_GAP_S[1] and values[0] < 1e7
            in_days = gap < 0.001 and 30_000 < values[0] < 80_000  # as a spreadsheet keeps its dates
            if gaps and (self._name.has_unclear_time_unit or self._doubted or not plausible):
                likely = "ms" if gap > USUAL_GAP_S[1] else "days" if in_days else "s"
                example = say_units(maybe.name if maybe else likely)
                raise InputError(f"{self._label} does not say its unit, and rises by {gap:g} a row; {example}")
            unit, assumed = SECOND, True
        # Unix times are so large that their differences are exact only to a microsecond.
        return Times([round(gap * unit.size, 6 if unix else 12) for gap in gaps], unit.name, assumed)


class DateClock:
    """`date_at` is a column that holds the dates, if they stand apart from the times."""

    def __init__(self, at: int, date_at: int | None, name: Name, hints: Hints) -> None:
        self._at, self._date_at = at, date_at
        self._dates: dict[str, int] = {}
        self._date_of_row = array("l")
        written = re.sub(r"[^a-z:]", "", name.text.lower())
        self._minutes_first = True if hints.time == SECOND or "m:s" in written.replace("h:mm:s", "") else None
        if (hints.time and hints.time.name == "min") or re.search(r"h:mm?(?!:|m)", written):
            self._minutes_first = False

    def read(self, row: Row) -> float:
        return self.read_cell(row, self._at)

    def read_cell(self, row: Row, at: int) -> float:
        """The time of day. The date is kept aside, as the order of day and month shows only in the whole column."""
        cell = row[at]
        if compact := _COMPACT.fullmatch(cell):
            cell = "{} {}:{}:{}".format(*compact.groups())
        if not (found := _TIME.search(cell)):
            raise InputError(f"{cell[:40]!r} is not a time")
        date = cell[: found.start()] + " " + cell[found.end() :] if self._date_at is None else row[self._date_at]
        self._date_of_row.append(self._dates.setdefault(date, len(self._dates)))
        parts = [int(each) for each in found.group("h", "m", "s", "H", "M", "S") if each]
        if len(parts) == 2:
            dated = bool(date.strip() or found["half"])
            minutes_first = bool(found["fraction"]) or (False if dated else self._minutes_first)
            if minutes_first is None:
                raise InputError(f"{cell!r} could be hours or minutes; for minutes and seconds, {say_units('s')}")
            parts = [0, *parts] if minutes_first else [*parts, 0]
        if found["half"]:
            parts[0] = parts[0] % 12 + 12 * (found["half"].upper() == "PM")
        zone_s = 3600 * int(found["zone_h"] or 0) + 60 * int(found["zone_m"] or 0)
        fraction_s = float((found["fraction"] or "0").replace(",", "."))
        return 3600 * parts[0] + 60 * parts[1] + parts[2] + fraction_s - (-zone_s if found["sign"] == "-" else zone_s)

    def dated(self, values: Sequence[float]) -> list[float]:
        """All that was read, counted from the start of the first row's day."""
        days = self._days()
        return [time_s + _DAY_S * days[date] for time_s, date in zip(values, self._date_of_row, strict=True)]

    def times(self, values: Sequence[float], lines: Sequence[int]) -> Times:
        if any(date.strip() for date in self._dates):
            return Times([round(gap, 9) for gap in gaps_between(self.dated(values), lines)], "date and time")
        times_s, day_s = list[float](), 0
        for time_s in values:
            past_midnight = bool(times_s) and times_s[-1] - (time_s + day_s) > _DAY_S - 3600
            day_s += _DAY_S * past_midnight
            times_s.append(time_s + day_s)
        return Times([round(gap, 9) for gap in gaps_between(times_s, lines)], "time of day")

    def _days(self) -> tuple[int, ...]:
        """For each date, its distance from the first."""
        dates = [" ".join(re.findall(r"\d+|[^\W\d_]+", _NOT_DATE.sub("", date))) for date in self._dates]
        if len(set(dates)) == 1:
            return (0,) * len(dates)
        readings = set()
        for order in _ORDERS:
            with contextlib.suppress(ValueError):
                days = [datetime.strptime(date, order).toordinal() for date in dates]
                readings.add(tuple(day - days[0] for day in days))
        short = [each for each in readings if max(map(abs, each)) <= MAX_DURATION_S / _DAY_S]
        if readings and not short:
            raise TooLong
        if len(short) != 1:
            raise InputError(f"cannot tell day from month in dates like {dates[0]!r}; write them like 2024-01-31")
        return short[0]


Clock = NumberClock | DateClock


def clock_of(sheet: Sheet, at: int, name: Name, label: str, hints: Hints) -> Clock:
    cells = sheet.cells(at)
    if not is_time(cells[0]) or (NUMBER.fullmatch(cells[0]) and name.time_unit):
        return NumberClock(sheet, at, name, label, hints)
    dated = (other for other in sheet.values if all(map(DATE.fullmatch, sheet.cells(other))))
    return DateClock(at, None if DATE.search(cells[0]) else next(dated, None), name, hints)
