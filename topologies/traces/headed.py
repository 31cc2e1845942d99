"""Reads a trace that has a header. Columns are chosen by their names, and never by their places."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.names import KBIT_PER_S, ColumnName
from dashcore.tables.table import Table
from dashcore.tables.times import DATE, is_time
from topologies.rates import Reading, Trace
from topologies.traces.link_columns import delay_and_note
from topologies.traces.rate_column import RateColumn, is_rate, unit_columns
from topologies.traces.recordings import Recordings
from topologies.traces.stated import StatedLayout, find_column, how_to_choose_column, how_to_state_units, row_length_s
from topologies.traces.steps import TraceTooLong, check_not_negative, make_trace
from topologies.traces.time_column import SECONDS_ASSUMED, NumberClock, Times, time_column
from topologies.traces.time_evidence import refuse_if_not_seconds

# G-NetTrack Pro made the UCC data sets. Its header states no unit: its rates are in kbit/s, and - is a missing value.
_G_NETTRACK_COLUMNS = {"timestamp", "networkmode", "dlbitrate"}
_G_NETTRACK_RATES = {"dlbitrate", "ulbitrate"}


class _Steps(NamedTuple):
    """How long each row lasts, and its rate."""

    time_column_name: str
    times: Times
    rates_bps: Sequence[float]


def _letters(name: ColumnName) -> str:
    return "".join(filter(str.isalpha, name.text.lower()))


class HeadedTrace:
    """Chooses the rate and the time among a table's named columns, and reads them."""

    def __init__(self, table: Table, names: list[ColumnName], stated: StatedLayout) -> None:
        self._table = table
        self._names = names
        self._stated = stated

    def trace(self) -> Trace:
        self._refuse_several_recordings()
        rate_column = self._choose_rate_column()
        is_g_nettrack = self._is_g_nettrack(rate_column)
        rate = self._rate_reader(rate_column, is_g_nettrack)
        steps = self._steps(rate_column, rate)

        notes = []
        if steps.times.is_unit_assumed:
            notes.append(SECONDS_ASSUMED)
        rates_bps = steps.rates_bps
        missing = sum(map(math.isnan, rates_bps))
        if missing:
            notes.append(f"{missing} rows have no rate, and keep the one before.")
            rates_bps = _filled_forward(rates_bps)
        delay, left_out = delay_and_note(self._table, self._names, rate_column)
        if left_out:
            notes.append(left_out)
        reading = Reading(
            time_column=steps.time_column_name,
            time_unit=steps.times.unit,
            rate_column=self._names[rate_column].text,
            rate_unit=rate.unit_name,
            note=" ".join(notes),
        )
        trace = make_trace("g-nettrack" if is_g_nettrack else "csv", steps.times.gaps_s, rates_bps, reading)
        return replace(trace, delay=delay)

    def _refuse_several_recordings(self) -> None:
        """Refuses the rows of several viewers. It comes first, as no other way out would give a right rate."""
        rate_columns = self.rate_columns()
        if self._stated.is_one_recording or not (rate_columns or self._stated.rate_column or self._stated.rate_unit):
            return
        recordings = Recordings(self._table, self._names, self._stated.row_conditions)
        recordings.refuse_by_names()
        clocks = [column for column in self._time_columns(rate_columns) if not self._names[column].is_duration]
        recordings.refuse_by_times(clocks, rate_columns)

    # The rate

    def rate_columns(self) -> list[int]:
        """Returns the columns that hold rates, by their names, their cells, or a column of units beside them."""
        table = self._table
        units = unit_columns(table)
        named = [column for column in table.value_columns if self._names[column].is_rate]
        found = []
        for column in table.value_columns:
            cell = table.cells(column)[0]
            if column + 1 in units:
                cell = f"{cell} {table.cells(column + 1)[0]}"
            # Beside a column that is named as a rate, an amount like "400 kB" is not taken for another.
            may_be_rate = is_rate(cell) or column + 1 in units
            if column in named or (may_be_rate and (not named or ColumnName(cell.lstrip("0123456789.,")).is_rate)):
                found.append(column)
        return found

    def _choose_rate_column(self) -> int:
        """Returns the column that the user chose, or else the only rate, or else the downlink's."""
        names = self._names
        if self._stated.rate_column:
            return find_column(self._table, names, self._stated.rate_column)
        candidates = self.rate_columns()
        self._refuse_unreadable_rate(candidates)
        if not candidates:
            candidates = [self._only_column_beside_time()]
        best_direction = max(names[column].direction for column in candidates)
        candidates = [column for column in candidates if names[column].direction == best_direction]
        way_out = self._how_to_choose(candidates[0])
        if len(candidates) > 1:
            raise InputError(f"{self._listed(candidates)} could each be the rate; {way_out}")
        if names[candidates[0]].is_uplink:
            raise InputError(f"its only rate, {self._listed(candidates)}, is the uplink's; {way_out}")
        return candidates[0]

    def _refuse_unreadable_rate(self, readable: list[int]) -> None:
        """Refuses a table in which the column that is meant would lose to another, only for want of numbers."""
        for column, name in enumerate(self._names):
            if not name.is_rate or name.direction < 0 or column in self._table.value_columns:
                continue
            if all(self._names[other].direction < name.direction for other in readable):
                cells = self._table.cells(column)
                if not cells:
                    raise InputError(f"{self._label(column)} has only empty cells")
                raise InputError(f"{self._label(column)} holds {cells[0][:40]!r}, which is not a plain number")

    def _only_column_beside_time(self) -> int:
        """Returns the rate's column where none is named as one, if just one can be it."""
        names = self._names
        value_columns = self._table.value_columns
        candidates = [column for column in value_columns if names[column].text and not self._may_be_time(column)]
        amounts = [column for column in candidates if names[column].is_amount]
        if len(candidates) == 1 and (not amounts or self._stated.rate_unit):
            return candidates[0]
        fault = "no column is named as a rate"
        if amounts:
            fault = f"{self._label(amounts[0])} holds amounts of data, not rates"
        example = (candidates or value_columns)[-1]
        raise InputError(f"{fault}; name one like rate_mbps, or {self._how_to_choose(example)}")

    def _is_g_nettrack(self, rate_column: int) -> bool:
        letters = [_letters(name) for name in self._names]
        return set(letters) >= _G_NETTRACK_COLUMNS and letters[rate_column] in _G_NETTRACK_RATES

    def _rate_reader(self, column: int, is_g_nettrack: bool) -> RateColumn:
        stated = self._stated
        label = self._label(column)
        if is_g_nettrack:
            return RateColumn(self._table, column, self._names[column], label, stated.rate_unit or KBIT_PER_S, "-")
        rate = RateColumn(self._table, column, self._names[column], label, stated.rate_unit)
        if not rate.has_unit:
            example = f"{stated.time_unit.name},kbit" if stated.time_unit else "kbit"
            raise InputError(f"{label} has no clear unit, in bits or bytes a second; {how_to_state_units(example)}")
        return rate

    # The time

    def _holds_times_of_day(self, column: int) -> bool:
        return is_time(self._table.cells(column)[0])

    def _is_surely_time(self, column: int) -> bool:
        name = self._names[column]
        return name.is_clock or name.is_duration or self._holds_times_of_day(column)

    def _may_be_time(self, column: int) -> bool:
        return self._is_surely_time(column) or self._names[column].time_unit is not None

    def _time_columns(self, rate_columns: list[int]) -> list[int]:
        """Returns the columns that may tell the time. The less sure kinds count only if there is no surer one."""
        table = self._table
        names = self._names
        if self._stated.time_column:
            return [find_column(table, names, self._stated.time_column)]
        others = [column for column in table.value_columns if column not in rate_columns]
        others = [column for column in others if not names[column].is_other_measure]
        others = [column for column in others if not DATE.fullmatch(table.cells(column)[0])]
        found = [column for column in others if self._is_surely_time(column)]
        if not found:
            found = [column for column in others if names[column].time_unit]
        if not found and self._stated.time_unit:
            found = [column for column in others if names[column].text]
        return found

    def _clearest(self, columns: list[int]) -> list[int]:
        """Prefers the time columns that are surely a clock or surely durations, and of those the ones with a unit."""
        names = self._names
        sure = [column for column in columns if not names[column].is_duration or names[column].is_surely_duration]
        with_unit = [column for column in sure if names[column].time_unit or self._holds_times_of_day(column)]
        return with_unit or sure or columns

    def _even_steps(self, rate: RateColumn) -> _Steps:
        """Reads a table with no times, whose rows last as long as the user has stated."""
        table = self._table
        for column, name in enumerate(self._names):
            if name.is_clock and column not in table.value_columns and not self._stated.step_s:
                cell = next(iter(table.cells(column)), "")
                raise InputError(
                    f"{self._label(column)} holds {cell[:40]!r}, which is neither a plain number nor a time"
                )
        step_s = row_length_s(self._stated, table, "no column is named as a time")
        lines, (rates_bps,) = table.read([rate.read])
        check_not_negative(rates_bps, lines, "rate")
        return _Steps("none", Times([step_s] * len(rates_bps), f"{step_s:g} s a row"), rates_bps)

    def _steps(self, rate_column: int, rate: RateColumn) -> _Steps:
        """Reads the rows. Where several columns tell the time, they must tell the same."""
        names = self._names
        columns = self._time_columns([rate_column])
        if not columns:
            return self._even_steps(rate)
        if self._stated.step_s:
            raise InputError(f"{self._label(columns[0])} gives the times; state their unit, and not a row's length")
        columns = self._clearest(columns)
        readers = {
            column: time_column(self._table, column, names[column], self._label(column), self._stated)
            for column in columns
        }
        lines, (rates_bps, *read) = self._table.read([rate.read, *(reader.read for reader in readers.values())])
        check_not_negative(rates_bps, lines, "rate")
        values = dict(zip(columns, read, strict=True))
        for column in columns:
            if isinstance(readers[column], NumberClock) and not (names[column].time_unit or self._stated.time_unit):
                refuse_if_not_seconds(self._table, names, column, values[column], rates_bps)
        way_out = self._how_to_choose(columns[0], rate_column)
        try:
            times = {column: readers[column].times(values[column], lines) for column in columns}
        except InputError as error:
            if len(columns) == 1 or isinstance(error, TraceTooLong):
                raise
            raise InputError(f"{self._listed(columns)} could each be the time, but {error}. Or {way_out}") from None

        starts = [column for column in columns if "start" in names[column].words]
        ends = [column for column in columns if "end" in names[column].words]
        if len(starts) == 1 and len(ends) == 1:
            (start,) = starts
            (end,) = ends
            unit = names[start].time_unit
            if unit and unit == names[end].time_unit:
                # Each row lasts until the next one starts, and the last until its own end.
                last_s = (values[end][-1] - values[start][-1]) * unit.size
                gaps_s = [*times[start].gaps_s, last_s]
                return _Steps(names[start].text, times[start]._replace(gaps_s=gaps_s), rates_bps)

        spans_s = [sum(each.gaps_s[: len(rates_bps) - 1]) for each in times.values()]
        # A clock that is rounded to seconds may differ by one. The further 1 % is our choice.
        if max(spans_s) - min(spans_s) > 0.01 * max(spans_s) + 1:
            raise InputError(f"{self._listed(columns)} could each be the time, and they differ; {way_out}")
        # Durations are best, and then the finest clock, which is the one that stands still least often.
        best = max(columns, key=lambda column: (names[column].is_duration, -times[column].gaps_s.count(0)))
        gaps_s = times[best].gaps_s
        if not names[best].is_duration:
            gaps_s = _row_durations_s(gaps_s, times_are_ends=best in ends)
        return _Steps(names[best].text, times[best]._replace(gaps_s=gaps_s), rates_bps)

    # The words of refusals

    def _label(self, column: int) -> str:
        return f"the column {self._names[column].text or column + 1!r}"

    def _listed(self, columns: Sequence[int]) -> str:
        return " and ".join(repr(self._names[column].text) for column in columns)

    def _how_to_choose(self, *columns: int) -> str:
        """Shows a trace_column that finds these columns: by their names where those serve, or else by number."""
        keys = []
        for column in columns:
            name = self._names[column]
            if name.text and "," not in name.text and self._names.count(name) == 1:
                keys.append(name.text)
            else:
                keys.append(str(column + 1))
        return how_to_choose_column(",".join(keys))


def _row_durations_s(gaps_s: list[float], times_are_ends: bool) -> list[float]:
    """Returns a duration for each row, from the gaps between rows, of which there is one fewer.

    A rate holds from its row's time on, and the last lasts as long as the one before. If the times are named as ends,
    a rate holds up to its row's time, and the first lasts as long as the one after.
    """
    above_zero = [gap_s for gap_s in gaps_s if gap_s] or [1.0]
    if times_are_ends:
        return [above_zero[0], *gaps_s]
    return [*gaps_s, above_zero[-1]]


def _filled_forward(rates_bps: Sequence[float]) -> list[float]:
    """Replaces each NaN by the rate before it, or at the start by the first rate that is known."""
    known_bps = next((rate for rate in rates_bps if not math.isnan(rate)), 0.0)
    filled = []
    for rate_bps in rates_bps:
        if not math.isnan(rate_bps):
            known_bps = rate_bps
        filled.append(known_bps)
    return filled
