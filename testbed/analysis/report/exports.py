"""A report's tables as CSV and LaTeX files, in which a user's text stays text."""

import io
import math
import re
from pathlib import Path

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


def _number_text(number: float) -> str:
    """Spells a number as JSON does, which is how result files have it: 0.00005, where Python has 5e-05."""
    if math.isinf(number):
        return str(number)
    return orjson.dumps(float(number)).decode()


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Writes a frame without its index, with numbers rounded to six decimals."""
    frame = frame.round(_DECIMALS).rename(columns=_inert)
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        if any(_inert(cell) is not cell for cell in frame[name].unique()):
            frame[name] = frame[name].map(_inert)
    rows = _UnixRows(newline="")
    frame.to_csv(rows, index=False, lineterminator="\r\n", float_format=_number_text)
    write_whole(path, rows.getvalue().encode(errors="backslashreplace"))
