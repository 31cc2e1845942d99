"""Reads a trace's column of rates. The unit may stand in the header, in each cell, or in a column of its own."""

import math
import re

from dashcore.errors import InputError
from dashcore.tables.cells import NUMBER, Row
from dashcore.tables.names import ColumnName, Unit, rate_unit
from dashcore.tables.table import Table
from topologies.traces.stated import agreed_unit

_NUMBER_AND_UNIT = re.compile(rf"(?P<number>{NUMBER.pattern})\s*(?P<unit>[A-Za-z][A-Za-z/ ]{{1,20}})")


def is_rate(cell: str) -> bool:
    """Tells whether a cell is a number with a unit of data."""
    found = _NUMBER_AND_UNIT.fullmatch(cell)
    return bool(found and _is_data_unit(found["unit"]))


def _is_data_unit(cell: str) -> bool:
    name = ColumnName(cell)
    return not name.words and name.is_other_measure


def _names_rate(cell: str) -> bool:
    return _is_data_unit(cell) and not ColumnName(cell).is_amount


def unit_columns(table: Table) -> list[int]:
    """Returns the columns whose cells are units of data."""
    text_columns = [column for column in range(table.width) if column not in table.value_columns]
    return [column for column in text_columns if any(map(_is_data_unit, set(table.cells(column))))]


class RateColumn:
    """The column that a trace's rates are taken from."""

    def __init__(
        self,
        table: Table,
        column: int,
        name: ColumnName,
        label: str,
        stated_unit: Unit | None,
        missing: str | None = None,
    ) -> None:
        """`label` names the column in refusals. A cell that equals `missing` is read as NaN."""
        table.check_points(column)
        self._table = table
        self._column = column
        self._missing = missing
        self._unit = agreed_unit(name.rate_unit, stated_unit, label)
        self._units_seen: dict[str, None] = {}  # A set that keeps its order.

        # Units in the next column overrule the header. Those in any other column only stand in for it.
        candidates = unit_columns(table)
        self._unit_column: int | None = None
        if name.rate_unit:
            # A word like the country "GB" is no reason to doubt the header.
            candidates = [other for other in candidates if any(map(_names_rate, table.cells(other)))]
        if column + 1 in candidates:
            self._unit_column = column + 1
        elif len(candidates) == 1 and not name.rate_unit:
            self._unit_column = candidates[0]
        self._rows_have_units = self._unit_column is not None or any(map(is_rate, table.cells(column)))

    @property
    def has_unit(self) -> bool:
        return self._rows_have_units or self._unit is not None

    @property
    def unit_name(self) -> str:
        """The unit or units that the rows were read in, once they have been."""
        if self._unit and not self._units_seen:
            return self._unit.name
        return ", ".join(self._units_seen) + ", as each row says"

    def read(self, row: Row) -> float:
        """Returns a row's rate in bit/s, or its bare number if the column has no unit."""
        cell = row[self._column]
        if cell == self._missing:
            return math.nan
        if self._rows_have_units:
            return self._read_with_own_unit(cell, row)
        if self._unit:
            return self._table.number(cell) * self._unit.size
        return self._table.number(cell)

    def _read_with_own_unit(self, cell: str, row: Row) -> float:
        text = cell if self._unit_column is None else f"{cell} {row[self._unit_column]}"
        found = _NUMBER_AND_UNIT.fullmatch(text)
        if found:
            number = self._table.number(found["number"])
            unit = rate_unit(found["unit"])
            if unit:
                self._units_seen[unit.name] = None
                return number * unit.size
            fault = f"{found['unit']!r} is no clear unit of rate"
        else:
            number = self._table.number(cell)
            fault = f"{cell!r} has no unit, unlike others"
        if number == 0:
            return 0.0  # Zero is the same in every unit.
        raise InputError(f"{fault}; write it like kbit/s or kB/s")
