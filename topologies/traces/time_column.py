"""Reads a trace's column of times, which holds numbers on a clock, dates and times of day, or durations.

Each kind has `read`, which takes a number from one row, and `times`, which turns all those numbers into seconds.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.cells import NUMBER, Row
from dashcore.tables.names import SECOND, ColumnName
from dashcore.tables.table import Table
from dashcore.tables.times import DATE, DAY_S, MAX_SPAN_S, DateTimeReader, SpanTooLong, is_time, unix_unit
from topologies.traces.link_columns import describes_link
from topologies.traces.stated import StatedLayout, agreed_unit, how_to_state_units
from topologies.traces.steps import TraceTooLong, check_not_negative, gaps_between, typical

# Times with no unit are taken for seconds only within these bounds, which are our choice.
MIN_USUAL_GAP_S = 0.01
MAX_USUAL_GAP_S = 10.0
_MAX_USUAL_START_S = 1e7
SECONDS_ASSUMED = "The times state no unit, and are taken for seconds."


class Times(NamedTuple):
    """A trace's times, as they were read."""

    gaps_s: list[float]
    unit: str
    is_unit_assumed: bool = False


def _without_delays(line: str) -> str:
    """Returns a header without names like "rtt_ms", whose unit says nothing of the clock's."""
    cells = re.split(r"[,;|\t]", line)
    if len(cells) == 1:
        return line
    return ",".join(cell for cell in cells if not describes_link(cell))


class NumberClock:
    """A column of times that are plain numbers, from any start or since the Unix epoch."""

    def __init__(self, table: Table, column: int, name: ColumnName, label: str, stated: StatedLayout) -> None:
        self.read = table.number_reader(column)
        self._name = name
        self._label = label
        self._unit = agreed_unit(name.time_unit, stated.time_unit, label)
        units_above = [ColumnName(_without_delays(line)).time_unit for line in table.lines_above]
        self._is_other_unit_mentioned = any(unit not in (None, SECOND) for unit in units_above)

    def times(self, values: Sequence[float], lines: Sequence[int]) -> Times:
        gaps = gaps_between(values, lines)
        typical_gap = typical(gaps)
        unix = unix_unit(values[0])
        if unix and not 1e-4 < typical_gap * unix.size <= 60:
            unix = None  # No trace has its rows that close together, or that far apart.
        if self._unit and unix and self._unit.size > unix.size:
            raise InputError(f"{self._label} holds Unix times in {unix.name}, not {self._unit.name}; mend its unit")
        known_unit = self._unit or unix
        if not known_unit and gaps:
            self._check_could_be_seconds(values[0], typical_gap)
        unit = known_unit or SECOND
        # Unix times are so large that their differences are exact only to a microsecond.
        digits = 6 if unix else 12
        return Times([round(gap * unit.size, digits) for gap in gaps], unit.name, is_unit_assumed=not known_unit)

    def _check_could_be_seconds(self, first: float, typical_gap: float) -> None:
        is_plausible = MIN_USUAL_GAP_S <= typical_gap <= MAX_USUAL_GAP_S and first < _MAX_USUAL_START_S
        if is_plausible and not self._name.has_unclear_time_unit and not self._is_other_unit_mentioned:
            return
        unix = unix_unit(first)
        if unix:
            likely_unit = unix.name
        elif typical_gap > MAX_USUAL_GAP_S:
            likely_unit = "ms"
        elif typical_gap < 0.001 and 30_000 < first < 80_000:
            likely_unit = "days"  # A spreadsheet keeps its dates as days since 1900.
        else:
            likely_unit = "s"
        raise InputError(
            f"{self._label} does not say its unit, and rises by {typical_gap:g} a row; "
            f"{how_to_state_units(likely_unit)}"
        )


class DateClock:
    """A column of times of day. Their dates may stand in the same cells, in `date_column`, or nowhere."""

    def __init__(self, column: int, date_column: int | None, name: ColumnName, stated: StatedLayout) -> None:
        self._column = column
        advice = f"for minutes and seconds, {how_to_state_units('s')}"
        self._reader = DateTimeReader(date_column, name, stated.time_unit, advice)

    def read(self, row: Row) -> float:
        return self._reader.time_of_day_s(row, self._column)

    def times(self, values: Sequence[float], lines: Sequence[int]) -> Times:
        if self._reader.has_dates:
            unit = "date and time"
            try:
                times_s = self._reader.add_dates(values)
            except SpanTooLong:
                raise TraceTooLong from None
        else:
            unit = "time of day"
            times_s = _continued_past_midnight(values)
        return Times([round(gap, 9) for gap in gaps_between(times_s, lines)], unit)


def _continued_past_midnight(times_of_day_s: Sequence[float]) -> list[float]:
    """Adds a day wherever the time falls by more than 23 hours."""
    times_s: list[float] = []
    day_start_s = 0
    for time_s in times_of_day_s:
        if times_s and times_s[-1] - (time_s + day_start_s) > DAY_S - 3600:
            day_start_s += DAY_S
        times_s.append(time_s + day_start_s)
    return times_s


class Durations:
    """A column that says how long each row lasts."""

    def __init__(self, table: Table, column: int, name: ColumnName, label: str, stated: StatedLayout) -> None:
        unit = agreed_unit(name.time_unit, stated.time_unit, label)
        if not unit:
            raise InputError(f"{label} does not say its unit; {how_to_state_units('ms')}")
        self._table = table
        self._column = column
        self._name = name
        self._label = label
        self._unit = unit
        self._total_s = 0.0

    def read(self, row: Row) -> float:
        duration_s = self._table.number(row[self._column]) * self._unit.size
        self._total_s += duration_s
        if self._total_s > MAX_SPAN_S:
            raise TraceTooLong
        return duration_s

    def times(self, values: Sequence[float], lines: Sequence[int]) -> Times:
        check_not_negative(values, lines, "duration")
        if not self._name.is_surely_duration and all(before < after for before, after in pairwise(values)):
            raise InputError(f"{self._label} could be a clock or durations; name it like time_s or duration_s")
        return Times(list(values), self._unit.name)


TimeColumn = NumberClock | DateClock | Durations


def time_column(table: Table, column: int, name: ColumnName, label: str, stated: StatedLayout) -> TimeColumn:
    """Returns the kind of reader that a column's name and first cell call for. `label` names it in refusals."""
    if name.is_duration:
        return Durations(table, column, name, label, stated)
    first_cell = table.cells(column)[0]
    if not is_time(first_cell) or (NUMBER.fullmatch(first_cell) and name.time_unit):
        return NumberClock(table, column, name, label, stated)
    if DATE.search(first_cell):
        return DateClock(column, None, name, stated)
    date_columns = (other for other in table.value_columns if all(map(DATE.fullmatch, table.cells(other))))
    return DateClock(column, next(date_columns, None), name, stated)
