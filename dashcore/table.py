"""Tables of numbers as people save them: any common separator, decimal commas, title and header rows, JSON."""

import csv
import io
import json
import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from dashcore.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_MAX_PREAMBLE_ROWS = 20
_MAX_LINE = 10_000
_MAX_JSON_VALUES = 4_000_000


@dataclass(frozen=True)
class Table:
    header: list[str]
    """Lower-case cells of the last row of words above the numbers, if that row is as wide as they are."""
    columns: list["array[float]"]
    lines: "array[int]"
    """The line of the file that each row came from."""
    words: list[str]
    """All the rows above the numbers."""


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.StringIO(text), 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {_MAX_LINE} characters")
        if line.strip(' \t\n,;|"\xa0'):
            yield number, line.strip()


def _sample(text: str) -> list[str]:
    """A few lines from far enough down to be data."""
    lines = (line for _, line in islice(_lines(text), 200))
    return [line for line in lines if re.search(r"\d", line) and not line.startswith("#")][-5:]


def _separator(sample: list[str]) -> str | None:
    """The mark between cells; None for white space."""
    rows = [line for line in sample if re.match(r'["\s,;|]*[-+.\d]', line)] or sample
    for mark in ";\t|":
        if rows and all(mark in line for line in rows):
            return mark
    if any(re.search(r"(^|\s)[\d.,]*\d +\d[\d.,]*($|\s)", line) for line in rows):
        return None
    return "," if any("," in line for line in rows) else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    line = line.strip(separator)
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip() for cell in cells]


def _wordy_columns(rows: list[list[str]]) -> list[int]:
    """Columns of names or notes beside two or more of numbers. They are passed over."""
    columns = list(zip(*rows[-3:], strict=False))
    wordy = [at for at, column in enumerate(columns) if all(re.match(r"[^\W\d]", cell) for cell in column)]
    return wordy if len(rows) > 1 and len(columns) - len(wordy) >= 2 else []


def _looks_like_data(cells: list[str], above: list[list[str]]) -> bool:
    """For a row above the first whole row of numbers, which would otherwise be dropped as a title."""
    if len(cells) < 2 or not any(_NUMBER.fullmatch(cell) for cell in cells):
        return False
    damaged = all(re.match(r"[-+.\d]+$|nan$|inf$|n/a$|#", cell, re.IGNORECASE) or not cell for cell in cells)
    return damaged or (_NUMBER.fullmatch(cells[0]) is not None and any(len(row) == len(cells) for row in above))


def parse_table(text: str, max_rows: int) -> Table:
    sample = _sample(text)
    separator = _separator(sample)
    wordy = _wordy_columns([_cells(line, separator) for line in sample])
    preamble: list[list[str]] = []
    columns: list[array[float]] = []
    lines = array("l")
    grouped, decimal_comma = "", False
    for number, line in _lines(text):
        comment = line.startswith("# ") or (line.startswith("#") and "!" not in line)
        if columns and comment:
            continue
        cells = _cells(line.lstrip("# ") if comment else line, separator)
        if wordy:
            cells = [cell for at, cell in enumerate(cells) if at not in wordy] or cells
        wrong = next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None)
        if not columns and (comment or (wrong is not None and not _looks_like_data(cells, preamble))):
            if len(preamble) == _MAX_PREAMBLE_ROWS:
                break
            preamble.append(cells)
            continue
        if wrong is not None:
            if cells in preamble:
                continue
            raise InputError(f"line {number}: {wrong[:40]!r} is not a plain number")
        columns = columns or [array("d") for _ in cells]
        if len(cells) != len(columns):
            raise InputError(f"line {number} has {len(cells)} values, but line {lines[0]} has {len(columns)}")
        if len(lines) == max_rows:
            raise InputError(f"has more than the limit of {max_rows:,} rows")
        for column, cell in zip(columns, cells, strict=True):
            if _GROUPED.fullmatch(cell):
                grouped = grouped or f"line {number}: {cell!r}"
            elif "," in cell:
                decimal_comma = True
            column.append(float(cell.replace(",", ".")))
            if not math.isfinite(column[-1]):
                raise InputError(f"line {number}: {cell!r} is too large")
        lines.append(number)
    if not columns:
        raise InputError("holds no rows of plain numbers (units belong in the header)")
    if grouped and not decimal_comma:
        raise InputError(f"{grouped} could be a decimal or thousands; write decimals with a point, no thousands mark")
    header = next((row for row in reversed(preamble) if len(row) == len(columns)), [])
    if (
        len(columns) == 1
        and separator
        and any(line.startswith(separator) or line.endswith(separator) for line in sample)
    ):
        raise InputError(f"line {lines[0]} has an empty cell beside its only number")
    return Table([cell.lower() for cell in header], columns, lines, [" ".join(row).lower() for row in preamble])


def parse_json(text: str) -> Any:
    """JSON whose keys are trimmed and in lower case."""
    if text.count(",") > _MAX_JSON_VALUES:
        raise InputError(f"has more than the limit of {_MAX_JSON_VALUES:,} values")
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: {key.strip().lower(): value for key, value in pairs})
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("is nested too deeply, or holds a number that is too long") from None


def json_number(value: object, where: str) -> float:
    """A finite JSON number that is not negative, quoted or not."""
    try:
        number = float(value) if isinstance(value, int | float | str) and not isinstance(value, bool) else math.nan
    except (ValueError, OverflowError):
        number = math.nan
    if not 0 <= number < math.inf:
        found = "is missing" if value is None else f"is {str(value)[:40]!r}"
        raise InputError(f"{where} {found}; it must be a number, zero or more")
    return number
