"""Reads a trace with no header by the units that its cells or the user state, or refuses it and shows how to."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.names import MBIT_PER_S, SECOND, ColumnName
from dashcore.tables.table import Table
from dashcore.tables.times import DATE
from topologies.rates import Reading, Trace
from topologies.traces.rate_column import RateColumn
from topologies.traces.stated import (
    StatedLayout,
    find_column,
    how_to_choose_column,
    how_to_state_units,
    named_column,
    row_length_s,
)
from topologies.traces.steps import check_not_negative, gaps_between, make_trace, typical
from topologies.traces.time_column import MAX_USUAL_GAP_S, SECONDS_ASSUMED, NumberClock, TimeColumn, time_column

# Above these, rates with no unit could as well be kbit/s. They are our choice.
_MAX_TYPICAL_MBPS = 100
_MAX_PEAK_MBPS = 2000
_NO_NAME = ColumnName("")


class TimesAndRates(NamedTuple):
    """The two columns of a table, as their readers give them."""

    clock: TimeColumn
    rate: RateColumn
    lines: Sequence[int]
    times: Sequence[float]
    rates: Sequence[float]

    @property
    def typical_gap(self) -> float:
        """The usual step between the times, or 0 if they are not plain numbers."""
        if not isinstance(self.clock, NumberClock):
            return 0
        return typical(gaps_between(self.times, self.lines))

    @property
    def too_high_for_mbps(self) -> bool:
        return typical(self.rates) > _MAX_TYPICAL_MBPS or max(self.rates) > _MAX_PEAK_MBPS


class HeaderlessTable:
    """A table with no header, and the columns of it that count. The rate is the last of those, and the time the first.

    Its rows are read once, however many layouts are tried on them.
    """

    def __init__(self, table: Table, columns: list[int], stated: StatedLayout) -> None:
        self.table = table
        self.columns = columns
        self.stated = stated

    @cached_property
    def rate(self) -> RateColumn:
        column = self.columns[-1]
        return RateColumn(self.table, column, _NO_NAME, f"column {column + 1}", self.stated.rate_unit)

    @cached_property
    def times_and_rates(self) -> TimesAndRates:
        column = self.columns[0]
        clock = time_column(self.table, column, _NO_NAME, f"column {column + 1}", self.stated)
        lines, (times, rates) = self.table.read([clock.read, self.rate.read])
        check_not_negative(rates, lines, "rate")
        return TimesAndRates(clock=clock, rate=self.rate, lines=lines, times=times, rates=rates)

    def reading(self, time_unit: str, rate_unit: str, note: str = "") -> Reading:
        """Returns the reading of a table of times and rates."""
        return Reading(
            time_column=str(self.columns[0] + 1),
            time_unit=time_unit,
            rate_column=str(self.columns[-1] + 1),
            rate_unit=rate_unit,
            note=note,
        )

    def even_steps(self, format_name: str, step_s: float, note: str = "") -> Trace:
        """Returns the trace of a table of rates alone, each of which lasts `step_s`."""
        lines, (rates_bps,) = self.table.read([self.rate.read])
        check_not_negative(rates_bps, lines, "rate")
        reading = self.reading(f"{step_s:g} s a row", self.rate.unit_name, note)._replace(time_column="none")
        return make_trace(format_name, [step_s] * len(rates_bps), rates_bps, reading)


def choose_columns(table: Table, stated: StatedLayout) -> list[int]:
    """Returns the columns that the user has chosen, or else all that hold values other than dates."""
    columns = [column for column in table.value_columns if not DATE.fullmatch(table.cells(column)[0])]
    ids = [named_column([], each.column) for each in stated.row_conditions]
    columns = [column for column in columns if column not in ids] or table.value_columns
    if not (stated.rate_unit or stated.time_unit or stated.step_s):
        _refuse_title_with_units(table, len(columns))
    if not stated.rate_column:
        return columns
    rate = find_column(table, [], stated.rate_column)
    if stated.time_column:
        return [find_column(table, [], stated.time_column), rate]
    others = [column for column in columns if column != rate]
    if stated.step_s or not others:
        return [rate]
    return [others[0], rate]


def _refuse_title_with_units(table: Table, width: int) -> None:
    """Refuses a table whose title contradicts the units that a table with no header would be taken to have."""
    for line in table.lines_above:
        name = ColumnName(line)
        contradicts_rate = name.rate_unit not in (None, MBIT_PER_S) or name.is_amount or (name.is_rate and width == 1)
        contradicts_time = width > 1 and name.time_unit and name.time_unit.size < 1
        if contradicts_rate or contradicts_time:
            raise InputError(
                f"{line.strip()[:60]!r} speaks of units or rates, but does not match the {width} "
                f"columns; write a header like time_ms,rate_kbps, or {how_to_state_units('ms,kbit')}"
            )


def read_as_stated(headerless: HeaderlessTable) -> Trace:
    """Reads a table that is no published data set."""
    columns = headerless.columns
    stated = headerless.stated
    if len(columns) == 1:
        return headerless.even_steps("columns", row_length_s(stated, headerless.table, "it has rates, but no times"))
    if len(columns) == 2 and not stated.step_s:
        return _read_times_and_rates(headerless)
    example = str(columns[-1] + 1) if stated.step_s else f"{columns[0] + 1},{columns[-1] + 1}"
    raise InputError(
        f"its {len(columns)} columns have no header that fits them, and match no published format; "
        f"add one, like time_s,rate_mbps, or {how_to_choose_column(example)}"
    )


def _read_times_and_rates(headerless: HeaderlessTable) -> Trace:
    """Reads two columns. As in Pensieve's format, a row's rate covers the interval that ends at it."""
    read = headerless.times_and_rates
    if not read.rate.has_unit:
        raise InputError(
            f"it does not say its units, and times that rise by {read.typical_gap:g} with rates of "
            f"{typical(read.rates):g} may not be Pensieve's seconds and Mbit/s; "
            f"{how_to_state_units(_likely_units(read, headerless.stated))}"
        )
    times = read.clock.times(read.times, read.lines)
    reading = headerless.reading(times.unit, read.rate.unit_name, SECONDS_ASSUMED if times.is_unit_assumed else "")
    has_units_of_pensieve = times.unit == SECOND.name and read.rate.unit_name == MBIT_PER_S.name
    return make_trace("pensieve" if has_units_of_pensieve else "columns", times.gaps_s, read.rates[1:], reading)


def _likely_units(read: TimesAndRates, stated: StatedLayout) -> str:
    """Returns a value for trace_units that suits the numbers, for a refusal to show."""
    if stated.time_unit:
        time_unit = stated.time_unit.name
    elif read.typical_gap > MAX_USUAL_GAP_S:
        time_unit = "ms"
    else:
        time_unit = "s"
    rate_unit = "kbit" if read.too_high_for_mbps else "Mbit"
    return f"{time_unit},{rate_unit}"
