"""The layout that a user states for a trace whose file does not say it, and the words that show them how to."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from dashcore.errors import InputError, unknown
from dashcore.tables.cells import NUMBER
from dashcore.tables.names import ColumnName, Unit, rate_unit
from dashcore.tables.table import Table
from dashcore.units import parse_duration

PACKETS = Unit("packets", 0.0)
"""Stated in place of a unit of rate, it says that the trace is Mahimahi's."""
ALL_ROWS = "all"
"""As trace_rows, it says that the rows are of one link, whatever ids they have."""


class RowCondition(NamedTuple):
    """One part of trace_rows: the rows that have this value in this column."""

    column: str
    value: str


class StatedLayout(NamedTuple):
    """What the user has said of a trace's units, columns and rows."""

    time_unit: Unit | None = None
    step_s: float | None = None
    """How long each row lasts, in a file with no times."""
    rate_unit: Unit | None = None
    time_column: str | None = None
    rate_column: str | None = None
    row_conditions: tuple[RowCondition, ...] = ()
    is_one_recording: bool = False


def parse_stated_layout(units: str | None = None, column: str | None = None, rows: str | None = None) -> StatedLayout:
    """Parses trace_units, trace_column and trace_rows.

    `units` is TIME,RATE or either alone. `column` is the rate's, or TIME,RATE: each a name, or a number from 1.
    `rows` is COLUMN=VALUE, or several of those joined by "and", or else "all".
    """
    fields: dict[str, Any] = {}
    if rows == ALL_ROWS:
        fields["is_one_recording"] = True
    elif rows is not None:
        fields["row_conditions"] = tuple(map(_parse_condition, re.split(r" and (?=[^=]+=)", rows)))
    for part in (units or "").split(","):
        if not part.strip():
            continue
        field, value = _parse_unit(part.strip())
        is_contradicted = fields.setdefault(field, value) != value
        if is_contradicted or ("time_unit" in fields and "step_s" in fields):
            raise InputError(f"{units!r} is not one unit of time and one of rate; write them like ms,kbit")
    time_column, _, rate_column = (column or "").rpartition(",")
    return StatedLayout(time_column=time_column.strip() or None, rate_column=rate_column.strip() or None, **fields)


def _parse_condition(text: str) -> RowCondition:
    column, _, value = text.partition("=")
    if not column.strip() or not value.strip():
        raise InputError(f"{text!r} chooses no rows; name a column and its value, like session_id=7")
    return RowCondition(column=column.strip(), value=value.strip())


def _parse_unit(text: str) -> tuple[str, float | Unit]:
    """Returns the field of `StatedLayout` that one part of trace_units sets, and its value."""
    if re.match(r"[\d.]", text) and parse_duration(text):
        return "step_s", parse_duration(text)
    if text.lower() == PACKETS.name:
        return "rate_unit", PACKETS
    unit = rate_unit(text)
    if unit:
        return "rate_unit", unit
    name = ColumnName(text)
    if name.is_unit and name.time_unit and not name.is_other_measure:
        return "time_unit", name.time_unit
    raise InputError(f"{text!r} is no clear unit of time or rate; write the units like ms,kbit or s,kB/s")


def how_to_state_units(example: str) -> str:
    return f'state the units, like trace_units = "{example}" in a scenario, or --units {example} for inspect'


def how_to_choose_column(example: str) -> str:
    return f'choose, like trace_column = "{example}" in a scenario, or --column "{example}" for inspect'


def agreed_unit(in_header: Unit | None, stated: Unit | None, label: str) -> Unit | None:
    """Returns the unit that the header or the user gives for a column, and refuses two that differ."""
    if in_header and stated and in_header.size != stated.size:
        raise InputError(f"{label} is in {in_header.name}, not {stated.name}; leave that unit out, or mend the header")
    return in_header or stated


def find_column(table: Table, names: Sequence[ColumnName], wanted: str) -> int:
    """Returns the column of numbers that the user has chosen."""
    column = named_column(names, wanted)
    if column not in table.value_columns:
        raise InputError(f"column {wanted} holds no numbers")
    return column


def named_column(names: Sequence[ColumnName], wanted: str) -> int:
    """Returns the column that the user means: by its name, with or without its unit, or by its number."""
    exact = [column for column, name in enumerate(names) if name.text == wanted]
    in_any_case = [column for column, name in enumerate(names) if name.text.lower() == wanted.lower()]
    without_unit = [column for column, name in enumerate(names) if name.text.startswith(wanted + " ")]
    found = exact or in_any_case or without_unit
    if len(found) > 1:
        raise InputError(f"several columns are named {wanted!r}; {how_to_choose_column(str(found[0] + 1))}")
    if found:
        return found[0]
    if wanted.isdecimal() and int(wanted) > 0:
        return int(wanted) - 1
    if names:
        raise InputError(unknown("column", wanted, [name.text for name in names if name.text]))
    raise InputError(f"it has no header to find {wanted!r} in; give the column's number")


def row_length_s(stated: StatedLayout, table: Table, fault: str) -> float:
    """Returns how long each row of a file with no times lasts. If the user has not said, it refuses with `fault`."""
    if stated.step_s:
        return stated.step_s
    if stated.time_unit and stated.time_unit.size == 1:
        return 1.0
    may_state_rate_unit = table.lines_above or not all(map(NUMBER.fullmatch, table.sample[0]))
    example = "1s" if may_state_rate_unit else "1s,kbit"
    raise InputError(f"{fault}; to say how long each row lasts, {how_to_state_units(example)}")
