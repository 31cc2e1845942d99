"""Keeps apart the recordings in one table, such as those of several viewers or homes.

Read as one link, their rows would give a rate that none of them had. So the table is refused until trace_rows chooses
one. A column shows several recordings by its name, or by how its values fall among the rows and their times. The lists
of words and the bounds are our choice.
"""

import json
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice, pairwise

from dashcore.errors import InputError
from dashcore.tables.cells import UNKNOWN, Row, plain_number
from dashcore.tables.names import ColumnName, spaced
from dashcore.tables.table import Table
from dashcore.tables.times import is_time
from topologies.traces.rate_column import unit_columns
from topologies.traces.stated import ALL_ROWS, RowCondition, named_column

_ID = "(?:id|uu?id|guid|identifier|name|label|key|hash|no|nr|num|number|index|idx|ip|addr|address|mac|serial|code)"
_BEFORE = "(?:anon|anonymous|anonymized|hashed|unique|local|src|source|net|network|tcp|udp|test|playback|end|id)"
_SESSION = "session|videosession|sess|sid|trace|recording|run|trial|trip|drive"
_OWNER = (
    "user|usr|uid|viewer|client|player|subscriber|customer|account|participant|home|house|household|"
    "device|dev|ue|phone|handset|imsi|imei|msisdn|sim|modem|box|whitebox|probe|terminal|dish|machine|computer|pc|vm|"
    "host|interface|iface|intf|if|nic|adapter|unit|router|linkid"
)
_TRANSFER = "flow|connection|conn|socket"
_VAGUE = "node|link|path|stream|station|sta|port|peer|agent|source|src|sender|receiver|operator|carrier|isp|test"


def _id_of(subjects: str) -> re.Pattern[str]:
    """Returns the pattern for names like "user", "userId" and "src_user_name", once only their letters are left."""
    return re.compile(rf"{_BEFORE}?(?:{subjects}){{1,2}}{_ID}{{0,2}}")


_SESSION_ID = _id_of(_SESSION)
_OWNER_ID = _id_of(f"{_SESSION}|{_OWNER}")
_TRANSFER_ID = _id_of(_TRANSFER)
_VAGUE_ID = re.compile(rf"{_id_of(_VAGUE).pattern}|(?:src|source)?(?:id|uu?id|guid|name|label|ip|mac)")
"""These may as well change along one recording, as the node that serves a phone does."""
_ALONG_ONE_RECORDING = re.compile(r"cell|mode\b|tech|state|video|segment|chunk|seq|sample|\b(lat|lon)")
_MIN_SHARE_OF_SHARED_TIMES = 0.4
"""Where two recordings run side by side on one clock, half of the rows repeat a time."""
_MAX_ROWS_FOR_PATTERNS = 20_000
_VALUES_SHOWN = 3


def with_chosen_rows(table: Table, names: Sequence[ColumnName], conditions: Sequence[RowCondition]) -> Table:
    """Returns the table of the rows that meet all the conditions of trace_rows."""
    for condition in conditions:
        column = named_column(names, condition.column)
        values: dict[str, None] = {}  # A set that keeps its order.
        for number, row in table.rows():
            if not _cell(row, column):
                raise InputError(f"line {number} has nothing in the column {condition.column!r}; fill it in")
            values[row[column]] = None
        if condition.value not in values:
            raise InputError(f"no row has {condition.value!r} as its {condition.column!r}, which has {_some(values)}")
        table = table.where(column, condition.value)
    return table


class Recordings:
    """Looks for a column that tells several recordings apart."""

    def __init__(self, table: Table, names: Sequence[ColumnName], chosen: Sequence[RowCondition]) -> None:
        """`chosen` are the conditions that the table's rows already meet."""
        self._table = table
        self._names = names
        self._chosen = chosen
        units = unit_columns(table)
        self._letters = {
            column: "".join(filter(str.isalpha, name.text.lower()))
            for column, name in enumerate(names)
            if column not in units
        }

    def refuse_by_names(self) -> None:
        """Refuses a table in which a column that is named as an id, anywhere in the file, has several."""
        sessions = self._named_like(_SESSION_ID)
        owners = self._named_like(_OWNER_ID)
        transfers = self._named_like(_TRANSFER_ID)
        vague = self._named_like(_VAGUE_ID) + self._nameless_texts()
        for column in dict.fromkeys([*sessions, *owners, *transfers, *vague]):
            ids = self._ids(column)
            if len(set(ids)) < 2:
                continue
            if column in sessions or _take_turns(ids):
                raise self._refusal(column, ids)
            if any(self._table.cells(session) for session in sessions):
                continue  # It is one session, which moved to another host, interface or connection.
            is_one_for_each_row = len(set(ids)) == len(ids)
            if column in owners or (column in transfers and not is_one_for_each_row):
                raise self._refusal(column, ids)

    def refuse_by_times(self, clocks: Sequence[int], rates: Sequence[int]) -> None:
        """Refuses a table whose times repeat or fall, if a column of any name sorts them into recordings."""
        columns = [column for column in self._letters if column not in (*clocks, *rates) and self._may_be_id(column)]
        if not columns or not clocks:
            return
        rows = [row for _, row in islice(self._table.rows(), _MAX_ROWS_FOR_PATTERNS)]
        times = [tuple(_cell(row, clock) for clock in clocks) for row in rows]
        numbers = [plain_number(time[0]) or 0.0 for time in times]
        do_repeat = len(times) - len(set(times)) >= max(2, _MIN_SHARE_OF_SHARED_TIMES * len(times))
        do_fall = numbers != sorted(numbers)
        if not (do_repeat or do_fall):
            return
        for column in columns:
            ids = [_cell(row, column) for row in rows]
            if (do_repeat and _share_a_clock(ids, times)) or (do_fall and _each_rises(ids, numbers)):
                raise self._refusal(column, ids)

    def _nameless_texts(self) -> list[int]:
        nameless = [column for column in self._letters if not self._names[column].text]
        return [column for column in nameless if column not in self._table.value_columns]

    def _may_be_id(self, column: int) -> bool:
        name = self._names[column]
        if name.speaks_of_time_or_data or _ALONG_ONE_RECORDING.search(spaced(name.text)):
            return False
        return not any(is_time(cell) or _has_fraction(cell) for cell in self._table.cells(column))

    def _named_like(self, pattern: re.Pattern[str]) -> list[int]:
        """Returns the columns with such a name, less those that measure something, as a processor's "user" does."""
        columns = [column for column, letters in self._letters.items() if pattern.fullmatch(letters)]
        return [column for column in columns if not self._is_measure(column)]

    def _is_measure(self, column: int) -> bool:
        return "%" in self._names[column].text or any(map(_has_fraction, self._table.cells(column)))

    def _ids(self, column: int) -> list[str]:
        """Returns a whole column, less the cells that are not known."""
        cells = (_cell(row, column) for _, row in self._table.rows())
        return [cell for cell in cells if not UNKNOWN.fullmatch(cell)]

    def _refusal(self, column: int, ids: Sequence[str]) -> InputError:
        name = self._names[column].text
        key = name
        if not name or "=" in name or self._names.count(self._names[column]) > 1:
            key = str(column + 1)
        conditions = [*self._chosen, RowCondition(key, ids[0])]
        example = " and ".join(f"{each.column}={each.value}" for each in conditions)
        way_out = (
            f"keep the rows of one, like trace_rows = {json.dumps(example, ensure_ascii=False)} in a scenario, "
            f"or --rows {shlex.quote(example)} for inspect"
        )
        if not self._chosen:
            way_out += f'. If all are of one link, give "{ALL_ROWS}" there'
        return InputError(
            f"the column {name or column + 1!r} shows that it holds several recordings, of "
            f"{_some(dict.fromkeys(ids))}; {way_out}"
        )


def _cell(row: Row, column: int) -> str:
    return row[column] if column < len(row) else ""


def _has_fraction(cell: str) -> bool:
    number = plain_number(cell)
    return number is not None and not number.is_integer()


def _take_turns(ids: Sequence[str]) -> bool:
    """Tells whether a few ids alternate from row to row, which those of one recording do not do for long."""
    changes = sum(before != after for before, after in pairwise(ids))
    return 2 * len(set(ids)) <= len(ids) and 2 * changes > len(ids)


def _share_a_clock(ids: Sequence[str], times: Sequence[tuple[str, ...]]) -> bool:
    """Tells whether no id has a time twice, and all of them meet at some time."""
    has_each_time_once = len(set(zip(ids, times, strict=True))) == len(ids)
    return has_each_time_once and len(set(ids)) == max(Counter(times).values())


def _each_rises(ids: Sequence[str], times: Sequence[float]) -> bool:
    """Tells whether every id has several rows, and those are in order of time."""
    times_of_id = defaultdict(list)
    for each, time in zip(ids, times, strict=True):
        times_of_id[each].append(time)
    return all(len(own) > 1 and own == sorted(own) for own in times_of_id.values())


def _some(values: dict[str, None]) -> str:
    """Lists the first few values, and counts the rest."""
    shown = ", ".join(repr(value[:60]) for value in list(values)[:_VALUES_SHOWN])
    if len(values) > _VALUES_SHOWN:
        return f"{shown} and {len(values) - _VALUES_SHOWN} more"
    return shown
