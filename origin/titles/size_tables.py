"""Titles from a user's table of segment sizes: CSV, Sabre's movie JSON, Pensieve's files, or the matrix of ns-3."""

import re
import statistics
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from dashcore.errors import InputError
from dashcore.json_text import json_number, parse_json
from dashcore.tables.sheet import NUMBER, Sheet
from dashcore.text import naming, read_text
from dashcore.units import parse_rate
from origin.titles.title import MAX_FILES, SizedTitle

MAX_TABLE_BYTES = 16_000_000
MAX_SEGMENT_BYTES = 10**9
NO_BITRATES = (
    "it does not state its bitrates; give them as a header of bitrates, like segment,300000,750000, or in the "
    'scenario, like video = { sizes = "...", ladder = ["300kbit", "750kbit"], segment = "4s" }'
)

_BITRATE = re.compile(r"(?!\d+(p|x\d+)$)\d.*")
"""As a column's name. A picture's size is none."""

_Sizes = Sequence[float]
_Rungs = list[tuple[float, _Sizes]]


def rung_files(path: Path) -> list[Path]:
    """Pensieve keeps a file for each rung, named alike but for a number. `path` is one of them, or their folder."""
    if path.is_dir():
        numbered = [each for each in path.iterdir() if re.search(r"\d", each.name) and not each.name.startswith(".")]
        return sorted(each for each in numbered if each.is_file())
    if not (parts := re.fullmatch(r"(.*?)\d+(\D*)", path.name)):
        return [path]
    alike = re.compile(rf"{re.escape(parts[1])}\d+{re.escape(parts[2])}")
    return sorted(each for each in path.parent.iterdir() if alike.fullmatch(each.name))


def table_title(
    path: Path, segment_s: float | None = None, duration_s: float | None = None, ladder_bps: Sequence[float] = ()
) -> SizedTitle:
    """`ladder_bps` is for a table that does not state its bitrates."""
    with naming(path):
        text = "" if path.is_dir() else read_text(path, MAX_TABLE_BYTES)
        if text.lstrip().startswith(("{", "[")):
            rungs, stated_s = _sabre_movie(text)
            if segment_s not in (None, stated_s):
                raise InputError(f"its segments last {stated_s:g} s; leave the scenario's segment out")
            segment_s = stated_s
        else:
            rungs = _files(path, ladder_bps) if path.is_dir() else _table(path, text, segment_s, ladder_bps)
        rungs.sort(key=lambda rung: rung[0])
        if ladder_bps and sorted(ladder_bps) != [rate for rate, _ in rungs]:
            raise InputError("it states its own bitrates, and they are not the ladder's; leave ladder out")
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


def _implied_s(rungs: _Rungs) -> list[float]:
    """Sizes over bitrates give the duration, which catches a wrong unit in either."""
    return [8 * statistics.fmean(sizes) / max(rate, 1) for rate, sizes in rungs]


def _check_duration(rungs: _Rungs, segment_s: float | None) -> float:
    implied_s = statistics.median(_implied_s(rungs))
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


def read_columns(text: str) -> tuple[list[str], list[_Sizes]]:
    """Their names, if they have any, and their sizes. A column that counts the segments is left out."""
    sheet = Sheet(text, MAX_FILES)
    lines, columns = sheet.read([sheet.numbers(at) for at in sheet.values])
    header = next(filter(None, map(sheet.names, reversed(sheet.above))), None)
    names, first = [header[at] for at in sheet.values] if header else [], columns[0]
    for at, name in enumerate(header or ()):
        if NUMBER.fullmatch(name) and at not in sheet.values:
            raise InputError(f"the column {name} holds no plain numbers")
    counts = first[0] <= 1 or (len(first) > 1 and all(after == before + 1 for before, after in pairwise(first)))
    if len(columns) > 1 and counts and not (names and names[0][:1].isdigit()):
        for line, (before, after) in zip(lines[1:], pairwise(first), strict=True):
            if after != before + 1:
                raise InputError(f"line {line}: segment {before + 1:g} should come next")
        return names[1:], [*columns[1:]]
    return names, [*columns]


def _table(path: Path, text: str, segment_s: float | None, ladder_bps: Sequence[float]) -> _Rungs:
    names, columns = read_columns(text)
    if names and all(_BITRATE.fullmatch(name) for name in names):
        rates = [float(name) if NUMBER.fullmatch(name) and "," not in name else parse_rate(name) for name in names]
        # Beside a ladder, small numbers only count the rungs.
        if not ladder_bps or max(rates) >= 10_000:
            return list(zip(rates, columns, strict=True))
    under_first_row: _Rungs = [(column[0], column[1:]) for column in columns if len(column) > 1]
    if not ladder_bps:
        if names or not _starts_with_bitrates(under_first_row, segment_s):
            raise InputError(NO_BITRATES)
        return under_first_row
    if sorted(rate for rate, _ in under_first_row) == sorted(ladder_bps):
        return under_first_row
    rows: list[_Sizes] = list(zip(*columns, strict=True))
    if 1 in (len(columns), len(rows)) and len(ladder_bps) > 1 and len(rung_files(path)) > 1:
        return _files(path, ladder_bps)
    fitting = [_paired(ladder_bps, each) for each in (columns, rows) if len(each) == len(ladder_bps)]
    if not fitting:
        raise InputError(f"it has {len(rows)} rows of {len(columns)} sizes, and the ladder {len(ladder_bps)} rungs")
    # A square table could be read either way. In the right one, every rung's segments last equally long.
    return _even(min(fitting, key=_spread))


def _starts_with_bitrates(rungs: _Rungs, segment_s: float | None) -> bool:
    """With no word in the header, the first row could as well be sizes. Taken for bitrates, they would imply 8 s."""
    rates = [rate for rate, _ in rungs]
    if len(rates) < 2 or sorted(set(rates)) not in (rates, rates[::-1]) or _spread(rungs) > 1.5:
        return False
    implied_s = statistics.median(_implied_s(rungs))
    stand_out = not any(rate % 1000 for rate in rates) and any(size % 1000 for _, sizes in rungs for size in sizes)
    error = abs(implied_s / (segment_s or max(round(implied_s), 1)) - 1)
    return error < 0.25 if stand_out else error < 0.03 and not 5 < implied_s < 13


def _files(path: Path, ladder_bps: Sequence[float]) -> _Rungs:
    if not ladder_bps:
        raise InputError(NO_BITRATES)
    files, rungs = rung_files(path), []
    if len(files) != len(ladder_bps):
        names = ", ".join(each.name for each in files[:12])
        raise InputError(f"the ladder has {len(ladder_bps)} rungs, but {len(files)} files hold sizes: {names}")
    for file in files:
        with naming(file.name):
            columns = read_columns(read_text(file, MAX_TABLE_BYTES))[1]
            if len(columns) > 1 and len(columns[0]) > 1:
                raise InputError(f"a rung's file has one size on each line, not {len(columns)}")
            rungs.append([size for column in columns for size in column])
            if len(rungs[-1]) != len(rungs[0]):
                raise InputError(f"it has {len(rungs[-1])} segments, but {files[0].name} has {len(rungs[0])}")
    return _even(_paired(ladder_bps, rungs))


def _paired(ladder_bps: Sequence[float], rungs: Sequence[_Sizes]) -> _Rungs:
    """The smallest sizes are the lowest bitrate's, in whatever order either was written."""
    return list(zip(sorted(ladder_bps), sorted(rungs, key=sum), strict=True))


def _spread(rungs: _Rungs) -> float:
    return max(_implied_s(rungs)) / max(min(_implied_s(rungs)), 1e-9)


def _even(rungs: _Rungs) -> _Rungs:
    if _spread(rungs) > 3:
        raise InputError(
            f"with this ladder, some rungs' segments would last {min(_implied_s(rungs)):.3g} s and others' "
            f"{max(_implied_s(rungs)):.3g} s; is it the ladder of this title?"
        )
    return rungs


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
