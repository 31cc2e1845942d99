"""A report's tables as CSV files, in which a user's text stays text."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from testbed.folder.result_folder import write_whole

_DECIMALS = 6
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")


class _UnixRows(io.StringIO):
    """Takes rows that end in CR LF, and ends them in LF.

    Python 3.11 quotes a cell that has a CR only if rows end with one. Unquoted, such a cell would begin a new row.
    """

    def write(self, row: str) -> int:
        return super().write(row.removesuffix("\r\n") + "\n")


def _inert(cell: object) -> object:
    """Puts an apostrophe before a text that a spreadsheet would otherwise run as a formula."""
    if isinstance(cell, str) and _FORMULA_START.match(cell):
        return "'" + cell
    return cell


def _number_texts(numbers: pd.Series) -> list[str]:
    """Spells a column's numbers as JSON does, which is how result files have them: 0.00005, where Python has 5e-05."""
    values = numbers.to_numpy(dtype=float, na_value=math.nan)
    texts = orjson.dumps(values.tolist()).decode()[1:-1].replace("null", "").split(",")
    for row in np.flatnonzero(np.isinf(values)):
        texts[row] = str(values[row])
    return texts[: len(values)]


def _cells(column: pd.Series) -> list[Any]:
    """Returns a column as the CSV writer is to get it, with None for a missing value."""
    if pd.api.types.is_float_dtype(column):
        return _number_texts(column)
    cells: list[Any] = column.to_numpy(dtype=object, na_value=None).tolist()
    if pd.api.types.is_numeric_dtype(column) or all(_inert(cell) is cell for cell in set(cells)):
        return cells
    return [_inert(cell) for cell in cells]


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Writes a frame without its index, with numbers rounded to six decimals."""
    columns = [_cells(column) for _, column in frame.round(_DECIMALS).items()]
    rows = _UnixRows(newline="")
    writer = csv.writer(rows)
    writer.writerow(map(_inert, frame.columns))
    writer.writerows(zip(*columns, strict=True))
    write_whole(path, rows.getvalue().encode(errors="backslashreplace"))
