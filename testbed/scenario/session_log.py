"""A log with a row for each viewer: when they started, what they watched and for how long.

Columns are chosen by their names. Whatever had to be assumed goes into `notes`, which the report shows.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeVar

from dashcore.errors import InputError
from dashcore.tables.headed_sheet import HeadedSheet
from dashcore.tables.sheet import NUMBER, Row
from dashcore.text import naming, read_text
from testbed.scenario.values import MAX_TIME_S
from topologies.traces.clocks import DATE, DateClock, is_time, unix_unit
from topologies.traces.hints import Hints
from topologies.traces.names import Name, Unit
from topologies.traces.steps import TooLong

MAX_SESSIONS = 100_000
_MAX_BYTES = 32_000_000
_DAY_S = 86_400
_LONGEST_USUAL_VIEW_S = 3 * 3600
_EXAMPLE = "start_s,title,watched_s"
_UNKNOWN = re.compile(r"|[-?\u2013\u2014]+|#?n/?a|nan|null|none|unknown|\\n", re.IGNORECASE)
_LENGTH = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_PART = re.compile(r"\s*(\d[\d.,]*)\s*([^\W\d]+)")

_SPANS = "delay|latency|startup|start up|buffer|stall|position|pos\\b|rate|qual|byte|count|zone"
_VIDEO = "title|video|content|movie|film|asset|clip|program|episode|media|item|object"
_WATCHING = "watch|viewed|viewing|view ?(time|dur)|played|play ?(time|dur)|playing|playback|dwell"
_STARTING = "start|begin|began|arriv|join"
# For each meaning: the names that surely say it, those that do if no other does, and those that never do.
_NAMES = {
    "start": (_STARTING, r"\b(time|timestamp|ts|t|date|datetime|when|epoch|unix)\b", rf"{_SPANS}|\bend|stop|dur|len"),
    "title": (_VIDEO, r"\b(url|uri|path|file|manifest|mpd|stream|rank|vid)\b", f"{_SPANS}|dur|len|time|size|type"),
    "watched": (_WATCHING, r"dur|session ?(len|time)", f"{_SPANS}|{_STARTING}|\\b(end|at|on|date|id)\\b"),
    "end": (r"\b(end|stop|leav|left|finish|depart)", r"$^", f"{_SPANS}|reason|status|code"),
}
_Value = TypeVar("_Value")


class LoggedSession(NamedTuple):
    """One viewer of a log."""

    start_s: float
    title: str | None
    watched_s: float | None
    watched_share: float | None


class SessionLog(NamedTuple):
    """A log's viewers in the file's order, and how it was read."""

    sessions: Sequence[LoggedSession]
    columns: dict[str, str]
    notes: Sequence[str]


def _spaced(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).lower()


def _candidates(header: Row) -> dict[str, list[int]]:
    names, found, taken = list(map(_spaced, header)), dict[str, list[int]](), set[int]()
    for tier in 0, 1:
        for meaning in "watched", "start", "end", "title":
            pattern, never = _NAMES[meaning][tier], _NAMES[meaning][2]
            never += f"|{_VIDEO}" if tier and meaning == "watched" else ""
            if not found.get(meaning):
                fitting = (at for at, name in enumerate(names) if re.search(pattern, name))
                found[meaning] = [at for at in fitting if at not in taken and not re.search(never, names[at])]
                taken.update(found[meaning])
    return found


def _is_header(row: Row) -> bool:
    return bool(_candidates(row)["start"]) and not any(NUMBER.fullmatch(cell) or is_time(cell) for cell in row)


def looks_like_session_log(sample: str) -> bool:
    for line in sample.splitlines()[:20]:
        found = _candidates(re.split(r"[,;|\t]" if re.search(r"[,;|\t]", line) else " +", line))
        if found["start"] and (found["title"] or re.search(_WATCHING, line, re.IGNORECASE)):
            return not re.search(r"(?i)rate|bps|bit|throughput|bandwidth", line)
    return False


def read_session_log(path: Path) -> SessionLog:
    with naming(path):
        text = read_text(path, _MAX_BYTES)
        if re.match(r"\s*(\{|\[\s*[{\[])", text):
            raise InputError(f"is JSON; save it as a table with the header {_EXAMPLE}")
        sheet = HeadedSheet(text, MAX_SESSIONS, _is_header)
        if not sheet.header:
            raise InputError(f"no column is named as the start; give it a header like {_EXAMPLE}")
        return _Reader(sheet).log()


class _Reader:
    def __init__(self, sheet: HeadedSheet) -> None:
        self._sheet, self._rows, self._names = sheet, list(sheet.rows()), list(sheet.header)
        self._found, self._notes = _candidates(sheet.header), list[str]()
        units = self._rows[0][1]
        if not re.search(r"\d", "".join(units)) and any(Name(cell).is_unit or "%" in cell for cell in units):
            self._names = [f"{name} {unit}".strip() for name, unit in zip(self._names, units, strict=True)]
            del self._rows[0], sheet.sample[0]
        if not self._rows:
            raise InputError("has a header, but no rows")
        self._dates = [at for at in range(len(self._names)) if self._all(at, DATE.fullmatch)]

    def _all(self, at: int, test: Callable[[str], object]) -> bool:
        cells = [cell for cell in self._sheet.cells(at) if not _UNKNOWN.fullmatch(cell)]
        return bool(cells) and all(map(test, cells))

    def _column(self, meaning: str) -> int | None:
        found = [at for at in self._found[meaning] if at not in self._dates or meaning == "title"]
        if meaning == "start" and not found:
            found = [at for at in range(len(self._names)) if _spaced(self._names[at]) == "time"]
        if meaning == "title" and len(found) > 1:
            # A title's name and its number tell the same.
            together = {tuple(row[at] for at in found) for _, row in self._rows}
            found = found[:1] if all(len({each[at] for each in together}) == len(together) for at in (0, 1)) else found
        if meaning == "watched":
            found = [at for at in found if not self._is_share(at)] or found
        if len(found) > 1:
            listed = " and ".join(repr(self._names[at]) for at in found)
            raise InputError(f"{listed} could each be the {meaning} column; keep one, or rename the others")
        return found[0] if found else None

    def _read(self, at: int, reader: Callable[[Row], _Value], needed: bool = False) -> list[_Value | None]:
        values = list[_Value | None]()
        for number, row in self._rows:
            with naming(f"line {number}"):
                if (unknown := _UNKNOWN.fullmatch(row[at])) and needed:
                    raise InputError(f"{self._names[at]!r} has no value")
                values.append(None if unknown else reader(row))
        return values

    def _number(self, cell: str) -> float:
        if (value := self._sheet.number(cell)) < 0:
            raise InputError(f"{cell} is below zero")
        return value

    def _clock_s(self, cell: str, name: str) -> float | None:
        if not (found := _LENGTH.fullmatch(cell)):
            return None
        seconds = 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", "."))
        written = re.sub(r"[^a-z:]", "", name.lower())
        if found[1] or not found[3].isdecimal() or re.search(r"(?<![h:m])m+:s", written):
            return seconds
        if re.search(r"h:mm?(?![:m])", written):
            return 60 * seconds
        raise InputError(f"{cell!r} could be hours or minutes; add (mm:ss) or (hh:mm) to the name {name!r}")

    def _seconds(self, at: int, needed: bool, unix: bool) -> list[float | None]:
        """A column of numbers in some unit, of times with their own units, or of lengths like 0:01:30."""
        name, self._assumed = Name(self._names[at]), False
        numbers = [self._sheet.number(cell) for cell in self._sheet.cells(at)[:200] if NUMBER.fullmatch(cell)]
        epoch = unix_unit(median(numbers)) if numbers and unix else None
        if epoch and name.time_unit and epoch != name.time_unit and name.time_unit.size > epoch.size:
            raise InputError(f"{name.text!r} holds Unix times in {epoch.name}; mend the unit in its name")
        unit = name.time_unit or epoch
        self._sheet.check_points(at)

        def read(row: Row) -> float:
            cell = row[at]
            if NUMBER.fullmatch(cell):
                self._assumed |= not unit and bool(self._number(cell))
                return self._number(cell) * (unit.size if unit else 1)
            if (seconds := self._clock_s(cell, name.text)) is not None:
                return seconds
            parts = [(number, _unit(word)) for number, word in _PART.findall(cell)]
            if not parts or _PART.sub("", cell.removeprefix("PT")).strip() or not all(own for _, own in parts):
                raise InputError(f"{cell[:40]!r} is not a time; write it like 90, 90s or 0:01:30")
            return sum(self._number(number) * own.size for number, own in parts if own)

        values = self._read(at, read, needed)
        if self._assumed:
            known = [each for each in values if each is not None]
            in_days = 30_000 < min(known) <= max(known) < min(known) + 8  # as a spreadsheet keeps its dates
            usual = max(known) < _DAY_S and not in_days if unix else median(known) < _LONGEST_USUAL_VIEW_S
            if not usual or re.search(r"\b(m|frames?|segments?|chunks?|ticks?|slots?)\b", _spaced(name.text)):
                raise InputError(f"{name.text!r} does not say its unit; add one to the name, like (s), (ms) or (days)")
            self._notes.append(f"{name.text!r} states no unit, and is taken for seconds.")
        return values

    def _moments(self, columns: Sequence[int]) -> list[list[float | None]]:
        """The starts, and perhaps the ends, on one clock. Dates and Unix times are counted from the first start."""
        first = columns[0]
        cell = next(iter(self._sheet.cells(first)), "")
        apart = self._dates[0] if self._dates and is_time(cell) and not DATE.search(cell) else None
        if is_time(cell) and (apart is not None or not self._all(first, _LENGTH.fullmatch)):
            clock = DateClock(first, apart, Name(self._names[first]), Hints())
            found = [self._read(at, partial(clock.read_cell, at=at), at == first) for at in columns]
            try:
                dated = iter(clock.dated([each for column in found for each in column if each is not None]))
            except TooLong:
                raise InputError("it spans more than the limit of 7 days; cut it to a shorter stretch") from None
            found, absolute = [[None if each is None else next(dated) for each in column] for column in found], True
        else:
            found = [self._seconds(at, at == first, unix=True) for at in columns]
            least_s = min(each or 0.0 for each in found[0])
            absolute = least_s > MAX_TIME_S or (is_time(cell) and least_s >= 3600)
        if is_time(cell) and apart is None and not DATE.search(cell):
            found[0] = _past_midnight([each or 0.0 for each in found[0]])
        zero_s = min(each or 0.0 for each in found[0]) if absolute else 0.0
        return [[None if each is None else round(each - zero_s, 6) for each in column] for column in found]

    def _is_share(self, at: int) -> bool:
        named = re.search(r"%|pct|perc|share|frac|ratio|portion", self._names[at].lower().replace("duration", ""))
        return bool(named) or self._all(at, lambda cell: cell.endswith("%"))

    def _shares(self, at: int) -> list[float | None]:
        percent = re.search(r"%|pct|perc", self._names[at].lower())

        def read(row: Row) -> float:
            share = self._number(row[at].rstrip("% ")) / (100 if percent or row[at].endswith("%") else 1)
            if share > 1 and not (percent or row[at].endswith("%")):
                raise InputError(f"a share of {row[at]} is above 1; if it is in percent, add (%) to the column's name")
            return share

        shares = self._read(at, read)
        if percent and len(shares) > 4 and 0 < max(each or 0 for each in shares) <= 0.01:
            raise InputError(f"{self._names[at]!r} never passes 1 %; if it holds shares of 1, name it watched_share")
        return shares

    def log(self) -> SessionLog:
        start, title, watched = map(self._column, ("start", "title", "watched"))
        if start is None:
            raise InputError("its starts are dates with no time of day")
        end = self._column("end") if watched is None else None
        starts, *ends = self._moments([start] if end is None else [start, end])
        starts_s = [each or 0.0 for each in starts]
        if max(starts_s) > MAX_TIME_S:
            raise InputError("it spans more than the limit of 7 days; are its starts in the right unit?")
        times = shares = list[float | None]([None] * len(starts))
        if watched is not None:
            if self._is_share(watched):
                shares = self._shares(watched)
            else:
                times = self._seconds(watched, False, unix=False)
            if not re.search(_WATCHING, _spaced(self._names[watched])):
                self._notes.append(f"{self._names[watched]!r} is taken for the time watched.")
        elif end is not None:
            times = self._until(starts_s, ends[0], end)
        unknown = sum(each == (None, None) for each in zip(times, shares, strict=True))
        if unknown and (watched, end) != (None, None):
            self._notes.append(f"{unknown} rows have no time watched; they go by the key watch, or stay to the end.")
        taken = {"start": start, "title": title, "watched": watched, "end": end}
        unused = [name for at, name in enumerate(self._names) if name and at not in {*taken.values(), *self._dates}]
        for meaning, lacking in ("title", title is None), ("time watched", watched is None and end is None):
            if lacking and unused:
                self._notes.append(f"No column is named as the {meaning}; not used: {', '.join(unused[:8])}.")
        titles = (
            [None] * len(starts) if title is None else self._read(title, lambda row: " ".join(row[title].split()), True)
        )
        self._sheet.check_commas()
        sessions = list(map(LoggedSession, starts_s, titles, times, shares))
        return SessionLog(sessions, {key: self._names[at] for key, at in taken.items() if at is not None}, self._notes)

    def _until(self, starts_s: Sequence[float], ends_s: Sequence[float | None], at: int) -> list[float | None]:
        self._notes.append("The time watched is taken to be from start to end, with whatever stalls that held.")
        times = list[float | None]()
        for (number, row), start_s, end_s in zip(self._rows, starts_s, ends_s, strict=True):
            if end_s is not None and end_s < start_s - _DAY_S / 2 and is_time(row[at]) and not DATE.search(row[at]):
                end_s += _DAY_S
            if end_s is not None and end_s < start_s:
                raise InputError(f"line {number}: it ends before it starts")
            times.append(None if end_s is None else round(end_s - start_s, 6))
        return times


def _unit(word: str) -> Unit | None:
    return Name("min" if word.lower() == "m" else word).time_unit


def _past_midnight(times_s: list[float]) -> list[float | None]:
    """Times of day that rise but for one fall of half a day or more."""
    falls = [at for at, (before, after) in enumerate(pairwise(times_s), 1) if after < before]
    if len(falls) == 1 and times_s[falls[0] - 1] - times_s[falls[0]] > _DAY_S / 2 and times_s[0] >= 3600:
        return [time_s + _DAY_S * (at >= falls[0]) - times_s[0] for at, time_s in enumerate(times_s)]
    return list(times_s)
