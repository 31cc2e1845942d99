"""Reads a bandwidth trace, telling its format from its content. Outages are kept."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from itertools import accumulate
from pathlib import Path

from dashcore.errors import InputError
from dashcore.table import Table, json_number, parse_json, parse_table
from dashcore.text import naming, read_text
from dashcore.units import parse_rate
from topologies.rates import Trace

MAX_TRACE_BYTES = 64_000_000
MAX_ROWS = 8_000_000
MAX_DURATION_S = 7 * 86_400
MAHIMAHI_BIN_MS = 100
_MAHIMAHI_BITS = 1500 * 8
_PLAUSIBLE_MBPS = 2000


def read_trace(path: Path) -> Trace:
    with naming(path):
        return parse_trace(read_text(path, MAX_TRACE_BYTES))


def parse_trace(text: str) -> Trace:
    if re.match(r"\s*[\[{]", text):
        return _sabre(text)
    table = parse_table(text, MAX_ROWS)
    for column in table.columns if len(table.columns) != 6 else table.columns[4:]:
        if min(column) < 0:
            raise InputError(f"line {table.lines[column.index(min(column))]}: {min(column):g} is negative")
    if len(table.columns) == 1:
        if re.search(r"(?m)^\d+\.\d", text) or any(
            re.search(r"rate|bps|bit|bandwidth|throughput|time_s", row) for row in table.words
        ):
            raise InputError("it has one column; a trace of rates needs two, under a header like time_s,rate_mbps")
        return _mahimahi(table)
    if len(table.columns) == 6 and not _rate_column(table):
        return _raw_log(table)
    # Words that name neither a time nor a rate are a title, not a header.
    if re.search(r"time|dur|rate|bps|bit|b/s|byte|band|through|speed|\b(t|m?s|sec)\b|\d\.\d", " ".join(table.header)):
        return _csv(table)
    if not table.header and any(re.search(r"[kg]bps|[kg]bit|_ms|\bms\b", row) for row in table.words):
        raise InputError("its header names units but does not match its columns; write it like time_s,rate_kbps")
    if len(table.columns) == 2:
        return _pensieve(table, commas="," in text and not re.search(r"[;\t]|\d +\d", text))
    raise InputError(f"{len(table.columns)} columns match no trace format; add a header, like time_s,rate_mbps")


def _trace(name: str, durations_s: Iterable[float], rates_bps: Iterable[float]) -> Trace:
    ends_s, rates, time_s = array("d"), array("d"), 0.0
    for duration_s, rate_bps in zip(durations_s, rates_bps, strict=True):
        if duration_s > 0:
            time_s += duration_s
            ends_s.append(time_s)
            rates.append(rate_bps)
    if not ends_s:
        raise InputError("the trace covers no time; it needs two rows at least")
    if time_s > MAX_DURATION_S:
        raise InputError("the trace is longer than the limit of 7 days; are its times in the right unit?")
    if not 0 < max(rates) < math.inf:
        raise InputError("the trace never carries anything" if not max(rates) else "a rate is too large")
    return Trace(name, ends_s, rates)


def _gaps(table: Table, times: Sequence[float]) -> list[float]:
    gaps = [times[row] - times[row - 1] for row in range(1, len(times))]
    if gaps and min(gaps) < 0:
        raise InputError(f"line {table.lines[gaps.index(min(gaps)) + 1]}: time goes backwards")
    return gaps


def _sabre(text: str) -> Trace:
    periods = parse_json(text)
    if not isinstance(periods, list) or not all(isinstance(period, dict) for period in periods):
        raise InputError('a JSON trace is a list like [{"duration_ms": 1000, "bandwidth_kbps": 1500}]')

    def column(key: str, factor: float) -> list[float]:
        return [factor * json_number(each.get(key), f"{key} of entry {n}") for n, each in enumerate(periods, 1)]

    return _trace("sabre", column("duration_ms", 1e-3), column("bandwidth_kbps", 1e3))


def _raw_log(table: Table) -> Trace:
    sizes, spans_ms = table.columns[4:]
    rates = (8000 * size / span_ms if span_ms else 0.0 for size, span_ms in zip(sizes, spans_ms, strict=True))
    return _trace("4g-log" if table.columns[0][0] > 1e11 else "hsdpa-log", (span / 1000 for span in spans_ms), rates)


def _pensieve(table: Table, commas: bool) -> Trace:
    """A row's rate covers the interval that ends at it."""
    times, mbps = table.columns
    if max(mbps) > _PLAUSIBLE_MBPS:
        raise InputError(f"{max(mbps):g} is unlikely to be Mbit/s; add a header with the units, like time_s,rate_kbps")
    gaps = _gaps(table, times)
    if commas and gaps and min(gaps) >= 100:
        raise InputError("the times are unlikely to be seconds; add a header with the units, like time_ms,rate_mbps")
    return _trace("pensieve", gaps, (1e6 * rate for rate in mbps[1:]))


def _rate_column(table: Table) -> tuple[int, float] | None:
    for at, name in enumerate(table.header):
        if unit := re.search(r"(?<![a-z])[kmg]?(bps|bits?(/s|ps|_s)?|b/s)(?![a-z])", name):
            if unit[0].endswith("b/s"):
                raise InputError(f"the column {name!r} could be in bits or bytes; name it like rate_mbps")
            return at, parse_rate("1" + unit[0].replace("_", "/"))
    return None


def _csv(table: Table) -> Trace:
    """A row's rate holds from its time on. The last lasts as long as the one before it."""
    rate = _rate_column(table)
    timed = [at for at, name in enumerate(table.header) if re.search(r"time|duration|^(t|m?s|sec\w*)\b|^t_", name)]
    if rate is None or not timed:
        raise InputError(f"the header {','.join(table.header)!r} must name time and rate units, like time_s,rate_mbps")
    name, times = table.header[timed[0]], table.columns[timed[0]]
    units = {"ms|msec|millis\\w*": 1e-3, "us|micros\\w*": 1e-6, "min\\w*": 60.0}
    factor = next((value for unit, value in units.items() if re.search(f"(?<![a-z])({unit})(?![a-z])", name)), 1.0)
    gaps = list(times) if "duration" in name else _gaps(table, times)
    if "duration" not in name:
        gaps.append(gaps[-1] if gaps else 1 / factor)
    return _trace("csv", (gap * factor for gap in gaps), (value * rate[1] for value in table.columns[rate[0]]))


def _mahimahi(table: Table) -> Trace:
    """Each row is a chance to send one packet. They are counted in bins, as tc cannot follow single packets."""
    times_ms = table.columns[0]
    previous = 0.0
    for row, time_ms in enumerate(times_ms):
        if time_ms < previous or not time_ms.is_integer():
            raise InputError(
                f"line {table.lines[row]}: one column is a Mahimahi trace, of whole milliseconds in order; "
                "for rates, give two columns under a header like time_s,rate_mbps"
            )
        previous = time_ms
    if not 0 < previous <= MAX_DURATION_S * 1000:
        raise InputError("the trace must last from 1 ms to the limit of 7 days")
    bins = max(int(previous) // MAHIMAHI_BIN_MS, 1)
    counts = array("l", [0]) * bins
    for time_ms in times_ms:
        counts[min(max(int(time_ms) - 1, 0) // MAHIMAHI_BIN_MS, bins - 1)] += 1
    spans_s = array("d", [MAHIMAHI_BIN_MS / 1000]) * bins
    spans_s[-1] = (previous - MAHIMAHI_BIN_MS * (bins - 1)) / 1000
    rates = array("d", (count * _MAHIMAHI_BITS / span for count, span in zip(counts, spans_s, strict=True)))
    return Trace("mahimahi", array("d", (round(end, 3) for end in accumulate(spans_s))), rates)
