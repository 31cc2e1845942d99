"""Reads a table as people save it: with any common separator, decimal commas, titles, comments and empty columns.

Columns are counted from 0, and lines from 1. A trace may have millions of rows, so they are read from the text on each
pass. They are kept only where `is_header` has found a header.
"""

import copy
import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from dashcore.errors import InputError
from dashcore.tables.cells import COMMA_AND_THREE_DIGITS, NUMBER, Row, filled_lines, is_comment, is_rule, split
from dashcore.tables.layout import (
    MAX_LINES_ABOVE,
    SAMPLE_LINES,
    CellTest,
    HeaderTest,
    TableLayout,
    layout_from_header,
    layout_from_values,
    value_columns,
)
from dashcore.tables.names import ColumnName

_POINT_AND_THREE_DIGITS = re.compile(r"[1-9]\d{0,2}\.\d{3}")

RowReader = Callable[[Row], float]
"""Takes one number out of a row."""


class NoHeader(InputError):
    """A table that needs a header has none that the caller recognises."""


def read_table(
    text: str, max_rows: int, *, is_header: HeaderTest | None = None, is_value: CellTest | None = NUMBER.fullmatch
) -> "Table":
    """Returns the table in a text.

    It is the one under a line that passes `is_header`. If there is none, it starts at the first row whose cells pass
    `is_value`. With an `is_value` of None the header is required, and its lack raises `NoHeader`.
    """
    if is_header is not None:
        layout = layout_from_header(text, is_header)
        if layout is not None:
            return Table(text, max_rows, layout, NUMBER.fullmatch)
    if is_value is None:
        raise NoHeader("has no header")
    if text.count("\n") > max_rows + MAX_LINES_ABOVE:
        raise InputError(f"has more than the limit of {max_rows:,} rows")
    return Table(text, max_rows, layout_from_values(text, is_value), is_value)


class Table:
    """A table's header and rows, and the numbers in them. `read_table` makes one."""

    header: Row
    """The header that passed `is_header`, with the units from a row under it. It is empty if no line passed."""
    header_without_units: Row
    lines_above: list[str]
    """Without such a header: the titles, comments and other headers above the data."""
    sample: list[Row]
    """The first rows of data, or all of them under such a header."""
    width: int
    value_columns: list[int]
    """Without such a header: the columns that hold data, and not names or notes."""

    def __init__(self, text: str, max_rows: int, layout: TableLayout, is_value: CellTest) -> None:
        self._text = text
        self._max_rows = max_rows
        self._layout = layout
        self._doubtful_comma: str | None = None
        self._has_decimal_comma = False
        self._has_units_row = False
        self._is_value = is_value
        self._wanted_cells: dict[int, str] = {}
        self._rows_above = [split(line, layout.separator) for line in layout.lines_above]
        self.header = layout.header
        self.header_without_units = layout.header
        self.lines_above = layout.lines_above
        if self.header:
            self.sample = [row for _, row in self.rows()]
            self._take_units_row()
        else:
            self.sample = [row for row in layout.first_rows if row not in self._rows_above]
        if not self.sample:
            raise InputError("has a header, but no rows")
        self.width = max(map(len, self.sample))
        self.value_columns = []
        if not self.header:
            self.value_columns = value_columns(self.sample, is_value)
            if not self.value_columns:
                raise InputError("holds no rows of numbers")

    # The header

    def _take_units_row(self) -> None:
        """Moves a first row that holds only units into the header."""
        if not self.sample or re.search(r"\d", "".join(self.sample[0])):
            return
        if any(ColumnName(cell).is_unit or "%" in cell for cell in self.sample[0]):
            self.header = _with_units(self.header, self.sample.pop(0))
            self._has_units_row = True

    def last_line_of_names(self) -> Row | None:
        """Returns the last line above the data that has a cell for each column, whatever those cells say."""
        for line in reversed(self.lines_above):
            names = self._as_names(line)
            if names:
                return names
        return None

    def column_names(self) -> list[ColumnName] | None:
        """Returns the last line above the data that speaks of time or data, joined with a row of units under it."""
        separator = self._layout.separator
        lines = [line for line in self.lines_above if not is_rule(line)]
        for index in reversed(range(len(lines))):
            line = lines[index]
            cells = split(line, separator)
            names_above = self._as_names(lines[index - 1]) if index > 0 else None
            if names_above and any(ColumnName(cell).is_unit for cell in cells):
                units = cells if separator and separator in line else self._as_names(line)
                if units:
                    return [ColumnName(name) for name in _with_units(names_above, units)]
            names = [ColumnName(name) for name in self._as_names(line) or ()]
            if any(name.speaks_of_time_or_data for name in names):
                return names
        return None

    def _as_names(self, line: str) -> Row | None:
        """Returns a line above the data as one name for each column, or None if it does not fit them."""
        own_separator = self._layout.separator
        separators = [own_separator]
        if not own_separator or own_separator not in line:
            # A header that was added by hand may have another separator than the rows.
            separators += [other for other in (",", ";", "\t", None) if other != own_separator]
        for separator in separators:
            names = self._over_filled_columns(split(line, separator))
            names_all_values = len(names) > self.value_columns[-1]
            may_be_wider = separator is not None and separator == own_separator
            if names_all_values and (may_be_wider or len(names) <= self.width):
                return names + [""] * (self.width - len(names))
        return None

    def _over_filled_columns(self, names: Row) -> Row:
        """Shifts the names past the empty columns, if there is exactly one name for each filled column."""
        filled = [column for column in range(self.width) if self.cells(column)]
        given = [name for name in names if name]
        are_in_place = all(column < len(names) and names[column] for column in filled)
        if are_in_place or len(given) != len(filled):
            return names
        by_column = dict(zip(filled, given, strict=True))
        return [by_column.get(column, "") for column in range(self.width)]

    # The rows

    def cells(self, column: int) -> list[str]:
        """Returns a column of the sample, less its empty cells."""
        return [row[column] for row in self.sample if column < len(row) and row[column]]

    def where(self, column: int, cell: str) -> "Table":
        """Returns the table of the rows that have this cell in this column. Their lines keep their numbers."""
        table = copy.copy(self)
        table._wanted_cells = self._wanted_cells | {column: cell}
        if self.header:
            table.sample = [row for _, row in table.rows()]
        else:
            table.sample = [row for _, row in islice(table.rows(), SAMPLE_LINES)]
            table.value_columns = value_columns(table.sample, self._is_value)
            if not table.value_columns:
                raise InputError(f"the rows of {cell!r} hold no numbers")
        return table

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Yields each row of data with the number of its line. A header that comes again is passed over."""
        if self._wanted_cells:
            return ((number, row) for number, row in self._all_rows() if self._is_wanted(row))
        return self._all_rows()

    def _is_wanted(self, row: Row) -> bool:
        return all(column < len(row) and row[column] == cell for column, cell in self._wanted_cells.items())

    def _all_rows(self) -> Iterator[tuple[int, Row]]:
        if not self.header:
            return self._rows_of_values()
        if self._has_units_row:
            return islice(self._rows_under_header(), 1, None)
        return self._rows_under_header()

    def _rows_under_header(self) -> Iterator[tuple[int, Row]]:
        """Yields rows that may hold any text, each filled up to the header's width."""
        layout = self._layout
        width = len(layout.header)
        count = 0
        for number, line in filled_lines(self._text):
            row = split(line, layout.separator)
            if number < layout.first_line or row == layout.header or is_rule(line):
                continue
            # A whole row that starts like "#1 hit" is data.
            if is_comment(line) and (len(row) < max(width, 2) or re.match(r"\s*(#+|%|//)\s", line)):
                continue
            if len(row) > width:
                raise InputError(
                    f"line {number} has {len(row)} cells, but the header {width}; put a cell that holds "
                    f"{layout.separator or ' '!r} in quotes"
                )
            count += 1
            if count > self._max_rows:
                raise InputError(f"has more than the limit of {self._max_rows:,} rows")
            yield number, row + [""] * (width - len(row))

    def _rows_of_values(self) -> Iterator[tuple[int, Row]]:
        separator = self._layout.separator
        first_line = self._layout.first_line
        rows_above = self._rows_above
        first_width = len(self.sample[0])
        if rows_above and separator:
            max_width = max(self.width, *map(len, rows_above[-2:]))
        else:
            max_width = max(first_width, self.value_columns[-1] + 1)
        for number, line in filled_lines(self._text):
            # The test for a digit only spares most rows the slower test for a comment.
            if number < first_line or (not line[0].isdigit() and is_comment(line)):
                continue
            row = split(line, separator)
            if row in rows_above:
                continue
            # A further number may be the half of one that a decimal comma or a space has cut in two.
            if len(row) > max_width and NUMBER.fullmatch(row[max_width]):
                raise InputError(f"line {number} has {len(row)} values, but line {first_line} has {first_width}")
            yield number, row

    # The numbers

    def read(self, readers: Sequence[RowReader]) -> tuple["array[int]", list["array[float]"]]:
        """Returns the number of each row's line, and for each reader the column of what it takes from the rows."""
        lines = array("l")
        columns = [array("d") for _ in readers]
        appends_and_readers = [(column.append, reader) for column, reader in zip(columns, readers, strict=True)]
        for number, row in self.rows():
            try:
                for append, reader in appends_and_readers:
                    append(reader(row))
            except IndexError:
                raise InputError(f"line {number} has only {len(row)} of {self.width} values") from None
            except InputError as error:
                raise type(error)(f"line {number}: {error}") from None
            lines.append(number)
        self.check_commas()
        return lines, columns

    def number_reader(self, column: int) -> RowReader:
        """Returns the reader of a column of plain numbers."""
        self.check_points(column)
        return lambda row: self.number(row[column])

    def number(self, cell: str) -> float:
        """Returns a cell's number. A comma is taken for a decimal comma, which `check_commas` must confirm."""
        if not cell:
            raise InputError("a value is missing")
        if not NUMBER.fullmatch(cell):
            raise InputError(f"{cell[:40]!r} is not a plain number")
        if "," in cell:
            if not COMMA_AND_THREE_DIGITS.fullmatch(cell):
                self._has_decimal_comma = True
            elif self._doubtful_comma is None:
                self._doubtful_comma = cell
            cell = cell.replace(",", ".")
        value = float(cell)
        if not math.isfinite(value):
            raise InputError(f"{cell!r} is too large")
        return value

    def check_commas(self) -> None:
        """Refuses a number like 1,500, unless another has shown the comma to be decimal. Call it after the last."""
        if self._doubtful_comma and not self._has_decimal_comma:
            raise InputError(
                f"{self._doubtful_comma!r} could be a decimal or thousands; "
                "write decimals with a point, no thousands mark"
            )

    def check_points(self, column: int) -> None:
        """Refuses a column in which a point may mark thousands, as in 734 and 1.034."""
        cells = self.cells(column)
        with_point = [cell for cell in cells if "." in cell]
        if not with_point or not all(map(_POINT_AND_THREE_DIGITS.fullmatch, with_point)):
            return
        has_commas = any("," in cell and NUMBER.fullmatch(cell) for row in self.sample for cell in row)
        whole = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 4]
        # Read as decimals, they would be far smaller than the whole numbers beside them. The margin is our choice.
        are_too_small = max(whole, default=0) > 5 * min(map(float, with_point)) + 50
        if has_commas or are_too_small:
            raise InputError(f"{with_point[0]!r} could be a decimal or thousands; save it with no thousands mark")


def _with_units(names: Row, units: Row) -> Row:
    """Joins each name with the unit that stands under it."""
    padded = units + [""] * len(names)
    return [f"{name} {unit}".strip() for name, unit in zip(names, padded, strict=False)]
