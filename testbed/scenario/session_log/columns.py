"""Chooses a session log's columns by their names, and reads their cells. The lists of words are our choice."""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from dashcore.errors import InputError
from dashcore.tables.cells import NUMBER, UNKNOWN, Row, plain_number
from dashcore.tables.names import spaced
from dashcore.tables.table import Table
from dashcore.tables.times import DATE, is_time, unix_unit
from dashcore.text import naming

_Value = TypeVar("_Value")

EXAMPLE_HEADER = "start_s,title,watched_s"
WATCHING = "watch|viewed|viewing|view ?(time|dur)|played|play ?(time|dur)|playing|playback|dwell"
_STARTING = "start|begin|began|arriv|join"
_VIDEO = "title|video|content|movie|film|asset|clip|program|episode|media|item|object"
_OTHER_MEASURES = r"delay|latency|startup|start up|buffer|stall|position|pos\b|rate|qual|byte|count|zone"
_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([.,]0)?")
_CLOCK_WORDS = {"time", "timestamp", "ts", "t", "date", "datetime", "epoch", "unix", "utc", "local", "at", "s", "ms"}


class _Names(NamedTuple):
    """Patterns for the names of the column that has one meaning."""

    sure: str
    weak: str | None
    """These count only if no name is sure."""
    never: str


# A column gets only one meaning, and the earlier ones choose first.
_NAMES = {
    "watched": _Names(
        sure=WATCHING,
        weak=rf"^(?!.*({_VIDEO})).*(dur|session ?(len|time))",  # "duration", but not "video duration"
        never=rf"{_OTHER_MEASURES}|{_STARTING}|\b(end|at|on|date|id)\b",
    ),
    "start": _Names(
        sure=_STARTING,
        weak=r"\b(time|timestamp|ts|t|date|datetime|when|epoch|unix)\b",
        never=rf"{_OTHER_MEASURES}|\bend|stop|dur|len|\bstay",
    ),
    "end": _Names(
        sure=r"\b(end|stop|leav|left|finish|depart)",
        weak=None,
        never=f"{_OTHER_MEASURES}|reason|status|code",
    ),
    "title": _Names(
        sure=_VIDEO,
        weak=r"\b(url|uri|path|file|manifest|mpd|stream|rank|vid)\b",
        never=f"{_OTHER_MEASURES}|dur|len|time|size|type",
    ),
}


def candidate_columns(header: Row) -> dict[str, list[int]]:
    """Returns, for each meaning, the columns whose names could have it."""
    free = {column: spaced(name) for column, name in enumerate(header)}

    def take(pattern: str, never: str) -> list[int]:
        columns = [column for column, name in free.items() if re.search(pattern, name) and not re.search(never, name)]
        for column in columns:
            del free[column]
        return columns

    found = {meaning: take(names.sure, names.never) for meaning, names in _NAMES.items()}
    for meaning, names in _NAMES.items():
        if names.weak and not found[meaning]:
            found[meaning] = take(names.weak, names.never)
    return found


def is_header(row: Row) -> bool:
    """Tells whether a row names a start, and holds no data."""
    return bool(candidate_columns(row)["start"]) and not any(NUMBER.fullmatch(cell) or is_time(cell) for cell in row)


def _is_unix_time(cell: str) -> bool:
    return unix_unit(plain_number(cell) or 0) is not None


class LogTable:
    """A session log's table, in which columns are found by their meaning and cells may be unknown."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.names = table.header
        self.rows = list(table.rows())
        self.candidates = candidate_columns(table.header_without_units)
        self.date_columns = [column for column in range(len(self.names)) if self._holds_dates(column)]
        """The columns of dates with no time of day."""

    def holds_only(self, column: int, test: Callable[[str], object]) -> bool:
        """Tells whether a column has known cells, and all of them pass the test."""
        cells = [cell for cell in self.table.cells(column) if not UNKNOWN.fullmatch(cell)]
        return bool(cells) and all(map(test, cells))

    def _holds_dates(self, column: int) -> bool:
        is_named_date = re.search(r"\b(date|day)\b", spaced(self.names[column]))
        if is_named_date and self.holds_only(column, _COMPACT_DATE.fullmatch):
            return True
        return self.holds_only(column, DATE.fullmatch)

    def is_named_percent(self, column: int) -> bool:
        return bool(re.search(r"%|pct|perc", self.names[column].lower()))

    def is_share(self, column: int) -> bool:
        name = self.names[column].lower().replace("duration", "")  # That word has "ratio" in it.
        if re.search(r"%|pct|perc|share|frac|ratio|portion", name):
            return True
        return self.holds_only(column, lambda cell: cell.endswith("%"))

    def column(self, meaning: str) -> int | None:
        """Returns the column of the start, title, watched or end, if there is one. It refuses several."""
        found = self.candidates[meaning]
        if meaning != "title":
            found = [column for column in found if column not in self.date_columns]
        if meaning == "start" and not found:
            found = [column for column, name in enumerate(self.names) if spaced(name) == "time"]
        if meaning in ("start", "end") and len(found) > 1:
            found = self._unix_time_among(found) or found
        if meaning == "title" and len(found) > 1 and self._tell_the_same(found):
            found = found[:1]
        if meaning == "watched":
            # A time is better than a share of the title.
            found = [column for column in found if not self.is_share(column)] or found
        if len(found) > 1:
            listed = " and ".join(repr(self.names[column]) for column in found)
            raise InputError(f"{listed} could each be the {meaning} column; keep one, or rename the others")
        return found[0] if found else None

    def _unix_time_among(self, columns: list[int]) -> list[int]:
        """Returns the column of Unix times, if the others only write the same moment out as a date."""
        subjects = {frozenset(spaced(self.names[column]).split()) - _CLOCK_WORDS for column in columns}
        unwritten = [column for column in columns if not self.holds_only(column, is_time)]
        if len(subjects) == 1 and len(unwritten) == 1 and self.holds_only(unwritten[0], _is_unix_time):
            return unwritten
        return []

    def _tell_the_same(self, columns: list[int]) -> bool:
        """Tells whether the first two columns each settle all the others, as a title's name and its number do."""
        combinations = set()
        for _, row in self.rows:
            combinations.add(tuple(row[column] for column in columns))
        firsts = {each[0] for each in combinations}
        seconds = {each[1] for each in combinations}
        return len(firsts) == len(seconds) == len(combinations)

    def read(self, column: int, reader: Callable[[Row], _Value], is_required: bool = False) -> list[_Value | None]:
        """Returns what `reader` makes of each row, or None where the column's cell is unknown."""
        values: list[_Value | None] = []
        for number, row in self.rows:
            with naming(f"line {number}"):
                if not UNKNOWN.fullmatch(row[column]):
                    values.append(reader(row))
                elif is_required:
                    raise InputError(f"{self.names[column]!r} has no value")
                else:
                    values.append(None)
        return values

    def number(self, cell: str) -> float:
        """Returns a cell's number, which may not be negative."""
        value = self.table.number(cell)
        if value < 0:
            raise InputError(f"{cell} is below zero")
        return value
