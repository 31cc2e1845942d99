"""Checks a session log's times that state no unit against the columns beside them.

Logs of short videos count milliseconds, and 4200 of them are as plausible as a film's seconds. But another column
often tells: the video's length, the share of it that was watched, an end, or the same user's next start. The margins
are our choice. They are wide, since a viewer may pause, or play a video over again.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.cells import plain_number
from dashcore.tables.names import MICROSECOND, MILLISECOND, SECOND, ColumnName, Unit, spaced
from dashcore.tables.times import DateTimeReader, is_time, unix_unit
from testbed.scenario.session_log.columns import LogTable

_Column = Sequence[float | None]

_KUAIREC_COLUMNS = {"video id", "play duration", "video duration", "watch ratio"}
"""The description of KuaiRec (Gao et al.) gives both durations in milliseconds."""
_MIN_DOUBTFUL_VIEW = 1000
"""From here on, a number with no unit is as likely a short video's milliseconds as a film's seconds."""
_MIN_DOUBTFUL_LENGTH = 9000
"""As seconds, the typical title would then last two and a half hours."""
_MAX_VIEW_OVER_LENGTH = 10
_MAX_RATIO_OF_ONE_UNIT = 100
"""Two times that should be alike, and differ by more, are not in the same unit."""
_TOLERANCE = 0.1
_LENGTH = re.compile(r"dur|\blen(gth)?\b|runtime|(video|total|session) time")
_OTHER_LENGTH = re.compile(r"\b(ads?|seek|pause|segment|chunk|load|startup|start up|join|content length)\b")
_USER = re.compile(r"(user|viewer|client|device|account) ?(id|name)?|uid")


class ShownUnit(NamedTuple):
    """The unit that other columns show one to have."""

    unit: Unit
    reason: str


def _refusal(name: str, reason: str) -> InputError:
    """Returns the refusal of a column with no unit. `reason` says why it is not taken for seconds."""
    return InputError(f"{name!r} does not say its unit, and {reason}; add one to the name, like (s) or (ms)")


class UnitEvidence:
    """What the other columns of a log show of the unit of one."""

    def __init__(self, log: LogTable) -> None:
        self._log = log
        self._shares = [column for column in log.candidates["watched"] if log.is_share(column)]

    def shown_unit(self, watched: int) -> ShownUnit | None:
        """Returns the unit of the times watched, and what shows it, if they are the stated share of a known length."""
        log = self._log
        views = self._numbers(watched)
        for length in self._lengths(beside=watched):
            length_unit = ColumnName(log.names[length]).time_unit
            shown_by = f"as {log.names[length]!r} and the share watched show"
            if not length_unit and self._is_kuairec(length):
                length_unit = MILLISECOND
                shown_by = "as in the KuaiRec data set"
            if not length_unit or not self._shares:
                continue
            of_length = _quotients(views, self._numbers(length))
            ratio = _typical(_quotients(of_length, self._numbers_as_shares(self._shares[0])))
            for unit in SECOND, MILLISECOND, MICROSECOND:
                if abs(ratio * unit.size / length_unit.size - 1) <= _TOLERANCE:
                    return ShownUnit(unit, shown_by)
        return None

    def check_views(self, column: int, views: _Column, starts_s: Sequence[float]) -> None:
        """Refuses times watched that cannot well be seconds. They were read from `column`, or run up to it."""
        log = self._log
        name = log.names[column]
        for other in self._lengths(beside=column):
            unit = ColumnName(log.names[other]).time_unit
            lengths = self._numbers(other)
            if unit and _typical(_quotients(views, lengths)) > _MAX_VIEW_OVER_LENGTH * unit.size:
                raise _refusal(name, f"as seconds its views would be far longer than {log.names[other]!r}")
            if not unit and _typical(lengths) >= _MIN_DOUBTFUL_LENGTH:
                raise _refusal(name, f"as seconds {log.names[other]!r} would typically be hours")
        if self._shares and _typical(views) >= _MIN_DOUBTFUL_VIEW:
            raise _refusal(name, f"beside {log.names[self._shares[0]]!r} it may as well count milliseconds")
        for user, user_name in enumerate(log.names):
            if not _USER.fullmatch(spaced(user_name)):
                continue
            if _typical(_quotients(views, self._until_next_start_s(user, starts_s))) > _MAX_RATIO_OF_ONE_UNIT:
                raise _refusal(name, f"as seconds its views would last far past the next of the same {user_name!r}")

    def check_views_against_ends(self, watched: int, views: _Column, start: int) -> None:
        """Refuses times watched that, as seconds, are far longer than the time from start to end."""
        log = self._log
        for end in log.candidates["end"]:
            if _typical(_quotients(views, self._between_s(start, end))) > _MAX_VIEW_OVER_LENGTH:
                reason = f"as seconds its views would last far past {log.names[end]!r}"
                raise _refusal(log.names[watched], reason)

    def check_starts(self, start: int, watched_s: _Column) -> None:
        """Refuses starts that cannot be seconds, by another clock or by the time watched up to an end."""
        log = self._log
        starts = self._numbers(start)
        for other, name in enumerate(log.names):
            clock_s = self._clock_s(other)
            if other != start and _span(starts) > _MAX_RATIO_OF_ONE_UNIT * _span(clock_s) > 0:
                raise _refusal(log.names[start], f"as seconds it would run far faster than {name!r}")
        for end in log.candidates["end"]:
            stays = _differences(self._numbers(end), starts)
            if not self._clock_s(end) and _typical(_quotients(stays, watched_s)) > _MAX_RATIO_OF_ONE_UNIT:
                raise _refusal(log.names[start], "as seconds its viewers would stay far longer than they watch")

    # The other columns. A cell that cannot be read counts as unknown, so that they never get a log refused by that.

    def _numbers(self, column: int) -> _Column:
        return [plain_number(row[column]) for _, row in self._log.rows]

    def _numbers_as_shares(self, column: int) -> _Column:
        shares = []
        for _, row in self._log.rows:
            share = plain_number(row[column].rstrip("% "))
            if share and (self._log.is_named_percent(column) or row[column].endswith("%")):
                share /= 100
            shares.append(share)
        return shares

    def _lengths(self, beside: int) -> Iterator[int]:
        """Yields the other columns that hold the length of a title or of a session."""
        for column, name in enumerate(self._log.names):
            words = spaced(name)
            is_other_measure = ColumnName(name).is_other_measure or _OTHER_LENGTH.search(words)
            if column != beside and column not in self._shares and _LENGTH.search(words) and not is_other_measure:
                yield column

    def _is_kuairec(self, length: int) -> bool:
        """Tells KuaiRec's columns as published from those that someone has turned into seconds."""
        has_names = set(map(spaced, self._log.names)) >= _KUAIREC_COLUMNS
        return has_names and _typical(self._numbers(length)) >= _MIN_DOUBTFUL_VIEW

    def _clock_s(self, column: int) -> _Column:
        """Returns a column of moments in seconds. It is empty unless the column is a clock whose unit is known."""
        log = self._log
        name = ColumnName(log.names[column])
        if not name.is_clock or column in log.candidates["watched"]:
            return []
        if log.holds_only(column, is_time):
            reader = DateTimeReader(None, name, None, "")
            try:
                return reader.add_dates([reader.time_of_day_s(row, column) for _, row in log.rows])
            except InputError:
                return []
        numbers = self._numbers(column)
        unit = unix_unit(_typical(numbers))
        if column in log.candidates["end"] or column in log.candidates["start"] or "timestamp" in name.words:
            unit = name.time_unit or unit
        if not unit:
            return []
        return [None if number is None else number * unit.size for number in numbers]

    def _between_s(self, start: int, end: int) -> _Column:
        """Returns the time from each start to its end. Clocks with no unit are taken for seconds."""
        ends_s = self._clock_s(end) or self._numbers(end)
        starts_s = self._clock_s(start) or self._numbers(start)
        return _differences(ends_s, starts_s)

    def _until_next_start_s(self, user: int, starts_s: Sequence[float]) -> _Column:
        """Returns for each row the time until the same user starts again."""
        rows_of_user = defaultdict(list)
        for index, (_, row) in enumerate(self._log.rows):
            rows_of_user[row[user]].append(index)
        gaps_s: list[float | None] = [None] * len(starts_s)
        for indexes in rows_of_user.values():
            for index, following in pairwise(sorted(indexes, key=starts_s.__getitem__)):
                gaps_s[index] = starts_s[following] - starts_s[index]
        return gaps_s


def _quotients(dividends: _Column, divisors: _Column) -> _Column:
    return [one / other if one and other else None for one, other in zip(dividends, divisors, strict=True)]


def _differences(later: _Column, earlier: _Column) -> _Column:
    return [None if one is None or other is None else one - other for one, other in zip(later, earlier, strict=True)]


def _typical(values: _Column) -> float:
    """Returns the median of the values above zero, or 0 if there are none."""
    return median([value for value in values if value and value > 0] or [0.0])


def _span(values: _Column) -> float:
    known = [value for value in values if value is not None]
    return max(known, default=0) - min(known, default=0)
