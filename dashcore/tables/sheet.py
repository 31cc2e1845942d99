"""Rows of cells as people save them: any common separator, decimal commas, titles, comments and empty columns."""

import csv
import io
import math
import re
from array import array
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from dashcore.errors import InputError

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_DOTTED = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_MISSING = re.compile(r"[-+.\d]*|nan|inf|n/?a|null|none|#.*[!?]|#n/a", re.IGNORECASE)
_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_DATE = rf"\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} +\d\d?(?: \d{{4}})?"
_DATE_AND_TIME = rf"(?:(?:{_DATE}) +)?\d\d?[:.]\d\d[:.]\d\d(?:\.\d+)?(?: [AP]M)?(?: [A-Z]{{3,4}} \d{{4}})?"
# Where white space parts cells, a date keeps its time, a number its unit, and a name what follows it in brackets.
_SPACED_CELL = re.compile(
    rf'"[^"]*"|{_DATE_AND_TIME}(?!\S)|[\d.,]+ +[a-z]{{0,3}}b[a-z]*(?:/s|ps|it)\S*|[^\s(\[]\S* [(\[][^)\]]*[)\]]|\S+',
    re.IGNORECASE,
)
_PLAIN_LINE = re.compile(r"[-\d.\s]*").fullmatch
MAX_ROWS_ABOVE = 60
_SAMPLE_ROWS = 200
_MAX_LINE = 10_000

Row = list[str]


def lines_of(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.StringIO(text), 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {_MAX_LINE} characters")
        if line.strip(' \t\n,;|"\xa0`'):
            yield number, line


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not re.match(r"\s*#([A-Z/0]+[!?]|N/A)", line)


def _separator(lines: list[str]) -> str | None:
    """The mark between cells; None for white space."""
    lines = [re.sub(_DATE_AND_TIME, "0", line) for line in lines if re.search(r"\d", line)][-5:]
    rows = [line for line in lines if re.match(r'["\s,;|]*[-+.\d]', line)] or lines
    for mark in ";\t|":
        if rows and all(mark in line for line in rows):
            return mark
    if any(re.search(r"(^|\s)[\d.,]*\d +\d[\d.,]*($|\s)", re.sub(r'"[^"]*"', "0", line)) for line in rows):
        return None
    return "," if any("," in line for line in rows) else None


def split(line: str, separator: str | None) -> Row:
    """Empty cells at the end are left out."""
    if separator is None:
        return line.split() if _PLAIN_LINE(line) else [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    quoted = '"' in line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if quoted else line.split(separator)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


class Sheet:
    """The layout is found from the first rows. `is_value` tells a cell of data from a word."""

    def __init__(self, text: str, max_rows: int, is_value: Callable[[str], object] = NUMBER.fullmatch) -> None:
        if text.count("\n") > max_rows + MAX_ROWS_ABOVE:
            raise InputError(f"has more than the limit of {max_rows:,} rows")
        self._text, self._is_value = text, is_value
        self._grouped, self._decimal_comma = "", False
        head = list(islice(lines_of(text[:2_000_000]), _SAMPLE_ROWS))
        self.separator = _separator([line for _, line in head if not is_comment(line)])
        rows = [None if is_comment(line) else split(line, self.separator) for _, line in head]
        start = self._start(rows)
        self._first_line = head[start][0]
        self.above = [re.sub(r"^\s*(#+|%|//) *", "", line).rstrip("\n") for _, line in head[:start]]
        """The lines above the data: titles, comments and headers."""
        self._headers = [split(line, self.separator) for line in self.above]
        self.sample = [row for row in rows[start:] if row and row not in self._headers]
        """The first rows of data."""
        self.width = max(map(len, self.sample))
        self.values = self._value_columns(self.sample)
        """The columns that hold data, and not names or notes."""

    def _value_columns(self, rows: list[Row]) -> list[int]:
        def holds_values(at: int) -> bool:
            cells = [row[at] for row in rows if at < len(row)]
            values = sum(bool(self._is_value(cell)) for cell in cells)
            return values > 0 and values >= sum(not (self._is_value(c) or _MISSING.fullmatch(c)) for c in cells)

        return [at for at in range(max(map(len, rows))) if holds_values(at)]

    def _start(self, rows: list[Row | None]) -> int:
        filled = [row for row in rows if row and any(map(self._is_value, row))]
        columns = self._value_columns(filled[len(filled) // 2 :]) if filled else []

        def counts(row: Row | None) -> tuple[int, int]:
            """Of values and of words, where values belong."""
            cells = [row[at] for at in columns if at < len(row)] if row else []
            values = sum(bool(self._is_value(cell)) for cell in cells)
            return values, sum(not (self._is_value(cell) or _MISSING.fullmatch(cell)) for cell in cells)

        whole = (at for at, row in enumerate(rows) if counts(row)[0] >= min(len(columns), 2) and not counts(row)[1])
        start = next(whole, len(rows))
        if not columns or start > min(MAX_ROWS_ABOVE, len(rows) - 1):
            raise InputError("holds no rows of numbers")

        def damaged(at: int) -> bool:
            """A first row with a bad cell is no title, and must not be dropped as one."""
            row, (values, words) = rows[at] or [], counts(rows[at])
            cells = [row[each] for each in columns if each < len(row)]
            under_header = any(other and len(other) >= max(len(row), 2) for other in rows[:at])
            if not cells or re.fullmatch(r"[-+]{2,}", "".join(cells)):
                return False
            if not words:
                return under_header or not values or any(map(NUMBER.fullmatch, cells))
            if under_header and len(cells) == len(columns) and self._is_value(cells[0]):
                return True
            # A header names its columns with words; it does not put a word before a number, or a number before one.
            return len(row) == len(rows[start] or ()) and all(
                self._is_value(cell) or re.fullmatch(r"([^\W\d]+ )?[\W\d]*\d\W*", cell) for cell in cells
            )

        while start and damaged(start - 1):
            start -= 1
        return start

    def cells(self, at: int) -> list[str]:
        """A column of the sample, less its empty cells."""
        return [row[at] for row in self.sample if at < len(row) and row[at]]

    def names(self, line: str) -> Row | None:
        """A line above the data as one name for each column, if it fits them."""
        used = [at for at in range(self.width) if self.cells(at)]
        # A header that was added by hand may have another separator than the rows.
        others = [] if self.separator and self.separator in line else [",", ";", "\t", None]
        for separator in dict.fromkeys([self.separator, *others]):
            row = split(line, separator)
            given = [name for name in row if name]
            if len(given) == len(used) and not all(at < len(row) and row[at] for at in used):
                row = [dict(zip(used, given, strict=True)).get(at, "") for at in range(self.width)]
            exact = self.separator and separator == self.separator
            if len(row) > self.values[-1] and (exact or len(row) <= self.width):
                return row + [""] * (self.width - len(row))
        return None

    def rows(self) -> Iterator[tuple[int, Row]]:
        """Each row of data with its line. A header that comes again is passed over."""
        separator, headers, last = self.separator, self._headers, self.values[-1]
        width = len(self.sample[0])
        # A further number may be the half of one that a decimal comma or a space has cut in two.
        most = max([self.width, *map(len, headers[-2:])]) if headers and separator else max(width, last + 1)
        for number, line in lines_of(self._text):
            if number < self._first_line or (not line[0].isdigit() and is_comment(line)):
                continue
            row = split(line, separator)
            if row in headers:
                continue
            if len(row) > most and NUMBER.fullmatch(row[most]):
                raise InputError(f"line {number} has {len(row)} values, but line {self._first_line} has {width}")
            yield number, row
        self.check_commas()

    def check_commas(self) -> None:
        """For when all numbers have been read."""
        if self._grouped and not self._decimal_comma:
            raise InputError(
                f"{self._grouped} could be a decimal or thousands; write decimals with a point, no thousands mark"
            )

    def number(self, cell: str) -> float:
        if not NUMBER.fullmatch(cell):
            raise InputError(f"{cell[:40]!r} is not a plain number" if cell else "a value is missing")
        if "," in cell:
            if _GROUPED.fullmatch(cell):
                self._grouped = self._grouped or repr(cell)
            else:
                self._decimal_comma = True
            cell = cell.replace(",", ".")
        if not math.isfinite(value := float(cell)):
            raise InputError(f"{cell!r} is too large")
        return value

    def read(self, readers: Sequence[Callable[[Row], float]]) -> tuple["array[int]", list["array[float]"]]:
        """Each row's line, and what each reader makes of each row."""
        lines, columns = array("l"), [array("d") for _ in readers]
        pairs = [(column.append, reader) for column, reader in zip(columns, readers, strict=True)]
        for number, row in self.rows():
            try:
                for append, reader in pairs:
                    append(reader(row))
            except IndexError:
                raise InputError(f"line {number} has only {len(row)} of {self.width} values") from None
            except InputError as error:
                raise type(error)(f"line {number}: {error}") from None
            lines.append(number)
        return lines, columns

    def check_points(self, at: int) -> None:
        """Refuses a column in which a point may part thousands, as in 734 and 1.034."""
        dotted = [cell for cell in self.cells(at) if "." in cell]
        if dotted and all(map(_DOTTED.fullmatch, dotted)):
            commas = any("," in cell and NUMBER.fullmatch(cell) for row in self.sample for cell in row)
            whole = [int(cell) for cell in self.cells(at) if cell.isdecimal() and len(cell) < 4]
            if commas or max(whole, default=0) > 5 * min(map(float, dotted)) + 50:
                raise InputError(f"{dotted[0]!r} could be a decimal or thousands; save it with no thousands mark")

    def numbers(self, at: int) -> Callable[[Row], float]:
        """The reader of a column of plain numbers."""
        self.check_points(at)
        return lambda row: self.number(row[at])
