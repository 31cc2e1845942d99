"""Reads the layouts that tables of segment sizes and of quality scores share.

Both hold a number for each rung and segment. A wide table has a column for each rung. A long one has a row for each
number, with columns for its segment and its rung. The ABR project Pensieve keeps a file for each rung.
"""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.cells import NUMBER
from dashcore.tables.table import Table, read_table
from dashcore.text import read_text
from dashcore.units import parse_rate
from origin.titles.title import MAX_FILES

MAX_TABLE_BYTES = 16_000_000
"""Our choice."""
_BITRATE = re.compile(r"(?!\d+(p|x\d+)$)\d.*")
"""A column's name that is a bitrate. A picture's size, like 720p or 1280x720, is none."""


def rung_files(path: Path) -> list[Path]:
    """Returns the file of each rung, given one of them or their folder. They are named alike but for a number."""
    if path.is_dir():
        numbered = [each for each in path.iterdir() if re.search(r"\d", each.name) and not each.name.startswith(".")]
        return sorted(each for each in numbered if each.is_file())
    parts = re.fullmatch(r"(?P<before>.*?)\d+(?P<after>\D*)", path.name)
    if not parts:
        return [path]
    alike = re.compile(rf"{re.escape(parts['before'])}\d+{re.escape(parts['after'])}")
    return sorted(each for each in path.parent.iterdir() if alike.fullmatch(each.name))


def parse_bitrate(text: str) -> float:
    """Returns a bitrate that has a unit in bit/s, and a plain number as it is."""
    if NUMBER.fullmatch(text) and "," not in text:
        return float(text)
    return parse_rate(text)


class WideTable(NamedTuple):
    """A table's columns of numbers, less one that counts the segments."""

    names: list[str]
    """Empty if it has no header."""
    columns: list[Sequence[float]]

    @property
    def names_bitrates(self) -> bool:
        return bool(self.names) and all(map(_BITRATE.fullmatch, self.names))


def read_wide(table: Table) -> WideTable:
    lines, columns = table.read([table.number_reader(column) for column in table.value_columns])
    header = table.last_line_of_names() or []
    for column, name in enumerate(header):
        if NUMBER.fullmatch(name) and column not in table.value_columns:
            raise InputError(f"the column {name} holds no plain numbers")
    names = [name for column, name in enumerate(header) if column in table.value_columns]

    first = columns[0]
    rises_by_one = len(first) > 1 and all(after == before + 1 for before, after in pairwise(first))
    is_named_as_rung = bool(names) and names[0][:1].isdigit()
    counts_segments = len(columns) > 1 and (first[0] <= 1 or rises_by_one) and not is_named_as_rung
    if not counts_segments:
        return WideTable(names, [*columns])
    for line, (before, after) in zip(lines[1:], pairwise(first), strict=True):
        if after != before + 1:
            raise InputError(f"line {line}: segment {before + 1:g} should come next")
    return WideTable(names[1:], [*columns[1:]])


def read_rung_file(path: Path) -> list[Sequence[float]]:
    """Returns the columns of numbers in one rung's file."""
    return read_wide(read_table(read_text(path, MAX_TABLE_BYTES), max_rows=MAX_FILES)).columns


class LongColumns(NamedTuple):
    """Where a long table has its three columns."""

    segment: int
    rung: int
    value: int


class LongTable:
    """A table with a row for each rung and segment, in any order."""

    def __init__(self, table: Table, columns: LongColumns, parse_rung: Callable[[str], float], what: str) -> None:
        """`what` is the word for one of its values, as refusals use it."""
        readers = [
            table.number_reader(columns.segment),
            lambda row: parse_rung(row[columns.rung]),
            table.number_reader(columns.value),
        ]
        lines, (segments, rungs, values) = table.read(readers)
        self._what = what
        self._segments = [min(segments) + ahead for ahead in range(len(set(segments)))]
        self._values: dict[tuple[float, float], float] = {}
        for line, segment, rung, value in zip(lines, segments, rungs, values, strict=True):
            if (rung, segment) in self._values:
                raise InputError(f"line {line}: segment {segment:g} at {rung:.10g} has a {what} already")
            self._values[rung, segment] = value
        self.rungs = sorted(set(rungs))
        """As the table writes them, from the lowest up."""

    def values_of(self, rung: float, bitrate_bps: int) -> list[float]:
        """Returns a rung's value for each segment. `bitrate_bps` names the rung if one is missing."""
        for segment in self._segments:
            if (rung, segment) not in self._values:
                raise InputError(f"segment {segment:g} has no {self._what} at {bitrate_bps} bit/s")
        return [self._values[rung, segment] for segment in self._segments]
