"""Reads a bandwidth trace, telling its format from its content. Outages are kept.

A table is read by its header (`headed`). One without a header is a published data set (`data_sets`), or is read as the
user has stated (`stated`, `headerless`). `iperf` and `sabre` read the formats that are not tables.
`recordings` keeps the rows of several viewers apart, and `link_columns` finds what else a file says of its link.

What is taken for granted beyond that is noted in the trace's `reading`, and what could be read in two ways is refused.
"""

import re
from pathlib import Path

from dashcore.errors import InputError
from dashcore.json_text import parse_json
from dashcore.tables.cells import NUMBER
from dashcore.tables.names import ColumnName
from dashcore.tables.table import read_table
from dashcore.tables.times import DATE, is_time
from dashcore.text import naming, read_text
from topologies.rates import Trace
from topologies.traces import iperf
from topologies.traces.data_sets import GPS_LOG_WIDTH, read_data_set
from topologies.traces.headed import HeadedTrace
from topologies.traces.headerless import HeaderlessTable, choose_columns, read_as_stated
from topologies.traces.rate_column import is_rate
from topologies.traces.recordings import Recordings, with_chosen_rows
from topologies.traces.sabre import sabre_trace
from topologies.traces.stated import StatedLayout, parse_stated_layout
from topologies.traces.steps import TraceTooLong

# These limits are our choice.
MAX_TRACE_BYTES = 64_000_000
MAX_ROWS = 8_000_000
_END_CHARACTERS = 200_000
"""How much of a long file's start or end is looked at before the whole is read."""
_JSON_START = re.compile(r'\s*(\{|\[\s*([\[\]{"]|[\d.]+\s*[,\]]))')


def read_trace(path: Path, units: str | None = None, column: str | None = None, rows: str | None = None) -> Trace:
    """Reads a trace's file. `units`, `column` and `rows` are a scenario's trace_units, trace_column and trace_rows."""
    with naming(path):
        # Only numbers and English words are read, so a note in another encoding does no harm.
        return parse_trace(read_text(path, MAX_TRACE_BYTES, errors="replace"), units, column, rows)


def parse_trace(text: str, units: str | None = None, column: str | None = None, rows: str | None = None) -> Trace:
    """Reads a trace from the text of its file."""
    stated = parse_stated_layout(units, column, rows)
    is_iperf_text = iperf.LINE.search(text, 0, _END_CHARACTERS) and not text.lstrip().startswith("{")
    is_json = _JSON_START.match(text)
    if stated.row_conditions and (is_iperf_text or is_json):
        raise InputError("it is no table, so no rows can be chosen in it; leave out trace_rows, or --rows")
    if is_iperf_text:
        return iperf.iperf_text(text)
    if is_json:
        return _json_trace(text)
    if len(text) > 4 * _END_CHARACTERS:
        _refuse_if_ends_are_too_far_apart(text, stated)
    return _table_trace(text, stated)


def _refuse_if_ends_are_too_far_apart(text: str, stated: StatedLayout) -> None:
    """Reads only the first and last rows, which takes no time and is enough to refuse most traces that are too long."""
    first_rows = text[: text.rfind("\n", 0, _END_CHARACTERS)]
    last_rows = text[text.find("\n", -_END_CHARACTERS) :]
    try:
        _table_trace(first_rows + last_rows, stated)
    except TraceTooLong:
        raise TraceTooLong from None  # Anew, since a line's number in the shortened text would be wrong.
    except InputError:
        return  # Reading the whole file will tell whether the fault is real.


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or is_time(cell) or is_rate(cell))


def _table_trace(text: str, stated: StatedLayout) -> Trace:
    table = read_table(text, MAX_ROWS, is_value=_is_value)
    names = table.column_names()
    table = with_chosen_rows(table, names or [], stated.row_conditions)
    headed = HeadedTrace(table, names, stated) if names else None

    # The GPS logs are known by their numbers even under a title, or under a header that names no rate.
    is_rate_named = stated.rate_column or (headed and headed.rate_columns())
    if not is_rate_named and len(table.value_columns) == GPS_LOG_WIDTH:
        trace = read_data_set(HeaderlessTable(table, table.value_columns, stated))
        if trace:
            return trace
    if headed:
        return headed.trace()
    columns = choose_columns(table, stated)
    if not stated.is_one_recording:
        recordings = Recordings(table, [ColumnName("")] * table.width, stated.row_conditions)
        recordings.refuse_by_names()
        recordings.refuse_by_times(clocks=columns[:-1][:1], rates=columns[1:])
    headerless = HeaderlessTable(table, columns, stated)
    return read_data_set(headerless) or read_as_stated(headerless)


def _json_trace(text: str) -> Trace:
    if re.match(r'\s*\{\s*"event"', text):
        return iperf.iperf_json_stream(text)
    content = parse_json(text)
    if isinstance(content, dict) and content.keys() & {"intervals", "start"}:
        return iperf.iperf_json(content)
    if isinstance(content, list) and all(isinstance(period, dict) for period in content):
        return sabre_trace(content)
    raise InputError('a JSON trace is iperf3\'s output, or a list like [{"duration_ms": 1000, "bandwidth_kbps": 1500}]')
