"""Makes a title from a user's table of segment sizes: CSV, Sabre's movie JSON, Pensieve's files, or ns-3's matrix.

A rung's mean size over its bitrate is the duration of a segment. That implied duration must be about the same for all
rungs, and near the stated one. It catches a wrong unit, and tells rows from columns. Its tolerances are our choice.
"""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.json_text import json_number, parse_json
from dashcore.tables.cells import NUMBER, Row
from dashcore.tables.names import ColumnName
from dashcore.tables.table import Table, read_table
from dashcore.text import naming, read_text
from origin.titles.rung_tables import (
    MAX_TABLE_BYTES,
    LongColumns,
    LongTable,
    WideTable,
    parse_bitrate,
    read_rung_file,
    read_wide,
    rung_files,
)
from origin.titles.title import MAX_FILES, SizedTitle

MAX_SEGMENT_BYTES = 10**9
NO_BITRATES = (
    "it does not state its bitrates; give them as a header of bitrates, like segment,300000,750000, or in the "
    'scenario, like video = { sizes = "...", ladder = ["300kbit", "750kbit"], segment = "4s" }'
)
_MIN_BITRATE_BPS = 1000
_MAX_SPREAD = 3
"""The most that one rung's implied duration may be of another's."""

# The columns of a table with a row for each size. They are matched against the letters of a name.
_SEGMENT_NAME = re.compile(r"(segment|chunk)(number|index|id|no)?|index")
_BITRATE_NAME = re.compile(r"(bitrate|bandwidth)(in)?([kmg]?(bps|bits?|bitss))?|[kmg]?bps")
_SIZE_NAME = re.compile(r"(segment|chunk|file)?(size|(size(in)?)?bytes)")


class _Rung(NamedTuple):
    bitrate_bps: float
    sizes_bytes: Sequence[float]

    @property
    def implied_s(self) -> float:
        """The duration of a segment that its sizes and bitrate imply."""
        return 8 * statistics.fmean(self.sizes_bytes) / max(self.bitrate_bps, 1)


def table_title(
    path: Path, segment_s: float | None = None, duration_s: float | None = None, ladder_bps: Sequence[float] = ()
) -> SizedTitle:
    """Returns the title whose sizes are in a file or a folder. `ladder_bps` is for one that states no bitrates."""
    with naming(path):
        if path.is_dir():
            rungs = _from_files(path, ladder_bps)
        else:
            text = read_text(path, MAX_TABLE_BYTES)
            if text.lstrip().startswith(("{", "[")):
                rungs, stated_s = _from_sabre_movie(text)
                if segment_s not in (None, stated_s):
                    raise InputError(f"its segments last {stated_s:g} s; leave the scenario's segment out")
                segment_s = stated_s
            else:
                rungs = _from_table(path, text, segment_s, ladder_bps)
        rungs.sort(key=lambda rung: rung.bitrate_bps)
        _check_rungs(rungs, ladder_bps)
        segment_s = _checked_segment_s(rungs, segment_s)
        bitrates_bps = [round(rung.bitrate_bps) for rung in rungs]
        sizes_bytes = [list(map(round, rung.sizes_bytes)) for rung in rungs]
        return SizedTitle(bitrates_bps, sizes_bytes, segment_s, duration_s or segment_s * len(sizes_bytes[0]))


def _check_rungs(rungs: list[_Rung], ladder_bps: Sequence[float]) -> None:
    if ladder_bps and sorted(ladder_bps) != [rung.bitrate_bps for rung in rungs]:
        raise InputError("it states its own bitrates, and they are not the ladder's; leave ladder out")
    for bitrate_bps, sizes_bytes in rungs:
        if bitrate_bps < _MIN_BITRATE_BPS:
            raise InputError(f"a bitrate of {bitrate_bps:g} bit/s is too low; write it like 300000 or 300kbit")
        for number, size_bytes in enumerate(sizes_bytes, 1):
            if not 1 <= size_bytes <= MAX_SEGMENT_BYTES:
                raise InputError(f"segment {number} at {bitrate_bps:g} bit/s must have from 1 byte to 1GB")


def _checked_segment_s(rungs: list[_Rung], segment_s: float | None) -> float:
    """Returns the stated duration if it suits the sizes, or with none stated the whole seconds that they imply."""
    implied_s = _median_implied_s(rungs)
    if segment_s is None:
        whole_s = round(implied_s)
        if not 1 <= whole_s <= 30 or abs(implied_s / whole_s - 1) > 0.02:
            raise InputError('the table does not tell how long a segment is; write { sizes = "...", segment = "4s" }')
        return float(whole_s)
    if not segment_s / 4 < implied_s < segment_s * 4:
        raise InputError(
            f"its sizes and bitrates make segments of {implied_s:.3g} s, not {segment_s:g} s; "
            "a CSV table has sizes in bytes under bitrates in bit/s"
        )
    return segment_s


def _median_implied_s(rungs: list[_Rung]) -> float:
    return statistics.median(rung.implied_s for rung in rungs)


def _spread(rungs: list[_Rung]) -> float:
    """Returns the longest implied duration over the shortest."""
    implied_s = [rung.implied_s for rung in rungs]
    return max(implied_s) / max(min(implied_s), 1e-9)


def _check_ladder_fits(rungs: list[_Rung]) -> None:
    if _spread(rungs) > _MAX_SPREAD:
        implied_s = [rung.implied_s for rung in rungs]
        raise InputError(
            f"with this ladder, some rungs' segments would last {min(implied_s):.3g} s and others' "
            f"{max(implied_s):.3g} s; is it the ladder of this title?"
        )


def _with_ladder(ladder_bps: Sequence[float], sizes_bytes: Sequence[Sequence[float]]) -> list[_Rung]:
    """Gives the smallest sizes to the lowest bitrate, and so on up, in whatever order either was written."""
    return [_Rung(*pair) for pair in zip(sorted(ladder_bps), sorted(sizes_bytes, key=sum), strict=True)]


def _from_table(path: Path, text: str, segment_s: float | None, ladder_bps: Sequence[float]) -> list[_Rung]:
    table = read_table(text, MAX_FILES, is_header=is_long_header)
    columns = _long_columns(table.header_without_units)
    if columns:
        return _from_long(table, columns)
    return _from_wide(path, read_wide(table), segment_s, ladder_bps)


def is_long_header(row: Row) -> bool:
    """Tells whether a row is the header of a table with a row for each size, like segment,bitrate,bytes."""
    return _long_columns(row) is not None


def _long_columns(header: Row) -> LongColumns | None:
    letters = [re.sub(r"[\W_]", "", name.lower()) for name in header]
    found = []
    for pattern in _SEGMENT_NAME, _BITRATE_NAME, _SIZE_NAME:
        fitting = [column for column, name in enumerate(letters) if pattern.fullmatch(name)]
        if len(fitting) != 1:
            return None
        found.append(fitting[0])
    return LongColumns(*found)


def _from_long(table: Table, columns: LongColumns) -> list[_Rung]:
    size_name = table.header[columns.value]
    if "byte" not in size_name.lower():
        raise InputError(f"the column {size_name!r} does not say its unit; if it is in bytes, name it size_bytes")
    unit = ColumnName(table.header[columns.rung]).rate_unit

    def parse_rung(cell: str) -> float:
        if unit and NUMBER.fullmatch(cell):
            return table.number(cell) * unit.size
        return parse_bitrate(cell)

    table.check_points(columns.rung)
    long = LongTable(table, columns, parse_rung, "size")
    return [_Rung(rate_bps, long.values_of(rate_bps, round(rate_bps))) for rate_bps in long.rungs]


def _from_wide(path: Path, wide: WideTable, segment_s: float | None, ladder_bps: Sequence[float]) -> list[_Rung]:
    """Takes the bitrates from the header, or else from the first row, or else from the ladder."""
    if wide.names_bitrates:
        bitrates_bps = [parse_bitrate(name) for name in wide.names]
        # Beside a ladder, small numbers only count the rungs.
        if not ladder_bps or max(bitrates_bps) >= 10_000:
            return [_Rung(*pair) for pair in zip(bitrates_bps, wide.columns, strict=True)]

    under_first_row = [_Rung(column[0], column[1:]) for column in wide.columns if len(column) > 1]
    if not ladder_bps:
        if wide.names or not _are_plausible_bitrates(under_first_row, segment_s):
            raise InputError(NO_BITRATES)
        return under_first_row
    if sorted(rung.bitrate_bps for rung in under_first_row) == sorted(ladder_bps):
        return under_first_row

    columns = wide.columns
    rows: list[Sequence[float]] = list(zip(*columns, strict=True))
    is_one_rung = len(columns) == 1 or len(rows) == 1
    if is_one_rung and len(ladder_bps) > 1 and len(rung_files(path)) > 1:
        return _from_files(path, ladder_bps)
    readings = [_with_ladder(ladder_bps, sizes) for sizes in (columns, rows) if len(sizes) == len(ladder_bps)]
    if not readings:
        raise InputError(f"it has {len(rows)} rows of {len(columns)} sizes, and the ladder {len(ladder_bps)} rungs")
    # A square table could be read either way. In the right one, every rung's segments last equally long.
    rungs = min(readings, key=_spread)
    _check_ladder_fits(rungs)
    return rungs


def _are_plausible_bitrates(rungs: list[_Rung], segment_s: float | None) -> bool:
    """Tells whether a first row of plain numbers, taken for these rungs' bitrates, is not just more sizes."""
    bitrates_bps = [rung.bitrate_bps for rung in rungs]
    is_in_order = sorted(set(bitrates_bps)) in (bitrates_bps, bitrates_bps[::-1])
    if len(rungs) < 2 or not is_in_order or _spread(rungs) > 1.5:
        return False
    implied_s = _median_implied_s(rungs)
    expected_s = segment_s or max(round(implied_s), 1)
    error = abs(implied_s / expected_s - 1)
    if _are_round(bitrates_bps) and not all(_are_round(rung.sizes_bytes) for rung in rungs):
        return error < 0.25
    # Sizes in bytes that are taken for bit/s imply segments of about 8 s.
    return error < 0.03 and not 5 < implied_s < 13


def _are_round(values: Sequence[float]) -> bool:
    return all(value % 1000 == 0 for value in values)


def _from_files(path: Path, ladder_bps: Sequence[float]) -> list[_Rung]:
    """Reads Pensieve's layout, which has a file for each rung."""
    if not ladder_bps:
        raise InputError(NO_BITRATES)
    files = rung_files(path)
    if len(files) != len(ladder_bps):
        names = ", ".join(file.name for file in files[:12])
        raise InputError(f"the ladder has {len(ladder_bps)} rungs, but {len(files)} files hold sizes: {names}")
    by_file: list[list[float]] = []
    for file in files:
        with naming(file.name):
            columns = read_rung_file(file)
            if len(columns) > 1 and len(columns[0]) > 1:
                raise InputError(f"a rung's file has one size on each line, not {len(columns)}")
            # The sizes are one column, or one row.
            sizes_bytes = [size for column in columns for size in column]
            if by_file and len(sizes_bytes) != len(by_file[0]):
                raise InputError(f"it has {len(sizes_bytes)} segments, but {files[0].name} has {len(by_file[0])}")
            by_file.append(sizes_bytes)
    rungs = _with_ladder(ladder_bps, by_file)
    _check_ladder_fits(rungs)
    return rungs


def _from_sabre_movie(text: str) -> tuple[list[_Rung], float]:
    """Returns the rungs of a movie in the format of the Sabre simulator, and its segments' duration."""
    movie = parse_json(text)
    if not isinstance(movie, dict):
        movie = {}
    ladder_kbps = movie.get("bitrates_kbps")
    segments = movie.get("segment_sizes_bits")
    if not (ladder_kbps and segments and isinstance(ladder_kbps, list) and isinstance(segments, list)):
        raise InputError("a Sabre movie needs segment_duration_ms, bitrates_kbps and segment_sizes_bits")
    columns: list[list[float]] = [[] for _ in ladder_kbps]
    for number, sizes_bits in enumerate(segments, 1):
        if not isinstance(sizes_bits, list) or len(sizes_bits) != len(ladder_kbps):
            raise InputError(f"segment {number} needs {len(ladder_kbps)} sizes, one for each bitrate")
        for column, size_bits in zip(columns, sizes_bits, strict=True):
            column.append(json_number(size_bits, f"a size of segment {number}") / 8)
    bitrates_bps = [1000 * json_number(rate_kbps, "a bitrate") for rate_kbps in ladder_kbps]
    segment_s = json_number(movie.get("segment_duration_ms"), "segment_duration_ms") / 1000
    return [_Rung(*pair) for pair in zip(bitrates_bps, columns, strict=True)], segment_s
