"""A column of rates, in bit/s. The unit may stand in the header, in each cell, or in a column of its own."""

import math
import re

from dashcore.errors import InputError
from dashcore.tables.sheet import NUMBER, Row, Sheet
from topologies.traces.hints import Hints, agreed
from topologies.traces.names import Name, Unit, rate_unit

_QUANTITY = re.compile(rf"(?P<number>{NUMBER.pattern})\s*(?P<unit>[A-Za-z][A-Za-z/ ]{{1,20}})")


def is_rate(cell: str) -> bool:
    """Whether it is a number with a unit of data."""
    found = _QUANTITY.fullmatch(cell)
    return bool(found and _is_data_unit(found["unit"]))


def _is_data_unit(cell: str) -> bool:
    name = Name(cell)
    return not name.words and name.is_other_measure


def unit_column(sheet: Sheet, at: int, alone: bool) -> int | None:
    """The column that gives this one's units: the next, or if this is the only rate, any."""
    found = [other for other in range(sheet.width) if other not in sheet.values and sheet.cells(other)]
    found = [other for other in found if any(map(_is_data_unit, set(sheet.cells(other))))]
    return at + 1 if at + 1 in found else found[0] if alone and len(found) == 1 else None


class RateColumn:
    """The column that a trace's rates are taken from."""

    def __init__(self, sheet: Sheet, at: int, name: Name, label: str, hints: Hints, missing: str | None = None) -> None:
        """A cell that is `missing` is read as NaN."""
        self._sheet, self._at, self._missing = sheet, at, missing
        sheet.check_points(at)
        self._units_at = unit_column(sheet, at, alone=True)
        self._in_rows = self._units_at is not None or any(map(is_rate, sheet.cells(at)))
        if name.rate_unit and self._units_at != at + 1:
            self._units_at, self._in_rows = None, any(map(is_rate, sheet.cells(at)))
        self.unit: Unit | None = agreed(name.rate_unit, hints.rate, label)
        self._seen: dict[str, None] = {}

    @property
    def has_unit(self) -> bool:
        return self._in_rows or self.unit is not None

    @property
    def unit_name(self) -> str:
        return ", ".join(self._seen) + ", as each row says" if self._seen or not self.unit else self.unit.name

    def read(self, row: Row) -> float:
        cell = row[self._at]
        if cell == self._missing:
            return math.nan
        if not self._in_rows:
            return self._sheet.number(cell) * (self.unit.size if self.unit else 1)
        found = _QUANTITY.fullmatch(cell if self._units_at is None else f"{cell} {row[self._units_at]}")
        if not (found and (unit := rate_unit(found["unit"]))):
            if not self._sheet.number(found["number"] if found else cell):
                return 0.0
            fault = f"{found['unit']!r} is no clear unit of rate" if found else f"{cell!r} has no unit, unlike others"
            raise InputError(f"{fault}; write it like kbit/s or kB/s")
        self._seen[unit.name] = None
        return self._sheet.number(found["number"]) * unit.size
