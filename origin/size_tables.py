"""Titles from a user's table of segment sizes: CSV, or Sabre's movie JSON."""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path

from dashcore.errors import InputError
from dashcore.table import json_number, parse_json, parse_table
from dashcore.text import naming, read_text
from dashcore.units import parse_rate
from origin.titles import MAX_FILES, SizedTitle

MAX_TABLE_BYTES = 16_000_000
MAX_SEGMENT_BYTES = 10**9

_Rungs = list[tuple[float, Sequence[float]]]


def table_title(path: Path, segment_s: float | None = None, duration_s: float | None = None) -> SizedTitle:
    with naming(path):
        text = read_text(path, MAX_TABLE_BYTES)
        if text.lstrip().startswith(("{", "[")):
            rungs, stated_s = _sabre_movie(text)
            if segment_s not in (None, stated_s):
                raise InputError(f"its segments last {stated_s:g} s; leave the scenario's segment out")
            segment_s = stated_s
        else:
            rungs = _csv(text)
        rungs.sort(key=lambda rung: rung[0])
        for bitrate_bps, sizes in rungs:
            wrong = next((n for n, size in enumerate(sizes, 1) if not 1 <= size <= MAX_SEGMENT_BYTES), None)
            if bitrate_bps < 1000:
                raise InputError(f"a bitrate of {bitrate_bps:g} bit/s is too low; write it like 300000 or 300kbit")
            if wrong:
                raise InputError(f"segment {wrong} at {bitrate_bps:g} bit/s must have from 1 byte to 1GB")
        segment_s = _check_duration(rungs, segment_s)
        sizes_bytes = [[round(size) for size in sizes] for _, sizes in rungs]
        duration_s = duration_s or segment_s * len(sizes_bytes[0])
        return SizedTitle([round(rate) for rate, _ in rungs], sizes_bytes, segment_s, duration_s)


def _check_duration(rungs: _Rungs, segment_s: float | None) -> float:
    """Sizes over bitrates give the duration, which catches a wrong unit in either."""
    implied_s = statistics.median(8 * statistics.fmean(sizes) / rate for rate, sizes in rungs)
    if segment_s is None:
        if not 1 <= round(implied_s) <= 30 or abs(implied_s / round(implied_s) - 1) > 0.02:
            raise InputError('the table does not tell how long a segment is; write { sizes = "...", segment = "4s" }')
        return float(round(implied_s))
    if not segment_s / 4 < implied_s < segment_s * 4:
        raise InputError(
            f"its sizes and bitrates make segments of {implied_s:.3g} s, not {segment_s:g} s; "
            "a CSV table has sizes in bytes under bitrates in bit/s"
        )
    return segment_s


def _csv(text: str) -> _Rungs:
    table = parse_table(text, MAX_FILES)
    if not table.header:
        return [(column[0], column[1:]) for column in table.columns if len(column) > 1] or _no_header()
    rungs: _Rungs = []
    for name, column in zip(table.header, table.columns, strict=True):
        if name[:1].isdigit():
            rungs.append((float(name) if re.fullmatch(r"\d+(\.\d+)?(e\+?\d+)?", name) else parse_rate(name), column))
        elif len(table.header) - sum(each[:1].isdigit() for each in table.header) > 1:
            _no_header()
        else:
            for row in range(1, len(column)):
                if column[row] != column[row - 1] + 1:
                    raise InputError(f"line {table.lines[row]}: segment {column[row - 1] + 1:g} should come next")
    return rungs or _no_header()


def _no_header() -> _Rungs:
    raise InputError("a size table needs a header of bitrates, like segment,300000,750000, and a row for each segment")


def _sabre_movie(text: str) -> tuple[_Rungs, float]:
    movie = parse_json(text)
    movie = movie if isinstance(movie, dict) else {}
    ladder, segments = movie.get("bitrates_kbps"), movie.get("segment_sizes_bits")
    if not (ladder and segments and isinstance(ladder, list) and isinstance(segments, list)):
        raise InputError("a Sabre movie needs segment_duration_ms, bitrates_kbps and segment_sizes_bits")
    columns: list[list[float]] = [[] for _ in ladder]
    for number, sizes in enumerate(segments, 1):
        if not isinstance(sizes, list) or len(sizes) != len(ladder):
            raise InputError(f"segment {number} needs {len(ladder)} sizes, one for each bitrate")
        for column, size in zip(columns, sizes, strict=True):
            column.append(json_number(size, f"a size of segment {number}") / 8)
    rates = [1000 * json_number(rate, "a bitrate") for rate in ladder]
    segment_s = json_number(movie.get("segment_duration_ms"), "segment_duration_ms") / 1000
    return list(zip(rates, columns, strict=True)), segment_s
