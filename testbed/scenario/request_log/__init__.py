"""Reads a log with a row for each request, which `requests` in `[[clients]]` names. docs/inputs.md has the rules.

The format is told from the first lines, and each has a file: `common_log`, `headed` and `lrb`.
"""

import contextlib
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.tables.cells import Line
from dashcore.text import naming
from testbed.scenario.request_log.cells import TimeColumn
from testbed.scenario.request_log.common_log import is_common_log_line, read_common_log
from testbed.scenario.request_log.headed import EXAMPLE_HEADER, HeadedReader, Header, best_header
from testbed.scenario.request_log.lrb import first_lrb_line, is_lrb_line, read_lrb
from testbed.scenario.request_log.rows import Rows, is_remark, lines_of
from testbed.scenario.session_log import looks_like_session_log
from testbed.scenario.session_log.request_logs import sign_of_requests
from testbed.scenario.values import FileVersion, stamp

_HEAD_LINES = 30
"""The format must show within so many lines. Our choice."""


@dataclass(frozen=True)
class RequestLog:
    """The requests that a log holds, in the order of its lines."""

    format: str
    rows: Rows
    """Their times are in seconds."""
    columns: dict[str, str]
    """For a table: the names of the columns that were read, by what they hold."""
    time_unit: str | None = None
    """That of the file, if its times are numbers."""
    counts_from_own_day: bool = False

    def notes(self) -> list[str]:
        """Returns a sentence for each way in which what is replayed is not simply the file's rows."""
        rows = self.rows
        total = len(rows.times) + rows.left_out.total()
        notes = [f"{count:,} of {total:,} rows {why}, and are left out." for why, count in rows.left_out.items()]
        if any(later < earlier for earlier, later in pairwise(rows.times)):
            notes.append("The rows are not in order of time, and were sorted.")
        size_by_name = dict(zip(rows.names, rows.sizes_bytes, strict=True))
        if "object" in self.columns and len(size_by_name) == len(rows.names) > 1:
            notes.append(f"No name comes twice. Check that {self.columns['object']!r} names objects, and not requests.")
        resized = {name for name, size in zip(rows.names, rows.sizes_bytes, strict=True) if size != size_by_name[name]}
        if resized:
            notes.append(f"{len(resized):,} names come with several sizes. Each size counts as an object of its own.")
        return notes

    def described(self) -> dict[str, Any]:
        """Returns what `testbed inspect` shows of it."""
        rows = self.rows
        objects = set(zip(rows.names, rows.sizes_bytes, strict=True))
        return {
            "kind": "requests",
            "format": self.format,
            "columns": self.columns,
            "time_unit": self.time_unit,
            "requests": len(rows.times),
            "objects": len(objects),
            "requested_bytes": sum(rows.sizes_bytes),
            "object_bytes": sum(size_bytes for _, size_bytes in objects),
            "span_s": round(max(rows.times) - min(rows.times), 6),
            "notes": self.notes(),
        }


def _head(path: Path) -> list[Line]:
    return list(islice(lines_of(path), _HEAD_LINES))


def is_request_log(path: Path, bare_columns: bool = False) -> bool:
    """Tells whether a file starts as a server's log, with a header of requests, or with LRB's `bare_columns`."""
    with contextlib.suppress(InputError):
        head = _head(path)
        if bare_columns and any(is_lrb_line(line) for _, line in head):
            return True
        header = best_header(head)
        return any(is_common_log_line(line) for _, line in head) or bool(header and not header.lacks)
    return False


def read_request_log(path: Path) -> RequestLog:
    """Reads a log, or returns what was read of it before, if it has not changed."""
    return _read_version(stamp(str(path)))


@lru_cache(maxsize=256)
def _read_version(file: FileVersion) -> RequestLog:
    path = Path(file.path)
    with naming(path):
        log = _read(path)
        if not log.rows.times:
            reasons = "".join(f"; {count:,} rows {why}" for why, count in log.rows.left_out.items())
            raise InputError(f"holds no request that can be replayed{reasons}")
    return log


def _read(path: Path) -> RequestLog:
    head = _head(path)
    if any(is_common_log_line(line) for _, line in head):
        return RequestLog("common log format", read_common_log(lines_of(path)), columns={})

    header = best_header(head)
    if header and not header.lacks:
        reader = HeadedReader(header)
        columns = {content: header.name_of(content) for content in header.columns}
        return _with_seconds("table", reader.read(lines_of(path)), reader.times, columns)

    data = [(number, line) for number, line in head if not is_remark(line)]
    if not data:
        raise InputError("holds no request")
    first = first_lrb_line(data)
    if first and not header:
        times = TimeColumn()
        lines = ((number, line) for number, line in lines_of(path) if number >= first)
        return _with_seconds("LRB", read_lrb(lines, times), times, columns={})
    raise InputError(_refusal([line for _, line in data], header))


def _refusal(lines: list[str], header: Header | None) -> str:
    """Says why a file with these first lines is in none of the formats."""
    sample = "\n".join(lines) + "\n"
    is_of_viewers = looks_like_session_log(sample) and not sign_of_requests(sample)
    if header:
        words = f"line {header.line_number}: no column is named as the {header.lacks[0]}; name one {header.lacks[0]!r}"
        if is_of_viewers:
            words += ". If it is a log of viewers, name it in sessions, and not in requests"
        return words
    if is_of_viewers:
        return "looks like a log of viewers, with a row for each view; name it in sessions, and not in requests"
    return (
        f"starts with {lines[0][:60]!r}, which is not the common log format, a header like {EXAMPLE_HEADER}, "
        "or LRB's time, object and size"
    )


def _with_seconds(format_name: str, rows: Rows, times: TimeColumn, columns: dict[str, str]) -> RequestLog:
    rows.times = times.in_seconds(rows.times)
    unit = times.unit.name if times.unit and times.has_numbers else None
    return RequestLog(format_name, rows, columns, unit, times.counts_from_own_day)
