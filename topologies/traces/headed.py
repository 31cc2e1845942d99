"""A table with a header. Columns are chosen by their names, and never by their places."""

import math
from collections.abc import Sequence
from itertools import pairwise

from dashcore.errors import InputError, unknown
from dashcore.tables.sheet import NUMBER, Row, Sheet, split
from topologies.rates import Reading, Trace
from topologies.traces.clocks import DATE, Times, clock_of, is_time
from topologies.traces.hints import Hints, agreed, say_column, say_units
from topologies.traces.names import Name, Unit
from topologies.traces.rate_column import RateColumn, is_rate, unit_column
from topologies.traces.steps import MAX_DURATION_S, TooLong, check_not_negative, trace_of

_G_NETTRACK = {"timestamp", "networkmode", "dlbitrate"}
"""Columns of G-NetTrack Pro, which made the UCC data sets. Its rates are in kbit/s, and - is a missing value."""


def _letters(name: Name) -> str:
    return "".join(filter(str.isalpha, name.text.lower()))


def header_of(sheet: Sheet) -> list[Name] | None:
    """The last line above the data that names its columns, with the units from a row of their own."""
    lines = [line for line in sheet.above if line.strip("-=+|:_ \t")]
    for at in reversed(range(len(lines))):
        row = split(lines[at], sheet.separator)
        upper = sheet.names(lines[at - 1]) if at else None
        if upper and any(Name(cell).is_unit for cell in row):
            units = row if sheet.separator and sheet.separator in lines[at] else sheet.names(lines[at])
            if units:
                return [
                    Name(f"{name} {unit}".strip()) for name, unit in zip(upper, units + [""] * len(upper), strict=False)
                ]
        names = list(map(Name, sheet.names(lines[at]) or ()))
        if any(name.says_something for name in names):
            return names
    return None


def find_column(sheet: Sheet, names: Sequence[Name], wanted: str) -> int:
    """By its name, with or without its unit, or by its number."""
    for same in (
        str.__eq__,
        lambda text, part: text.lower() == part.lower(),
        lambda text, part: text.startswith(part + " "),
    ):
        found = [at for at, name in enumerate(names) if same(name.text, wanted)]
        if len(found) > 1:
            raise InputError(f"several columns are named {wanted!r}; {say_column(str(found[0] + 1))}")
        if found:
            break
    if not found and not wanted.isdecimal():
        fault = unknown("column", wanted, [name.text for name in names if name.text])
        raise InputError(fault if names else f"it has no header to find {wanted!r} in; give the column's number")
    if (at := found[0] if found else int(wanted) - 1) not in sheet.values:
        raise InputError(f"column {wanted} holds no numbers")
    return at


class Headed:
    """A trace whose columns have names."""

    def __init__(self, sheet: Sheet, names: list[Name], hints: Hints) -> None:
        self._sheet, self._names, self._hints = sheet, names, hints
        self._from_phone = set(map(_letters, names)) >= _G_NETTRACK

    def _label(self, at: int) -> str:
        return f"the column {self._names[at].text or at + 1!r}"

    def _key(self, at: int) -> str:
        """What trace_column finds it by."""
        text = self._names[at].text
        return text if text and "," not in text and self._names.count(self._names[at]) == 1 else str(at + 1)

    def _listed(self, columns: Sequence[int]) -> str:
        return " and ".join(repr(self._names[at].text) for at in columns)

    def rate_columns(self) -> list[int]:
        sheet, names = self._sheet, self._names
        return [
            at
            for at in sheet.values
            if names[at].is_rate or is_rate(sheet.cells(at)[0]) or unit_column(sheet, at, alone=False)
        ]

    def _rate_at(self) -> int:
        sheet, names = self._sheet, self._names
        if self._hints.rate_column:
            return find_column(sheet, names, self._hints.rate_column)
        found = self.rate_columns()
        for at, name in enumerate(names):
            # The column that is meant must not lose to another for want of numbers.
            meant = (
                name.is_rate
                and at not in sheet.values
                and all(names[each].direction < name.direction for each in found)
            )
            if meant and name.direction >= 0:
                cells = sheet.cells(at)
                fault = f"holds {cells[0][:40]!r}, which is not a plain number" if cells else "has only empty cells"
                raise InputError(f"{self._label(at)} {fault}")
        if not found:
            found = [at for at in sheet.values if names[at].text and not self._may_be_time(at)]
            if len(found) != 1 or (names[found[0]].is_amount and not self._hints.rate):
                amounts = [at for at in found if names[at].is_amount]
                fault = f"{self._label(amounts[0])} holds amounts of data, not rates" if amounts else ""
                example = say_column(self._key(found[-1] if found else sheet.values[-1]))
                raise InputError(f"{fault or 'no column is named as a rate'}; name one like rate_mbps, or {example}")
        best = max(names[at].direction for at in found)
        found = [at for at in found if names[at].direction == best]
        if len(found) > 1:
            raise InputError(f"{self._listed(found)} could each be the rate; {say_column(self._key(found[0]))}")
        if names[found[0]].is_uplink:
            raise InputError(
                f"its only rate, {self._listed(found)}, is the uplink's; {say_column(self._key(found[0]))}"
            )
        return found[0]

    def _may_be_time(self, at: int) -> bool:
        name = self._names[at]
        return bool(name.is_clock or name.is_duration or name.time_unit or is_time(self._sheet.cells(at)[0]))

    def _time_columns(self, rate_at: int) -> list[int]:
        sheet, names = self._sheet, self._names
        if self._hints.time_column:
            return [find_column(sheet, names, self._hints.time_column)]
        others = [at for at in sheet.values if at != rate_at and not names[at].is_other_measure]
        others = [at for at in others if not DATE.fullmatch(sheet.cells(at)[0])]
        found = [at for at in others if names[at].is_clock or names[at].is_duration or is_time(sheet.cells(at)[0])]
        found = found or [at for at in others if names[at].time_unit]
        return found or ([at for at in others if names[at].text] if self._hints.time else [])

    def trace(self) -> Trace:
        sheet, names, hints = self._sheet, self._names, self._hints
        at = self._rate_at()
        by_phone = self._from_phone and _letters(names[at]) in ("dlbitrate", "ulbitrate")
        rate_hints = hints._replace(rate=hints.rate or Unit("kbit/s", 1e3)) if by_phone else hints
        rate = RateColumn(sheet, at, names[at], self._label(at), rate_hints, "-" if by_phone else None)
        if not rate.has_unit:
            example = f"{hints.time.name},kbit" if hints.time else "kbit"
            raise InputError(f"{self._label(at)} has no clear unit, in bits or bytes a second; {say_units(example)}")
        columns = self._time_columns(at)
        unread = [each for each, name in enumerate(names) if name.is_clock and each not in sheet.values]
        if unread and not (columns or hints.step_s):
            held = (sheet.cells(unread[0]) or [""])[0][:40]
            raise InputError(f"{self._label(unread[0])} holds {held!r}, which is neither a plain number nor a time")
        if columns and hints.step_s:
            raise InputError(f"{self._label(columns[0])} gives the times; state their unit, and not a row's length")
        time_at, times, rates = self._timed(columns, at, rate) if columns else self._stepped(rate)
        notes = ["The times state no unit, and are taken for seconds."] if times.assumed else []
        if missing := sum(map(math.isnan, rates)):
            notes.append(f"{missing} rows have no rate, and keep the one before.")
            known = next((each for each in rates if not math.isnan(each)), 0.0)
            rates = [known := known if math.isnan(each) else each for each in rates]
        time_name = "none" if time_at is None else names[time_at].text
        reading = Reading(time_name, times.unit, names[at].text, rate.unit_name, " ".join(notes))
        return trace_of("g-nettrack" if by_phone else "csv", times.gaps_s, rates, reading)

    def _stepped(self, rate: RateColumn) -> tuple[None, Times, Sequence[float]]:
        step_s = row_length_s(self._hints, self._sheet, "no column is named as a time")
        lines, (rates,) = self._sheet.read([rate.read])
        check_not_negative(rates, lines, "rate")
        return None, Times([step_s] * len(rates), f"{step_s:g} s a row"), rates

    def _timed(self, columns: list[int], rate_at: int, rate: RateColumn) -> tuple[int, Times, Sequence[float]]:
        """Where several columns tell the time, they must tell the same."""
        sheet, names = self._sheet, self._names
        stated = [at for at in columns if names[at].time_unit or is_time(sheet.cells(at)[0])]
        surely = [at for at in columns if not names[at].is_duration or names[at].is_surely_duration]
        columns = [at for at in stated if at in surely] or surely or columns
        clocks = {
            at: _Durations(sheet, at, names[at], self._label(at), self._hints)
            if names[at].is_duration
            else clock_of(sheet, at, names[at], self._label(at), self._hints)
            for at in columns
        }
        lines, (rates, *values) = sheet.read([rate.read, *(clock.read for clock in clocks.values())])
        check_not_negative(rates, lines, "rate")
        way_out = say_column(f"{self._key(columns[0])},{self._key(rate_at)}")
        try:
            told = {at: clocks[at].times(each, lines) for at, each in zip(columns, values, strict=True)}
        except InputError as error:
            if len(columns) == 1 or isinstance(error, TooLong):
                raise
            raise InputError(f"{self._listed(columns)} could each be the time, but {error}. Or {way_out}") from None
        starts, ends = ([at for at in columns if word in names[at].words] for word in ("start", "end"))
        if len(starts) == len(ends) == 1 and (unit := names[starts[0]].time_unit) and unit == names[ends[0]].time_unit:
            last_s = (values[columns.index(ends[0])][-1] - values[columns.index(starts[0])][-1]) * unit.size
            return starts[0], told[starts[0]]._replace(gaps_s=[*told[starts[0]].gaps_s, last_s]), rates
        spans_s = [sum(times.gaps_s[: len(rates) - 1]) for times in told.values()]
        if max(spans_s) - min(spans_s) > 0.01 * max(spans_s) + 1:
            raise InputError(f"{self._listed(columns)} could each be the time, and they differ; {way_out}")
        at = max(columns, key=lambda at: (names[at].is_duration, -told[at].gaps_s.count(0)))
        gaps_s = told[at].gaps_s
        if not names[at].is_duration:
            # A rate holds from its row's time on, unless that is named as its end.
            outer_s = next((gap for gap in (gaps_s if at in ends else reversed(gaps_s)) if gap), 1.0)
            gaps_s = [outer_s, *gaps_s] if at in ends else [*gaps_s, outer_s]
        return at, told[at]._replace(gaps_s=gaps_s), rates


def row_length_s(hints: Hints, sheet: Sheet, fault: str) -> float:
    """For a file with no times."""
    if hints.step_s or (hints.time and hints.time.size == 1):
        return hints.step_s or 1.0
    example = "1s" if any(not NUMBER.fullmatch(cell) for cell in sheet.sample[0]) or sheet.above else "1s,kbit"
    raise InputError(f"{fault}; to say how long each row lasts, {say_units(example)}")


class _Durations:
    def __init__(self, sheet: Sheet, at: int, name: Name, label: str, hints: Hints) -> None:
        unit = agreed(name.time_unit, hints.time, label)
        if not unit:
            raise InputError(f"{label} does not say its unit; {say_units('ms')}")
        self._sheet, self._at, self._name, self._label, self._unit = sheet, at, name, label, unit
        self._total_s = 0.0

    def read(self, row: Row) -> float:
        duration_s = self._sheet.number(row[self._at]) * self._unit.size
        self._total_s += duration_s
        if self._total_s > MAX_DURATION_S:
            raise TooLong
        return duration_s

    def times(self, values: Sequence[float], lines: Sequence[int]) -> Times:
        check_not_negative(values, lines, "duration")
        if not self._name.is_surely_duration and all(before < after for before, after in pairwise(values)):
            raise InputError(f"{self._label} could be a clock or durations; name it like time_s or duration_s")
        return Times(list(values), self._unit.name)
