"""Splits a table's text into lines, and a line into cells."""

import csv
import io
import math
import re
from collections.abc import Iterator

from dashcore.errors import InputError

Row = list[str]
Line = tuple[int, str]
"""A line's number, counted from 1, and its text."""

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
"""A plain number, with a decimal point or a decimal comma."""
UNKNOWN = re.compile(r"|[-?\u2013\u2014]+|#?n/?a|nan|null|none|unknown|\\n", re.IGNORECASE)
"""A cell that is empty, or says that its value is not known."""
COMMA_AND_THREE_DIGITS = re.compile(r"[1-9]\d{0,2},\d{3}")
"""A number like 1,500, whose comma may mark decimals or thousands."""

_MONTH = "(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*"
_DATE = rf"\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} +\d\d?(?: \d{{4}})?"
DATE_AND_TIME = rf"(?:(?:{_DATE}) +)?\d\d?[:.]\d\d[:.]\d\d(?:\.\d+)?(?: [AP]M)?(?: [A-Z]{{3,4}} \d{{4}})?"

# Where white space separates the cells, some cells hold a space themselves.
_SPACED_CELL = re.compile(
    r'"[^"]*"'  # "in quotes"
    rf"|{DATE_AND_TIME}(?!\S)"  # 2024-01-31 09:00:00
    r"|[\d.,]+ +[a-z]{0,3}b[a-z]*(?:/s|ps|it)\S*"  # 800 kbit/s
    r"|[^\s(\[]\S* [(\[][^)\]]*[)\]]"  # Time (ms)
    r"|\S+",
    re.IGNORECASE,
)
_ONLY_NUMBERS = re.compile(r"[-\d.\s]*")
_SPREADSHEET_ERROR = re.compile(r"\s*#([A-Z/0]+[!?]|N/A)")
"""Such as #DIV/0!, which starts like a comment but is a cell."""
_MAX_LINE_LENGTH = 10_000
"""Our choice. It bounds the time that the patterns above can take."""


def filled_lines(text: str) -> Iterator[Line]:
    """Yields the lines that hold more than separators and white space."""
    for number, line in enumerate(io.StringIO(text), 1):
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(f"line {number} is longer than the limit of {_MAX_LINE_LENGTH} characters")
        if line.strip(' \t\n,;|"\xa0`'):
            yield number, line


def plain_number(cell: str) -> float | None:
    """Returns a cell's number, or None if it has no clear one. It is for columns that must not get a file refused."""
    if not NUMBER.fullmatch(cell) or COMMA_AND_THREE_DIGITS.fullmatch(cell):
        return None
    number = float(cell.replace(",", "."))
    return number if math.isfinite(number) else None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)


def is_rule(line: str) -> bool:
    """Tells whether the line is only drawn, as the dashes under a header are."""
    return not line.strip("-=+|:_ \t\n")


def split(line: str, separator: str | None) -> Row:
    """Returns a line's cells, less the empty ones at its end. A separator of None stands for white space."""
    if separator is None:
        if _ONLY_NUMBERS.fullmatch(line):
            return line.split()  # The same result as below, and much faster.
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells
