"""Finds what a trace says of its link beside the rate, so that none of it is dropped without a word.

A link has one delay for a whole run. So a trace gives it only if one column holds it, with a unit, with the same value
in every row, and with a name that says whether it is one way or a round trip. All else is named in a note. The lists of
words are our choice.
"""

import re
from collections.abc import Sequence

from dashcore.tables.cells import UNKNOWN, plain_number
from dashcore.tables.names import ColumnName, spaced
from dashcore.tables.table import Table
from topologies.rates import RecordedDelay

MAX_DELAY_S = 10
"""The longest that a link's delay may be, with its jitter. It is our choice."""
_DELAY = re.compile(r"rtt|round ?trip|latenc|delay|\b(ping|owd)")
_OTHER_EFFECT = re.compile(r"jitter|loss|\b(lost|plr|drop|queue|qlen|reorder)")
_OF_A_PLAYER = re.compile(r"start ?up|initial|buffer|stall|frame|playback|\blive\b")
_ROUND_TRIP = re.compile(r"rtt|round ?trip|\bping")
_ONE_WAY = re.compile(r"one ?way|\bowd")
_NOT_THE_DELAY_ITSELF = re.compile(r"var|dev|std|max|jitter|loss|queue")
_SABRE_COLUMNS = {"duration ms", "bandwidth kbps", "latency ms"}


def describes_link(name: str) -> bool:
    """Tells whether a name is that of a link's delay, jitter, loss, queue or rate upstream."""
    words = spaced(name)
    if _OF_A_PLAYER.search(words):
        return False
    column = ColumnName(name)
    return bool(_DELAY.search(words) or _OTHER_EFFECT.search(words)) or (column.is_rate and column.is_uplink)


def left_out_note(names: Sequence[str]) -> str:
    """Returns the note for what a file says of its link but is not used. It is empty if there is nothing."""
    if not names:
        return ""
    return (
        f"Left out: {', '.join(map(repr, names))}. A link has the trace's rate in both directions; "
        "its keys delay, jitter, loss and queue set the rest."
    )


def recorded_delay(name: str, delays_s: set[float], is_round_trip: bool) -> RecordedDelay | None:
    """Returns the delay each way, if all the values of a column agree on one that a link can have."""
    if len(delays_s) != 1:
        return None
    (delay_s,) = delays_s
    if is_round_trip:
        delay_s /= 2
    if not 0 <= delay_s <= MAX_DELAY_S:
        return None
    return RecordedDelay(column=name, each_way_s=round(delay_s, 9))


def delay_and_note(table: Table, names: Sequence[ColumnName], rate_column: int) -> tuple[RecordedDelay | None, str]:
    """Returns the delay that a table gives its link, if any, and the note on the columns that are left out."""
    columns = [column for column, name in enumerate(names) if column != rate_column and describes_link(name.text)]
    delay_columns = [column for column in columns if _is_delay(names[column])]
    delay = None
    if len(delay_columns) == 1:
        delay = _constant_delay(table, names, delay_columns[0])
    if delay:
        columns.remove(delay_columns[0])
    return delay, left_out_note([names[column].text for column in columns])


def _is_delay(name: ColumnName) -> bool:
    words = spaced(name.text)
    return bool(_DELAY.search(words)) and not _NOT_THE_DELAY_ITSELF.search(words)


def _constant_delay(table: Table, names: Sequence[ColumnName], column: int) -> RecordedDelay | None:
    name = names[column]
    words = spaced(name.text)
    is_sabre = {spaced(each.text) for each in names} >= _SABRE_COLUMNS
    is_round_trip = is_sabre or bool(_ROUND_TRIP.search(words))
    if not name.time_unit or not (is_round_trip or _ONE_WAY.search(words)):
        return None
    delays_s = set()
    for _, row in table.rows():
        if column >= len(row) or UNKNOWN.fullmatch(row[column]):
            continue
        number = plain_number(row[column])
        if number is None:
            return None
        delays_s.add(number * name.time_unit.size)
        if len(delays_s) > 1:
            return None
    return recorded_delay(name.text, delays_s, is_round_trip)
