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


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(io.StringIO(text), 1):
        if len(line) > _MAX_LINE:
            raise InputError(f"line {number} is longer than the limit of {_MAX_LINE} characters")
        if line.strip(' \t\n,;|"\xa0'):
            yield number, line.strip()


def _separator(text: str) -> str | None:
    """The mark between cells; None for white space."""
    lines = (line for _, line in islice(_lines(text), 200))
    sample = [line for line in lines if re.match(r'["\s,;|]*[-+.\d]', line)][-5:]
    for mark in ";\t|":
        if sample and all(mark in line for line in sample):
            return mark
    if any(re.search(r"\d +\d", line) for line in sample):
        return None
    return "," if any("," in line for line in sample) else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else None
    return [cell.strip() for cell in cells or line.strip(separator).split(separator) if cells is None or cell]


def parse_table(text: str, max_rows: int) -> Table:
    separator = _separator(text)
    preamble: list[list[str]] = []
    columns: list[array[float]] = []
    lines = array("l")
    grouped, decimal_comma = "", False
    for number, line in _lines(text):
        if columns and line.startswith("#"):
            continue
        cells = _cells(line.lstrip("# "), separator)
        wrong = next((cell for cell in cells if not _NUMBER.fullmatch(cell)), None)
        if not columns and (wrong is not None or line.startswith("#")):
            if wrong is not None and _NUMBER.fullmatch(cells[0]) and len(cells) > 1 and not line.startswith("#"):
                numeric = sum(bool(re.match(r"[-+.\d]|nan|inf|n/a", cell, re.IGNORECASE)) for cell in cells)
                if numeric == len(cells):
                    raise InputError(f"line {number}: {wrong!r} is not a plain number")
            if len(preamble) == _MAX_PREAMBLE_ROWS:
                break
            preamble.append(cells)
            continue
        if cells in preamble:
            continue
        if wrong is not None:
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
        raise InputError("holds no rows of numbers")
    if grouped and not decimal_comma:
        raise InputError(f"{grouped} could be a decimal or thousands; write decimals with a point, no thousands mark")
    header = next((row for row in reversed(preamble) if len(row) == len(columns)), [])
    return Table([cell.lower() for cell in header], columns, lines)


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
