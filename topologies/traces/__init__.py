"""Reads a bandwidth trace, telling its format from its content. Outages are kept.

Units and columns come from what the file says, or else from the user's hints. What is taken for granted beyond that is
noted in the trace's `reading`, and what could be read in two ways is refused.
"""

import re
from pathlib import Path
from typing import Any

from dashcore.errors import InputError
from dashcore.json_text import json_number, parse_json
from dashcore.tables.sheet import NUMBER, Sheet
from dashcore.text import naming, read_text
from topologies.rates import Reading, Trace
from topologies.traces import iperf
from topologies.traces.bare import bare_trace, raw_log
from topologies.traces.clocks import DATE, is_time
from topologies.traces.headed import Headed, header_of
from topologies.traces.hints import Hints, parse_hints
from topologies.traces.rate_column import is_rate
from topologies.traces.steps import TooLong, trace_of

MAX_TRACE_BYTES = 64_000_000
MAX_ROWS = 8_000_000
_END_CHARACTERS = 200_000


def read_trace(path: Path, units: str | None = None, column: str | None = None) -> Trace:
    with naming(path):
        # Only numbers and English words are read, so a note in another encoding does no harm.
        return parse_trace(read_text(path, MAX_TRACE_BYTES, errors="replace"), units, column)


def parse_trace(text: str, units: str | None = None, column: str | None = None) -> Trace:
    hints = parse_hints(units, column)
    if iperf.LINE.search(text, 0, _END_CHARACTERS) and not text.lstrip().startswith("{"):
        return iperf.iperf_text(text)
    if re.match(r'\s*(\{|\[\s*([\[\]{"]|[\d.]+\s*[,\]]))', text):
        return _json(text)
    if len(text) > 4 * _END_CHARACTERS:
        _check_ends(text, hints)
    return _table(text, hints)


def _check_ends(text: str, hints: Hints) -> None:
    """The first and last rows are enough to tell that most traces are too long, and take no time to read."""
    try:
        _table(text[: text.rfind("\n", 0, _END_CHARACTERS)] + text[text.find("\n", -_END_CHARACTERS) :], hints)
    except TooLong:
        raise TooLong from None
    except InputError:
        return


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or is_time(cell) or is_rate(cell))


def _table(text: str, hints: Hints) -> Trace:
    sheet = Sheet(text, MAX_ROWS, _is_value)
    names = header_of(sheet)
    headed = Headed(sheet, names, hints) if names else None
    if not (hints.rate_column or (headed and headed.rate_columns())) and (trace := raw_log(sheet)):
        return trace
    return headed.trace() if headed else bare_trace(sheet, hints)


def _json(text: str) -> Trace:
    if re.match(r'\s*\{\s*"event"', text):
        # iperf3 --json-stream writes an object on each line.
        events = [each for each in map(parse_json, filter(str.strip, text.splitlines())) if isinstance(each, dict)]
        test = {str(each.get("event")): each.get("data") for each in events}
        return iperf.iperf_json(test | {"intervals": [e.get("data") for e in events if e.get("event") == "interval"]})
    content = parse_json(text)
    if isinstance(content, dict) and content.keys() & {"intervals", "start"}:
        return iperf.iperf_json(content)
    if not isinstance(content, list) or not all(isinstance(period, dict) for period in content):
        raise InputError(
            'a JSON trace is iperf3\'s output, or a list like [{"duration_ms": 1000, "bandwidth_kbps": 1500}]'
        )
    return _sabre(content)


def _sabre(periods: list[dict[str, Any]]) -> Trace:
    def column(key: str, factor: float) -> list[float]:
        return [factor * json_number(each.get(key), f"{key} of entry {n}") for n, each in enumerate(periods, 1)]

    reading = Reading("duration_ms", "ms", "bandwidth_kbps", "kbit/s")
    return trace_of("sabre", column("duration_ms", 1e-3), column("bandwidth_kbps", 1e3), reading)
