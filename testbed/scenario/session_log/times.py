"""Reads a session log's times, in seconds: the moments at which viewers start and end, and how long they watch."""

import re
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from statistics import median

from dashcore.errors import InputError
from dashcore.tables.cells import NUMBER, Row
from dashcore.tables.names import ColumnName, Unit, spaced
from dashcore.tables.times import DATE, DAY_S, DateTimeReader, is_time, unix_unit
from testbed.scenario.session_log.columns import LogTable
from testbed.scenario.values import MAX_TIME_S

_HOUR_S = 3600
_LONGEST_USUAL_VIEW_S = 3 * _HOUR_S
"""Views with no unit that are typically longer than this are not taken for seconds. It is our choice."""
_WITH_COLONS = re.compile(r"(?:(?P<hours>\d+):)?(?P<minutes>\d+):(?P<seconds>\d\d(?:[.,]\d+)?)")
_NUMBER_AND_UNIT = re.compile(r"\s*(\d[\d.,]*)\s*([^\W\d]+)")
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d+")
_OTHER_UNITS = re.compile(r"\b(m|frames?|segments?|chunks?|ticks?|slots?)\b")
"""Words in a column's name which show that it does not count seconds."""

_Column = list[float | None]
"""A time for each row, or None where it is not known."""


class TimeReader:
    """Reads columns of times, and adds to `notes` what it has to assume."""

    def __init__(self, log: LogTable, notes: list[str]) -> None:
        self._log = log
        self._notes = notes
        self.assumed_seconds: set[int] = set()
        """The columns that were taken for seconds for want of a unit."""

    def starts_and_ends_s(self, start: int, end: int | None) -> tuple[list[float], _Column]:
        """Returns the starts and the ends on one clock. Dates and Unix times are counted from the earliest start."""
        log = self._log
        first_cell = next(iter(log.table.cells(start)), "")
        is_time_of_day = is_time(first_cell) and not DATE.search(first_cell)
        date_column = log.date_columns[0] if log.date_columns and is_time_of_day else None

        # With no dates, a column like 0:01:30 may as well count from the start of the experiment.
        is_dated = date_column is not None or (
            is_time(first_cell) and not log.holds_only(start, _WITH_COLONS.fullmatch)
        )
        if is_dated:
            starts, ends_s = self._dated_s(start, end, date_column)
        else:
            starts = self._seconds(start, are_moments=True, is_required=True)
            ends_s = [] if end is None else self._seconds(end, are_moments=True)
        starts_s = [start_s or 0.0 for start_s in starts]  # None of them is unknown.

        earliest_s = min(starts_s)
        is_wall_clock = is_dated or earliest_s > MAX_TIME_S or (is_time(first_cell) and earliest_s >= _HOUR_S)
        if is_time_of_day and date_column is None:
            starts_s = _continued_past_midnight(starts_s)
        zero_s = min(starts_s) if is_wall_clock else 0.0
        starts_s = [round(start_s - zero_s, 6) for start_s in starts_s]
        ends_s = [None if end_s is None else round(end_s - zero_s, 6) for end_s in ends_s]
        return starts_s, ends_s

    def _dated_s(self, start: int, end: int | None, date_column: int | None) -> tuple[_Column, _Column]:
        """Reads starts and ends that are dates with times. One reader takes both, so that they share their days."""
        log = self._log
        advice = f"add (mm:ss) or (hh:mm) to the name {log.names[start]!r}"
        reader = DateTimeReader(date_column, ColumnName(log.names[start]), None, advice)
        times_s = log.read(start, partial(reader.time_of_day_s, column=start), is_required=True)
        if end is not None:
            times_s += log.read(end, partial(reader.time_of_day_s, column=end))
        dated_s = iter(reader.add_dates([time_s for time_s in times_s if time_s is not None]))
        times_s = [None if time_s is None else next(dated_s) for time_s in times_s]
        return times_s[: len(log.rows)], times_s[len(log.rows) :]

    def between_s(self, starts_s: Sequence[float], ends_s: _Column, end: int) -> _Column:
        """Returns the time from each start to its end. `end` is the column of the ends."""
        lengths_s: _Column = []
        for (number, row), start_s, end_s in zip(self._log.rows, starts_s, ends_s, strict=True):
            if end_s is None:
                lengths_s.append(None)
                continue
            if end_s < start_s - DAY_S / 2 and is_time(row[end]) and not DATE.search(row[end]):
                end_s += DAY_S  # The viewer watched past midnight.
            if end_s < start_s:
                raise InputError(f"line {number}: it ends before it starts")
            lengths_s.append(round(end_s - start_s, 6))
        return lengths_s

    def lengths_s(self, column: int, shown_unit: Unit | None) -> _Column:
        """Returns a column of lengths of time. `shown_unit` stands in for a unit in its name."""
        return self._seconds(column, are_moments=False, shown_unit=shown_unit)

    def _seconds(
        self, column: int, are_moments: bool, is_required: bool = False, shown_unit: Unit | None = None
    ) -> _Column:
        """Reads a column of numbers in some unit, of times with their own units, or of times like 0:01:30."""
        log = self._log
        name = ColumnName(log.names[column])
        unit = name.time_unit or shown_unit
        if are_moments:
            unit = self._unit_of_moments(column, name)
        log.table.check_points(column)

        def read_cell(row: Row) -> float:
            cell = row[column]
            if not NUMBER.fullmatch(cell):
                return self._written_time_s(cell, name.text)
            number = log.number(cell)
            if unit:
                return number * unit.size
            if number != 0:
                self.assumed_seconds.add(column)
            return number

        values = log.read(column, read_cell, is_required)
        if column in self.assumed_seconds:
            known = [value for value in values if value is not None]
            if not _could_be_seconds(known, are_moments) or _OTHER_UNITS.search(spaced(name.text)):
                raise InputError(f"{name.text!r} does not say its unit; add one to the name, like (s), (ms) or (days)")
            self._notes.append(f"{name.text!r} states no unit, and is taken for seconds.")
        return values

    def _unit_of_moments(self, column: int, name: ColumnName) -> Unit | None:
        """Returns the unit that the name states, or else the one in which the first numbers are Unix times."""
        table = self._log.table
        numbers = [table.number(cell) for cell in table.cells(column)[:200] if NUMBER.fullmatch(cell)]
        unix = unix_unit(median(numbers)) if numbers else None
        rounded = next(filter(_ROUNDED.fullmatch, table.cells(column)), None)
        if unix and rounded and len(set(numbers)) <= len(numbers) / 2:
            raise InputError(f"{name.text!r} holds Unix times that a spreadsheet has rounded, like {rounded}")
        if unix and name.time_unit and name.time_unit.size > unix.size:
            raise InputError(f"{name.text!r} holds Unix times in {unix.name}; mend the unit in its name")
        return name.time_unit or unix

    def _written_time_s(self, cell: str, name: str) -> float:
        """Reads a cell like 0:01:30, 90s, 1m30s, or PT1M30S as in ISO 8601."""
        with_colons = _WITH_COLONS.fullmatch(cell)
        if with_colons:
            return _colon_time_s(with_colons, name)
        refusal = f"{cell[:40]!r} is not a time; write it like 90, 90s or 0:01:30"
        parts = _NUMBER_AND_UNIT.findall(cell)
        left_over = _NUMBER_AND_UNIT.sub("", cell.removeprefix("PT")).strip()
        if not parts or left_over:
            raise InputError(refusal)
        parts_s = []
        for number, word in parts:
            unit = ColumnName("min" if word.lower() == "m" else word).time_unit
            if not unit:
                raise InputError(refusal)
            parts_s.append(self._log.number(number) * unit.size)
        return sum(parts_s)


def _could_be_seconds(values: list[float], are_moments: bool) -> bool:
    if not are_moments:
        return median(values) < _LONGEST_USUAL_VIEW_S
    # A spreadsheet keeps its dates as days since 1900.
    could_be_dates = min(values) > 30_000 and max(values) < min(values) + 8
    return max(values) < DAY_S and not could_be_dates


def _colon_time_s(time: re.Match[str], name: str) -> float:
    """Returns a time like 0:01:30. For one like 1:30, the column's name must say whether it is mm:ss or hh:mm."""
    seconds = 3600 * int(time["hours"] or 0) + 60 * int(time["minutes"]) + float(time["seconds"].replace(",", "."))
    has_fraction = not time["seconds"].isdecimal()
    pattern = re.sub(r"[^a-z:]", "", name.lower())
    if time["hours"] or has_fraction or re.search(r"(?<![h:m])m+:s", pattern):
        return seconds
    if re.search(r"h:mm?(?![:m])", pattern):
        return 60 * seconds
    raise InputError(f"{time.string!r} could be hours or minutes; add (mm:ss) or (hh:mm) to the name {name!r}")


def _continued_past_midnight(times_s: list[float]) -> list[float]:
    """Counts times of day from the first, if they rise but for one fall of over half a day. Others stay as they are."""
    falls = [index for index, (before, after) in enumerate(pairwise(times_s), 1) if after < before]
    if len(falls) != 1:
        return times_s
    (midnight,) = falls
    if times_s[midnight - 1] - times_s[midnight] <= DAY_S / 2 or times_s[0] < _HOUR_S:
        return times_s
    continued_s = times_s[:midnight] + [time_s + DAY_S for time_s in times_s[midnight:]]
    return [time_s - times_s[0] for time_s in continued_s]
