"""A report's tables as CSV and LaTeX files, in which a user's text stays text."""

import io
import math
import re
from pathlib import Path

import numpy as np
import orjson
import pandas as pd

from testbed.analysis.report.latex import write_latex
from testbed.folder.result_folder import write_whole

__all__ = ["write_csv", "write_latex"]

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
    """Spells a column's numbers as JSON does, which is how result files have them: 0.00005, where Python has 5e-05.

    One call for the whole column is several times quicker than pandas' own formatting of each cell.
    """
    values = numbers.to_numpy(dtype=float, na_value=math.nan)
    texts = orjson.dumps(values.tolist()).decode()[1:-1].replace("null", "").split(",")
    for row in np.flatnonzero(np.isinf(values)):
        texts[row] = str(values[row])
    return texts[: len(values)]


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Writes a frame without its index, with numbers rounded to six decimals."""
    frame = frame.round(_DECIMALS).rename(columns=_inert)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        if any(_inert(cell) is not cell for cell in frame[name].unique()):
            frame[name] = frame[name].map(_inert)
    for name in frame.select_dtypes("floating"):
        frame[name] = np.array(_number_texts(frame[name]), dtype=object)
    rows = _UnixRows(newline="")
    frame.to_csv(rows, index=False, lineterminator="\r\n")
    write_whole(path, rows.getvalue().encode(errors="backslashreplace"))
