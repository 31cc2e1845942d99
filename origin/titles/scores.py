"""A title's table of VMAF scores: one for each rung and segment, from 0 to 100."""

import re
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from dashcore.errors import InputError
from dashcore.tables.headed_sheet import HeadedSheet
from dashcore.tables.sheet import NUMBER, Row
from dashcore.text import naming, read_text
from dashcore.units import parse_rate
from origin.titles.size_tables import MAX_TABLE_BYTES, read_columns, rung_files
from origin.titles.title import MAX_FILES, Scores

FILE_NAME = "vmaf.csv"
"""Beside the manifest of a real title."""
_WORDS = {"segment": "segment|chunk|index", "rung": "bitrate|bandwidth|rung|kbps|bps", "score": "vmaf|score"}


def write_scores(path: Path, bitrates_bps: Sequence[int], scores: Scores) -> None:
    lines = [",".join(["segment", *map(str, bitrates_bps)])]
    lines += [f"{at},{','.join(f'{each:.3f}' for each in row)}" for at, row in enumerate(zip(*scores, strict=True), 1)]
    path.write_text("\n".join(lines) + "\n")


def score_files(path: Path) -> list[Path]:
    return rung_files(path) if path.is_dir() else [path]


def read_scores(path: Path, bitrates_bps: Sequence[int], count: int) -> Scores:
    """By rung, then by segment. The table has a column for each rung, a row for each score, or a file for each rung."""
    with naming(path):
        if path.is_dir():
            files = [read_columns(read_text(file, MAX_TABLE_BYTES))[1] for file in score_files(path)]
            if any(len(each) != 1 for each in files):
                raise InputError("a rung's file has one score on each line")
            scores = _in_order([each[0] for each in files], bitrates_bps)
        else:
            text = read_text(path, MAX_TABLE_BYTES)
            sheet = HeadedSheet(text, MAX_FILES, lambda row: len(_long_columns(row)) == len(_WORDS))
            scores = _long(sheet, bitrates_bps) if sheet.header else _wide(text, bitrates_bps)
        for rate, row in zip(bitrates_bps, scores, strict=True):
            if len(row) != count:
                raise InputError(f"it has {len(row)} scores at {rate} bit/s, but the title has {count} segments")
            if (wrong := next((each for each in row if not 0 <= each <= 100), None)) is not None:
                raise InputError(f"{wrong:g} is no VMAF score; they go from 0 to 100")
        if max(map(max, scores)) <= 1:
            raise InputError("no score passes 1, and VMAF goes from 0 to 100; is it SSIM?")
        return [list(row) for row in scores]


def _in_order(columns: Scores, bitrates_bps: Sequence[int]) -> Scores:
    """For rungs that are not named: from the lowest up or from the highest down."""
    if len(columns) != len(bitrates_bps):
        raise InputError(f"it has scores for {len(columns)} rungs, but the title has {len(bitrates_bps)}")
    means = list(map(fmean, columns))
    if sorted(means) not in (means, means[::-1]):
        raise InputError("its rungs are in no order; write one table with a header like segment,300000,750000")
    return sorted(columns, key=fmean)


def _rungs(rates: Sequence[float], bitrates_bps: Sequence[int]) -> list[int]:
    """Bitrates may be in bit/s, kbit/s or Mbit/s, and rounded. Small whole numbers count the rungs."""
    if sorted(rates) in [[float(first + at) for at in range(len(bitrates_bps))] for first in (0, 1)]:
        return [round(rate - min(rates)) for rate in rates]
    for unit in 1, 1e3, 1e6:
        nearest = [min(bitrates_bps, key=lambda each: abs(each - rate * unit)) for rate in rates]
        close = all(abs(rate * unit / each - 1) < 0.02 for rate, each in zip(rates, nearest, strict=True))
        if close and sorted(nearest) == list(bitrates_bps):
            return [bitrates_bps.index(each) for each in nearest]
    listed = (", ".join(f"{rate:.10g}" for rate in sorted(each)) for each in (rates, bitrates_bps))
    raise InputError("its rungs are {}, but the title's are {} bit/s".format(*listed))


def _rate(name: str) -> float:
    return (
        float(name)
        if NUMBER.fullmatch(name) and "," not in name
        else parse_rate(re.sub(r"(?i)(?<=\d[km])$", "bit", name))
    )


def _wide(text: str, bitrates_bps: Sequence[int]) -> Scores:
    names, columns = read_columns(text)
    if not names and all(column[0] > 100 for column in columns):
        names, columns = [str(column[0]) for column in columns], [column[1:] for column in columns]
    if not names or not all(re.fullmatch(r"(?!\d+(p|x\d+)$)\d.*", name) for name in names):
        return _in_order(columns, bitrates_bps)
    by_rung = dict(zip(_rungs(list(map(_rate, names)), bitrates_bps), columns, strict=True))
    return [by_rung[rung] for rung in range(len(bitrates_bps))]


def _long_columns(header: Row) -> dict[str, int]:
    found: dict[str, int] = {}
    for meaning, words in _WORDS.items():
        for word in words.split("|"):
            fitting = [at for at, name in enumerate(header) if word in name.lower() and at not in found.values()]
            if len(fitting) == 1:
                found.setdefault(meaning, fitting[0])
    return found


def _long(sheet: HeadedSheet, bitrates_bps: Sequence[int]) -> Scores:
    at = _long_columns(sheet.header)
    readers = [sheet.numbers(at["segment"]), lambda row: _rate(row[at["rung"]]), sheet.numbers(at["score"])]
    lines, columns = sheet.read(readers)
    sheet.check_commas()
    rates, first = sorted(set(columns[1])), min(columns[0])
    rung_of, found = dict(zip(rates, _rungs(rates, bitrates_bps), strict=True)), dict[tuple[int, float], float]()
    for line, segment, rate, score in zip(lines, *columns, strict=True):
        if (rung_of[rate], segment) in found:
            raise InputError(f"line {line}: segment {segment:g} at {rate:.10g} has a score already")
        found[rung_of[rate], segment] = score
    segments = [first + ahead for ahead in range(len(set(columns[0])))]
    try:
        return [[found[rung, segment] for segment in segments] for rung in range(len(bitrates_bps))]
    except KeyError as error:
        rung, segment = error.args[0]
        raise InputError(f"segment {segment:g} has no score at {bitrates_bps[rung]} bit/s") from None
