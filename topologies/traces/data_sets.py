"""The published layouts of traces that have no header. `DATA_SETS`, at the end, is the table of them.

A layout is taken only if every column is plausible for it. The bounds of what is plausible are our choice. To add a
data set, write a function that returns its trace, or None for a table that is not of that set, and give it a row.
"""

import re
from array import array
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from dashcore.errors import InputError
from dashcore.tables.cells import NUMBER
from dashcore.tables.names import KBIT_PER_S, MBIT_PER_S, MILLISECOND, SECOND
from dashcore.tables.times import MAX_SPAN_S, MAX_UNIX_S, MIN_UNIX_S
from topologies.rates import Reading, Trace
from topologies.traces.headerless import HeaderlessTable
from topologies.traces.stated import PACKETS, how_to_state_units
from topologies.traces.steps import TraceTooLong, check_not_negative, gaps_between, make_trace, typical
from topologies.traces.time_column import MAX_USUAL_GAP_S, NumberClock

GPS_LOG_WIDTH = 6
_GPS_CLOCK_TOLERANCE = 1.6
"""By this factor the sum of a log's durations may differ from the time that passes on its clocks."""
_MAHIMAHI_PACKET_BITS = 1500 * 8
_MAHIMAHI_BIN_MS = 100
_MAHIMAHI_MIN_BPS = 40_000
"""A column that would carry less than this is more likely a column of rates."""


def _gps_log(headerless: HeaderlessTable) -> Trace | None:
    """Reads the logs of Riiser et al., whose Unix times are in seconds, and of van der Hooft et al., in ms."""
    table = headerless.table
    first_cells = [table.cells(column)[0] for column in table.value_columns]
    if len(first_cells) != GPS_LOG_WIDTH or not all(map(NUMBER.fullmatch, first_cells)):
        return None
    first_time = table.number(first_cells[0])
    if not MIN_UNIX_S < first_time < 1000 * MAX_UNIX_S:
        return None
    lines, columns = table.read([table.number_reader(column) for column in table.value_columns])
    unix_times, clock_ms, latitudes, longitudes, sizes_bytes, durations_ms = columns

    is_in_ms = first_time > 1e11
    unix_elapsed_ms = (unix_times[-1] - unix_times[0]) * (1 if is_in_ms else 1000)
    total_ms = sum(durations_ms[1:])
    agrees_with_a_clock = any(
        total_ms / _GPS_CLOCK_TOLERANCE <= elapsed_ms <= total_ms * _GPS_CLOCK_TOLERANCE
        for elapsed_ms in (clock_ms[-1] - clock_ms[0], unix_elapsed_ms)
    )
    is_on_earth = max(map(abs, latitudes)) <= 90 and max(map(abs, longitudes)) <= 180
    if not (agrees_with_a_clock and is_on_earth and _are_whole(sizes_bytes) and _are_whole(durations_ms)):
        return None

    check_not_negative(sizes_bytes, lines, "size")
    check_not_negative(durations_ms, lines, "duration")
    durations_s = (ms / 1000 for ms in durations_ms)
    rates_bps = (8000 * size / ms if ms else 0.0 for size, ms in zip(sizes_bytes, durations_ms, strict=True))
    reading = Reading(time_column="6", time_unit="ms", rate_column="5", rate_unit="bytes in that time")
    return make_trace("4g-log" if is_in_ms else "hsdpa-log", durations_s, rates_bps, reading)


def _are_whole(values: Sequence[float]) -> bool:
    return all(map(float.is_integer, values))


def _oboe(headerless: HeaderlessTable) -> Trace | None:
    """Reads the traces of Akhtar et al., which have two rows for each download: its start and its end."""
    stated = headerless.stated
    if stated.step_s:
        return None
    read = headerless.times_and_rates
    if not isinstance(read.clock, NumberClock) or stated.time_unit not in (None, MILLISECOND):
        return None
    rates_kbps = read.rates
    if stated.rate_unit == KBIT_PER_S:
        rates_kbps = [rate_bps / KBIT_PER_S.size for rate_bps in read.rates]
    elif read.rate.has_unit:
        return None
    if not _are_downloads(read.times, rates_kbps):
        return None
    durations_s = (gap_ms / 1000 for gap_ms in gaps_between(read.times, read.lines))
    means_bps = (500 * (before + after) for before, after in pairwise(rates_kbps))
    note = "Between two downloads, the rate is the mean of theirs."
    reading = Reading(time_column="1", time_unit="ms", rate_column="2", rate_unit=KBIT_PER_S.name, note=note)
    return make_trace("oboe", durations_s, means_bps, reading)


def _are_downloads(times_ms: Sequence[float], rates_kbps: Sequence[float]) -> bool:
    """Tells whether the rows come in pairs of one rate, and look measured: uneven times, and rates with decimals."""
    count = len(rates_kbps)
    if count < 4 or list(rates_kbps[::2]) != list(rates_kbps[1::2]) or len(set(rates_kbps)) < 0.4 * count:
        return False
    gaps_ms = [after - before for before, after in pairwise(times_ms)]
    return (
        sum(not rate.is_integer() for rate in rates_kbps) > count / 2
        and len(set(gaps_ms)) > len(gaps_ms) / 3
        and _are_whole(times_ms)
        and times_ms[0] < 1e6
        and 50 <= typical(gaps_ms[::2]) <= 60_000
        and 50 <= typical(rates_kbps) <= 100_000
    )


def _pensieve(headerless: HeaderlessTable) -> Trace | None:
    """Reads Pensieve's seconds and Mbit/s. A row's rate covers the interval that ends at it."""
    stated = headerless.stated
    if stated.step_s:
        return None
    read = headerless.times_and_rates
    if read.rate.has_unit or not isinstance(read.clock, NumberClock) or stated.time_unit not in (None, SECOND):
        return None
    may_be_ms = read.typical_gap > MAX_USUAL_GAP_S and not stated.time_unit
    if may_be_ms or read.too_high_for_mbps:
        return None
    times = read.clock.times(read.times, read.lines)
    rates_bps = (rate_mbps * MBIT_PER_S.size for rate_mbps in read.rates[1:])
    note = "It states no units, and is taken for Pensieve's format: seconds and Mbit/s."
    format_name = "pensieve" if times.unit == SECOND.name else "columns"  # They may be Unix times in ms.
    return make_trace(format_name, times.gaps_s, rates_bps, headerless.reading(times.unit, MBIT_PER_S.name, note))


def _mahimahi(headerless: HeaderlessTable) -> Trace | None:
    """Reads Mahimahi's format, in which each row is a chance to send one packet.

    One column with no unit can be read in no other way, so this refuses it if it is not plausible.
    """
    is_stated = headerless.stated.rate_unit == PACKETS
    if headerless.rate.has_unit and not is_stated:
        return None
    table = headerless.table
    (column,) = headerless.columns
    way_out = f"if they are rates, to say how long each lasts, {how_to_state_units('1s,kbit')}"
    if any("." in cell for cell in table.cells(column)):
        raise InputError(f"it has one column, and not of whole milliseconds as a Mahimahi trace has; {way_out}")
    lines, (times_ms,) = table.read([table.number_reader(column)])
    last_ms = 0.0
    for line, time_ms in zip(lines, times_ms, strict=True):
        if time_ms < last_ms or not time_ms.is_integer():
            raise InputError(f"line {line}: one column is a Mahimahi trace, of whole milliseconds in order; {way_out}")
        last_ms = time_ms
    if last_ms > MAX_SPAN_S * 1000:
        raise TraceTooLong
    if last_ms == 0:
        raise InputError("a Mahimahi trace must last 1 ms at least")
    mean_bps = 1000 * _MAHIMAHI_PACKET_BITS * len(times_ms) / last_ms
    if mean_bps < _MAHIMAHI_MIN_BPS and not is_stated:
        raise InputError(
            f"as a Mahimahi trace, its one column would carry only {mean_bps:.0f} bit/s. If it is one, its units are "
            f"ms,packets; {way_out}"
        )
    reading = Reading(time_column=str(column + 1), time_unit="ms", rate_column="none", rate_unit="1,500 bytes a row")
    return _binned_packets(times_ms, reading)


def _binned_packets(times_ms: Sequence[float], reading: Reading) -> Trace:
    """Counts packets in bins, since tc cannot follow single ones. The last bin takes the time that is left over."""
    last_ms = times_ms[-1]
    bins = max(int(last_ms) // _MAHIMAHI_BIN_MS, 1)
    counts = array("l", [0]) * bins
    for time_ms in times_ms:
        index = max(int(time_ms) - 1, 0) // _MAHIMAHI_BIN_MS
        counts[min(index, bins - 1)] += 1
    widths_s = array("d", [_MAHIMAHI_BIN_MS / 1000]) * bins
    widths_s[-1] = (last_ms - _MAHIMAHI_BIN_MS * (bins - 1)) / 1000
    rates_bps = (count * _MAHIMAHI_PACKET_BITS / width_s for count, width_s in zip(counts, widths_s, strict=True))
    ends_s = (round(end_s, 3) for end_s in accumulate(widths_s))
    return Trace("mahimahi", array("d", ends_s), array("d", rates_bps), reading=reading)


def _nyu_mets(headerless: HeaderlessTable) -> Trace | None:
    """Reads the traces of Mei et al., who kept the last two words of the line that iperf wrote each second."""
    if headerless.stated.step_s or headerless.stated.time_unit:
        return None
    if not all(re.fullmatch(r"[KMG]?bits/sec", row[-1]) for row in headerless.table.sample):
        return None
    note = "It has no times. Each row is taken to last 1 s, as in the NYU-METS data set."
    return headerless.even_steps("nyu-mets", 1.0, note)


class DataSet(NamedTuple):
    """A published layout."""

    columns: tuple[str, ...]
    """What each column of values holds. Only a table with as many is tried."""
    read: Callable[[HeaderlessTable], Trace | None]


DATA_SETS = (
    DataSet(("Unix time", "clock in ms", "latitude", "longitude", "bytes", "duration in ms"), _gps_log),
    DataSet(("time in ms", "kbit/s"), _oboe),
    DataSet(("time in s", "Mbit/s"), _pensieve),
    DataSet(("time of a packet in ms",), _mahimahi),
    DataSet(("rate, with iperf's unit",), _nyu_mets),
)
"""They are tried in this order."""


def read_data_set(headerless: HeaderlessTable) -> Trace | None:
    """Returns the trace of the first published layout that fits the table, or None if none does."""
    for data_set in DATA_SETS:
        if len(data_set.columns) == len(headerless.columns):
            trace = data_set.read(headerless)
            if trace:
                return trace
    return None
