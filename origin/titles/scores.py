"""Reads and writes a title's table of VMAF scores, which has one from 0 to 100 for each rung and segment."""

import re
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from dashcore.errors import InputError
from dashcore.tables.cells import Row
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
from origin.titles.title import MAX_FILES, Scores

FILE_NAME = "vmaf.csv"
"""The scores of a real title stand under this name beside its manifest."""
_MAX_SCORE = 100
_BITRATE_TOLERANCE = 0.02
"""By this share a table may have rounded a rung's bitrate. It is our choice."""
# For each column of a long table, the words that its name may hold, the surest first.
_LONG_NAMES = (("segment", "chunk", "index"), ("bitrate", "bandwidth", "rung", "kbps", "bps"), ("vmaf", "score"))


def write_scores(path: Path, bitrates_bps: Sequence[int], scores: Scores) -> None:
    """Writes a table with a column for each rung."""
    lines = [",".join(["segment", *map(str, bitrates_bps)])]
    for segment, row in enumerate(zip(*scores, strict=True), 1):
        cells = [f"{score:.3f}" for score in row]
        lines.append(",".join([str(segment), *cells]))
    path.write_text("\n".join(lines) + "\n")


def score_files(path: Path) -> list[Path]:
    return rung_files(path) if path.is_dir() else [path]


def read_scores(path: Path, bitrates_bps: Sequence[int], count: int) -> Scores:
    """Returns the scores of a title with `count` segments, by rung and then by segment.

    The path is a table with a column for each rung or a row for each score, or a folder with a file for each rung.
    """
    with naming(path):
        if path.is_dir():
            scores = _from_files(path, bitrates_bps)
        else:
            scores = _from_table(read_text(path, MAX_TABLE_BYTES), bitrates_bps)
        for bitrate_bps, row in zip(bitrates_bps, scores, strict=True):
            if len(row) != count:
                raise InputError(f"it has {len(row)} scores at {bitrate_bps} bit/s, but the title has {count} segments")
            for score in row:
                if not 0 <= score <= _MAX_SCORE:
                    raise InputError(f"{score:g} is no VMAF score; they go from 0 to 100")
        if max(map(max, scores)) <= 1:
            raise InputError("no score passes 1, and VMAF goes from 0 to 100; is it SSIM?")
        return [list(row) for row in scores]


def _from_files(folder: Path, bitrates_bps: Sequence[int]) -> Scores:
    files = [read_rung_file(file) for file in rung_files(folder)]
    if any(len(columns) != 1 for columns in files):
        raise InputError("a rung's file has one score on each line")
    return _lowest_first([columns[0] for columns in files], bitrates_bps)


def _from_table(text: str, bitrates_bps: Sequence[int]) -> Scores:
    table = read_table(text, MAX_FILES, is_header=lambda row: _long_columns(row) is not None)
    columns = _long_columns(table.header_without_units)
    if columns:
        return _from_long(table, columns, bitrates_bps)
    return _from_wide(read_wide(table), bitrates_bps)


def _from_wide(wide: WideTable, bitrates_bps: Sequence[int]) -> Scores:
    if not wide.names and all(column[0] > _MAX_SCORE for column in wide.columns):
        # A first row that cannot be scores is a header of bitrates.
        names = [str(column[0]) for column in wide.columns]
        wide = WideTable(names, [column[1:] for column in wide.columns])
    if not wide.names_bitrates:
        return _lowest_first(wide.columns, bitrates_bps)
    rungs = _match_rungs([_parse_rung(name) for name in wide.names], bitrates_bps)
    by_rung = dict(zip(rungs, wide.columns, strict=True))
    return [by_rung[rung] for rung in range(len(bitrates_bps))]


def _long_columns(header: Row) -> LongColumns | None:
    """Returns the columns of a table with a row for each score, or None if the header is not such a table's."""
    found: list[int] = []
    for words in _LONG_NAMES:
        for word in words:
            fitting = [column for column, name in enumerate(header) if word in name.lower() and column not in found]
            if len(fitting) == 1:
                found.append(fitting[0])
                break
        else:
            return None
    return LongColumns(*found)


def _from_long(table: Table, columns: LongColumns, bitrates_bps: Sequence[int]) -> Scores:
    long = LongTable(table, columns, _parse_rung, "score")
    as_written = dict(zip(_match_rungs(long.rungs, bitrates_bps), long.rungs, strict=True))
    return [long.values_of(as_written[rung], bitrate_bps) for rung, bitrate_bps in enumerate(bitrates_bps)]


def _parse_rung(text: str) -> float:
    """Parses a rung's bitrate, which may also be written as for ffmpeg, like 300k."""
    return parse_bitrate(re.sub(r"(?i)(?<=\d[km])$", "bit", text))


def _lowest_first(columns: Scores, bitrates_bps: Sequence[int]) -> Scores:
    """Orders rungs that are not named. Their mean scores must rise or fall throughout."""
    if len(columns) != len(bitrates_bps):
        raise InputError(f"it has scores for {len(columns)} rungs, but the title has {len(bitrates_bps)}")
    means = list(map(fmean, columns))
    if sorted(means) not in (means, means[::-1]):
        raise InputError("its rungs are in no order; write one table with a header like segment,300000,750000")
    return sorted(columns, key=fmean)


def _match_rungs(written: Sequence[float], bitrates_bps: Sequence[int]) -> list[int]:
    """Returns the title's rung for each one of the table.

    The table may count its rungs from 0 or from 1, or give their bitrates in bit/s, kbit/s or Mbit/s.
    """
    for first in 0, 1:
        if sorted(written) == list(range(first, first + len(bitrates_bps))):
            return [round(number) - first for number in written]
    for unit_bps in 1, 1e3, 1e6:
        written_bps = [rate * unit_bps for rate in written]
        nearest_bps = [_nearest(bitrates_bps, rate_bps) for rate_bps in written_bps]
        errors = [abs(rate / nearest - 1) for rate, nearest in zip(written_bps, nearest_bps, strict=True)]
        if max(errors) < _BITRATE_TOLERANCE and sorted(nearest_bps) == list(bitrates_bps):
            return [bitrates_bps.index(nearest) for nearest in nearest_bps]
    raise InputError(f"its rungs are {_listed(written)}, but the title's are {_listed(bitrates_bps)} bit/s")


def _nearest(bitrates_bps: Sequence[int], rate_bps: float) -> int:
    return min(bitrates_bps, key=lambda bitrate_bps: abs(bitrate_bps - rate_bps))


def _listed(rates: Sequence[float]) -> str:
    return ", ".join(f"{rate:.10g}" for rate in sorted(rates))
