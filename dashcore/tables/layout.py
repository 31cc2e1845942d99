"""Finds a table's layout: what separates its cells, and on which line its data starts.

A header that the caller can recognise decides both, and the rows under it may then hold any text. Without one, the
data starts where the rows begin to hold values. Titles, comments and headers may stand above that line. A first row
with a bad cell counts as data, so that it is refused later, and is never dropped as if it were a title. Under a line
that names columns of time or data, only those columns say where the data starts.

Only the first lines of a file are looked at. How many is our choice.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from dashcore.errors import InputError
from dashcore.tables.cells import DATE_AND_TIME, NUMBER, Row, filled_lines, is_comment, split
from dashcore.tables.names import ColumnName

MAX_LINES_ABOVE = 60
"""How many lines may stand above the data."""
SAMPLE_LINES = 200
"""How many lines are looked at."""
_SAMPLE_CHARACTERS = 2_000_000
_SEPARATORS = (";", "\t", "|", ",")
_NO_VALUE = re.compile(r"[-+.\d]*|nan|inf|n/?a|null|none|#.*[!?]|#n/a", re.IGNORECASE)
"""What programs write for a value that is missing or broken."""
_TWO_SPACED_NUMBERS = re.compile(r"(^|\s)[\d.,]*\d +\d[\d.,]*($|\s)")
_DAMAGED_NUMBER = re.compile(r"([^\W\d]+ )?[\W\d]*\d\W*")
"""Such as "about 0" or "~5". No header names a column like that."""

CellTest = Callable[[str], object]
HeaderTest = Callable[[Row], bool]


@dataclass(frozen=True)
class TableLayout:
    """Where a table stands in its file, and how its lines are split."""

    separator: str | None
    """None stands for white space."""
    first_line: int
    """The number of the first line that may hold data."""
    header: Row = field(default_factory=list)
    """The header that decided the layout. It is empty if the values did."""
    lines_above: list[str] = field(default_factory=list)
    """If the values decided: the titles, comments and headers above them, without their comment marks."""
    first_rows: list[Row] = field(default_factory=list)
    """If the values decided: the rows that were looked at, from the first line of data on."""


def layout_from_header(text: str, is_header: HeaderTest) -> TableLayout | None:
    """Returns the layout under the best line that passes `is_header`, or None if no line does."""
    lines = list(islice(filled_lines(text[:_SAMPLE_CHARACTERS]), MAX_LINES_ABOVE))
    candidates = []
    for index, (number, line) in enumerate(lines):
        below = [later for _, later in lines[index + 1 :]]
        for separator in (*_SEPARATORS, None):
            if separator is not None and separator not in line:
                continue
            header = split(re.sub(r"^\s*#+ *", "", line), separator)
            if is_header(header) and _fits_first_row(header, separator, below):
                candidates.append(TableLayout(separator=separator, first_line=number + 1, header=header))
    # A real separator wins over white space, then the header with more columns, then the earlier line.
    return max(candidates, key=lambda each: (each.separator is not None, len(each.header)), default=None)


def _fits_first_row(header: Row, separator: str | None, below: list[str]) -> bool:
    """Tells a header from a title that holds the same words: the first row of data does not fit a title."""
    first_row = next((line for line in below if re.search(r"\d", line) and not is_comment(line)), None)
    if first_row is None:
        return True
    if separator is None:
        has_separator = re.search(r"[;|\t]|,(?!\d)", first_row)
        return not has_separator and len(split(first_row, None)) <= len(header)
    return separator in first_row or not re.search(r"[;|\t,]", first_row)


def layout_from_values(text: str, is_value: CellTest) -> TableLayout:
    """Returns the layout of a table whose data is told from the lines above it by `is_value`."""
    lines = list(islice(filled_lines(text[:_SAMPLE_CHARACTERS]), SAMPLE_LINES))
    uncommented = [line for _, line in lines if not is_comment(line)]
    separator = _separator_of_header(uncommented, is_value) or _separator_of_rows(uncommented)
    # A comment keeps its place, as an empty row.
    rows = [[] if is_comment(line) else split(line, separator) for _, line in lines]
    start = _StartFinder(rows, is_value).find()
    return TableLayout(
        separator=separator,
        first_line=lines[start][0],
        lines_above=[re.sub(r"^\s*(#+|%|//) *", "", line).rstrip("\n") for _, line in lines[:start]],
        first_rows=[row for row in rows[start:] if row],
    )


def _separator_of_header(lines: list[str], is_value: CellTest) -> str | None:
    """Returns the one separator of a first line of names, if it also splits every row into two or more values.

    Whatever a column of notes holds, such as "bus 12 3" or "rain; wind", then has no say.
    """
    if len(lines) < 2:
        return None
    in_header = [separator for separator in _SEPARATORS if separator in lines[0]]
    if len(in_header) != 1:
        return None
    (separator,) = in_header
    header = split(lines[0], separator)
    if any(map(is_value, header)):
        return None
    rows = [split(line, separator) for line in lines[1:]]
    if all(len(row) <= len(header) and _count_values(row, is_value) >= 2 for row in rows):
        return separator
    return None


def _separator_of_rows(lines: list[str]) -> str | None:
    """Returns the separator that the last rows of numbers show. A comma comes last, as it may be a decimal comma."""
    with_digits = [re.sub(DATE_AND_TIME, "0", line) for line in lines if re.search(r"\d", line)]
    last_lines = with_digits[-5:]
    rows = [line for line in last_lines if re.match(r'["\s,;|]*[-+.\d]', line)] or last_lines
    for separator in ";\t|":
        if rows and all(separator in line for line in rows):
            return separator
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in rows]
    if any(map(_TWO_SPACED_NUMBERS.search, unquoted)):
        return None
    if any("," in line for line in rows):
        return ","
    return None


def _count_values(cells: Row, is_value: CellTest) -> int:
    return sum(1 for cell in cells if is_value(cell))


def _count_words(cells: Row, is_value: CellTest) -> int:
    return sum(1 for cell in cells if not is_value(cell) and not _NO_VALUE.fullmatch(cell))


def value_columns(rows: Sequence[Row], is_value: CellTest) -> list[int]:
    """Returns the columns that hold values, and no more words than values. The others hold names or notes."""
    columns = []
    for column in range(max(map(len, rows), default=0)):
        cells = [row[column] for row in rows if column < len(row)]
        values = _count_values(cells, is_value)
        if values > 0 and values >= _count_words(cells, is_value):
            columns.append(column)
    return columns


def _names_time_or_data(cell: str) -> bool:
    """Tells whether a cell is a name like "time" or "rate_kbps". A heading like "300 kbps" is not one."""
    return not cell[:1].isdigit() and ColumnName(cell).speaks_of_time_or_data


class _StartFinder:
    """Finds the first row of data among a file's first rows."""

    def __init__(self, rows: list[Row], is_value: CellTest) -> None:
        self._rows = rows
        self._is_value = is_value
        with_values = [row for row in rows if any(map(is_value, row))]
        # The later half is surely data, and so shows which columns hold values.
        self._columns = value_columns(with_values[len(with_values) // 2 :], is_value)

    def find(self) -> int:
        """Returns the index of the first sound row, or of the damaged rows just above it."""
        start = next((index for index, row in enumerate(self._rows) if self._is_sound(row)), None)
        under_names = self._first_row_under_names(before=start)
        if under_names is not None:
            start = under_names
        if not self._columns or start is None or start > MAX_LINES_ABOVE:
            raise InputError("holds no rows of numbers")
        while start > 0 and self._is_damaged_data(start - 1):
            start -= 1
        return start

    def _first_row_under_names(self, before: int | None) -> int | None:
        """Returns the first row with values in the columns that a line above it names as time or data.

        Its other cells have no say. An id in hexadecimal, for one, is a number in some rows and a word in others.
        """
        named: list[int] = []
        for index, row in enumerate(self._rows[:before][: MAX_LINES_ABOVE + 1]):
            cells = [row[column] for column in named if column < len(row)]
            if named and _count_values(cells, self._is_value) >= min(len(named), 2):
                return index
            if len(self._value_cells(row)) == len(self._columns) and not any(map(self._is_value, row)):
                named = [column for column in self._columns if _names_time_or_data(row[column])] or named
        return None

    def _value_cells(self, row: Row) -> Row:
        """Returns the cells in which a row of data has its values."""
        return [row[column] for column in self._columns if column < len(row)]

    def _is_sound(self, row: Row) -> bool:
        cells = self._value_cells(row)
        has_values = _count_values(cells, self._is_value) >= min(len(self._columns), 2)
        return has_values and _count_words(cells, self._is_value) == 0

    def _is_damaged_data(self, index: int) -> bool:
        """Tells whether the row just above the data is itself data with a bad cell, and no title or header."""
        row = self._rows[index]
        cells = self._value_cells(row)
        if not cells or re.fullmatch(r"[-+]{2,}", "".join(cells)):
            return False
        is_under_header = any(len(above) >= max(len(row), 2) for above in self._rows[:index])
        if _count_words(cells, self._is_value) == 0:
            return is_under_header or _count_values(cells, self._is_value) == 0 or any(map(NUMBER.fullmatch, cells))
        if is_under_header and len(cells) == len(self._columns) and self._is_value(cells[0]):
            return True
        if len(row) != len(self._rows[index + 1]):
            return False
        return all(self._is_value(cell) or _DAMAGED_NUMBER.fullmatch(cell) for cell in cells)
