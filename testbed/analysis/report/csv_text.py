"""A data frame as the bytes of a CSV file. pandas takes longer over that than the simulator takes to make the rows."""

import re
from collections.abc import Iterator

import numpy as np
import orjson
import pandas as pd

_ROWS_AT_ONCE = 100_000


def inert(cell: object) -> object:
    """A spreadsheet would run a text that starts like a formula; after an apostrophe it shows it."""
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _cell(value: object) -> bytes:
    text = str(inert(value))
    if re.search(r'[",\r\n]', text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode(errors="backslashreplace")


def _column(values: pd.Series) -> list[bytes]:
    if values.dtype in (np.float64, np.int64) and not np.isinf(array := values.to_numpy()).any():
        listed = orjson.dumps(np.ascontiguousarray(array), option=orjson.OPT_SERIALIZE_NUMPY)
        return listed[1:-1].replace(b"null", b"").split(b",")
    # Where kinds are mixed, 1 and True would be taken for one value.
    if values.dtype == object and _mixed(values):
        return [b"" if pd.isna(each) else _cell(each) for each in values]
    codes, distinct = values.factorize()
    cells: list[bytes] = np.array([*map(_cell, distinct), b""], object)[codes].tolist()
    return cells


def _mixed(values: pd.Series) -> bool:
    return bool(pd.api.types.infer_dtype(values).startswith("mixed"))


def _lines(frame: pd.DataFrame) -> Iterator[bytes]:
    yield b",".join(map(_cell, frame.columns))
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        part = frame.iloc[start : start + _ROWS_AT_ONCE].round(6)
        yield b"\n".join(map(b",".join, zip(*(_column(values) for _, values in part.items()), strict=True)))
    yield b""


def csv_bytes(frame: pd.DataFrame) -> bytes:
    return b"\n".join(_lines(frame))
