"""Whole event logs, written and read quickly. A run's own processes use `dashcore.events`, which needs no library."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import orjson

from dashcore.events import Event, Record, read_log, to_record

_OPTIONS = orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY


def encoded(events: Iterable[Event]) -> bytes:
    """A line for each."""
    records = list(map(to_record, events))
    try:
        return b"".join([orjson.dumps(each, list, _OPTIONS) for each in records])
    except TypeError:
        return "".join(json.dumps(each) + "\n" for each in records).encode()


def read_whole(path: Path) -> list[Record]:
    data = path.read_bytes()
    try:
        records: list[Any] = orjson.loads(b"[" + data[: data.rfind(b"\n") + 1].rstrip().replace(b"\n", b",") + b"]")
    except orjson.JSONDecodeError:
        # Python's own reader takes Infinity, and says what else is wrong.
        return list(read_log(path))
    return records
