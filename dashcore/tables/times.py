"""Reads the times in a table that are more than a number in a stated unit: dates, times of day and Unix times."""

import contextlib
import re
from array import array
from collections.abc import Sequence
from datetime import datetime

from dashcore.errors import InputError
from dashcore.tables.cells import Row
from dashcore.tables.names import MICROSECOND, MILLISECOND, NANOSECOND, SECOND, ColumnName, Unit

DAY_S = 86_400
MAX_SPAN_S = 7 * DAY_S
"""The longest time that a table may cover. It is our choice."""

DATE = re.compile(r"\d{1,4}([-./])(\d\d?|[A-Za-z]{3})\1\d{1,4}")
_TIME = re.compile(
    r"(?:(?<![\d.])(?P<h>\d+):(?P<m>\d\d)(?::(?P<s>\d\d))?"  # 9:00 or 9:00:30
    r"|(?<=\d[_ T])(?P<H>\d\d)[-.](?P<M>\d\d)[-.](?P<S>\d\d))"  # 09.00.30, but only after a date
    r"(?P<fraction>[.,]\d+)? ?(?P<half>[AP]M)? ?"
    r"(?:Z|(?P<sign>[-+])(?P<zone_h>\d\d):?(?P<zone_m>\d\d)?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T_-]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)Z?")
"""A date and a time with no marks in them, like 20240131090030."""
_ADDRESS = re.compile(r"(:[0-9a-f]{0,4}){4}|::", re.IGNORECASE)
"""A part of a MAC or IPv6 address, whose colons are not those of a time."""
_NOT_DATE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|\b(utc|gmt|[a-z]{1,2}[sde]t)\b|t\s*$", re.IGNORECASE)
"""What may stand beside a date: a weekday, a time zone's name, or the T of ISO 8601."""
_NUMERIC_DATE_FORMATS = ["%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%y %m %d", "%d %m %y", "%m %d %y"]
_DATE_FORMATS = [
    *_NUMERIC_DATE_FORMATS,
    *(each.replace("%m", "%b") for each in _NUMERIC_DATE_FORMATS),
    *(each.replace("%m", "%B") for each in _NUMERIC_DATE_FORMATS),
    "%b %d",
    "%d %b",
]

MIN_UNIX_S = 0.9e9
MAX_UNIX_S = 4.2e9
"""A number between these two, the years 1998 and 2103, is taken for a Unix time. They are our choice."""


class SpanTooLong(InputError):
    """A table's dates lie further apart than `MAX_SPAN_S`."""


def is_time(cell: str) -> bool:
    """Tells whether a cell is a time of day, with or without a date."""
    if _COMPACT.fullmatch(cell):
        return True
    if _ADDRESS.search(cell):
        return False
    # A longer text, or one with more words, is a note that mentions a time.
    return bool(_TIME.search(cell)) and len(re.findall(r"[^\W\d]{2,}", cell)) <= 3 and len(cell) < 45


def unix_unit(value: float) -> Unit | None:
    """Returns the unit in which the value would be a Unix time of our age, if there is one."""
    for unit in SECOND, MILLISECOND, MICROSECOND, NANOSECOND:
        if MIN_UNIX_S < value * unit.size < MAX_UNIX_S:
            return unit
    return None


class DateTimeReader:
    """Reads times of day with their dates, in two steps.

    `time_of_day_s` reads one cell and keeps its date aside, since the order of day and month shows only in the whole
    column. `add_dates` then adds the days to all that was read.
    """

    def __init__(self, date_column: int | None, name: ColumnName, stated_unit: Unit | None, advice: str) -> None:
        """`date_column` holds the dates, if they stand apart from the times.

        The column's name or `stated_unit` say whether 1:30 starts with hours or with minutes. If neither does, such
        a cell is refused with `advice`.
        """
        self._date_column = date_column
        self._advice = advice
        self._index_of_date: dict[str, int] = {}
        self._date_index_of_cell = array("l")
        self._minutes_first = _has_minutes_first(name, stated_unit)

    @property
    def has_dates(self) -> bool:
        return any(date.strip() for date in self._index_of_date)

    def time_of_day_s(self, row: Row, column: int) -> float:
        """Returns a cell's time of day, in UTC if the cell states its offset."""
        cell = row[column]
        compact = _COMPACT.fullmatch(cell)
        if compact:
            cell = "{} {}:{}:{}".format(*compact.groups())
        time = _TIME.search(cell)
        if not time:
            raise InputError(f"{cell[:40]!r} is not a time")

        beside_time = cell[: time.start()] + " " + cell[time.end() :]
        date = beside_time if self._date_column is None else row[self._date_column]
        self._date_index_of_cell.append(self._index_of_date.setdefault(date, len(self._index_of_date)))

        hours, minutes, seconds = self._hours_minutes_seconds(time, date)
        if time["half"]:
            hours %= 12
            if time["half"].upper() == "PM":
                hours += 12
        offset_s = 3600 * int(time["zone_h"] or 0) + 60 * int(time["zone_m"] or 0)
        if time["sign"] == "-":
            offset_s = -offset_s
        fraction_s = float((time["fraction"] or "0").replace(",", "."))
        return 3600 * hours + 60 * minutes + seconds + fraction_s - offset_s

    def _hours_minutes_seconds(self, time: re.Match[str], date: str) -> list[int]:
        parts = [int(part) for part in time.group("h", "m", "s", "H", "M", "S") if part]
        if len(parts) == 3:
            return parts
        if time["fraction"]:
            return [0, *parts]
        if date.strip() or time["half"]:
            return [*parts, 0]
        if self._minutes_first is None:
            raise InputError(f"{time.string!r} could be hours or minutes; {self._advice}")
        return [0, *parts] if self._minutes_first else [*parts, 0]

    def add_dates(self, times_of_day_s: Sequence[float]) -> list[float]:
        """Returns all the times that were read, in their order, counted from the start of the first one's day."""
        days = self._days_from_first()
        return [
            time_s + DAY_S * days[date] for time_s, date in zip(times_of_day_s, self._date_index_of_cell, strict=True)
        ]

    def _days_from_first(self) -> tuple[int, ...]:
        """Tries every order of day, month and year. Those that keep the dates within the limit must all agree."""
        dates = [" ".join(re.findall(r"\d+|[^\W\d_]+", _NOT_DATE.sub("", date))) for date in self._index_of_date]
        if len(set(dates)) == 1:
            return (0,) * len(dates)
        readings = set()
        for date_format in _DATE_FORMATS:
            with contextlib.suppress(ValueError):
                days = [datetime.strptime(date, date_format).toordinal() for date in dates]
                readings.add(tuple(day - days[0] for day in days))
        within_limit = [each for each in readings if max(map(abs, each)) <= MAX_SPAN_S / DAY_S]
        if readings and not within_limit:
            raise SpanTooLong("it spans more than the limit of 7 days; cut it to a shorter stretch")
        if len(within_limit) != 1:
            raise InputError(f"cannot tell day from month in dates like {dates[0]!r}; write them like 2024-01-31")
        return within_limit[0]


def _has_minutes_first(name: ColumnName, stated_unit: Unit | None) -> bool | None:
    """Tells whether a time of two parts is mm:ss and not hh:mm. It returns None if nothing says."""
    pattern = re.sub(r"[^a-z:]", "", name.text.lower())
    if (stated_unit and stated_unit.name == "min") or re.search(r"h:mm?(?!:|m)", pattern):
        return False
    if stated_unit == SECOND or "m:s" in pattern.replace("h:mm:s", ""):
        return True
    return None
