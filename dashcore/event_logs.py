"""Writes and reads whole event logs at once. A run's own processes use `dashcore.events`, which needs no library.

Logs have two writers. The simulator's is orjson, here, which writes a number that is not finite as null. That of a
real process is Python's json, which writes NaN and Infinity. Only Python's json reads both, so it is the reader.
"""

import json
from collections.abc import Iterable
from pathlib import Path

import orjson

from dashcore.events import Event, Record, to_record

_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY


def encoded(events: Iterable[Event]) -> bytes:
    """Returns the lines of a log, one for each event."""
    # orjson hands a named tuple inside an event to `default`.
    return b"".join([orjson.dumps(to_record(event), default=list, option=_OPTIONS) for event in events])


def read_whole(path: Path) -> list[Record]:
    """Returns a log's events. The unfinished last line of a node that was killed is left out."""
    whole_lines = path.read_bytes().rpartition(b"\n")[0]
    # One array is parsed much faster than each line by itself.
    records: list[Record] = json.loads(b"[" + whole_lines.replace(b"\n", b",\n") + b"]")
    return records
