"""Tables with no header. A published format is taken only if every column is plausible for it."""

import re
from array import array
from collections.abc import Sequence
from itertools import accumulate, pairwise

from dashcore.errors import InputError
from dashcore.tables.sheet import NUMBER, Sheet
from topologies.rates import Reading, Trace
from topologies.traces.clocks import DATE, USUAL_GAP_S, NumberClock, clock_of
from topologies.traces.headed import find_column, row_length_s
from topologies.traces.hints import PACKETS, Hints, say_column, say_units
from topologies.traces.names import Name, Unit
from topologies.traces.rate_column import RateColumn
from topologies.traces.steps import MAX_DURATION_S, TooLong, check_not_negative, gaps_between, trace_of, usual

MAHIMAHI_BIN_MS = 100
_MAHIMAHI_BITS = 1500 * 8
_MAHIMAHI_LEAST_BPS = 40_000
_USUAL_MBPS, _MAX_MBPS = 100, 2000
"""Above these, rates with no unit could as well be kbit/s."""
_MBIT, _KBIT, _MS = Unit("Mbit/s", 1e6), Unit("kbit/s", 1e3), Unit("ms", 1e-3)
_NAMELESS = Name("")


def bare_trace(sheet: Sheet, hints: Hints) -> Trace:
    columns = [at for at in sheet.values if not DATE.fullmatch(sheet.cells(at)[0])] or sheet.values
    if not (hints.rate or hints.time or hints.step_s):
        for line in sheet.above:
            name = Name(line)
            units = name.rate_unit not in (None, _MBIT) or name.is_amount or (name.is_rate and len(columns) == 1)
            if units or (len(columns) > 1 and name.time_unit and name.time_unit.size < 1):
                raise InputError(
                    f"{line.strip()[:60]!r} speaks of units or rates, but does not match the {len(columns)} "
                    f"columns; write a header like time_ms,rate_kbps, or {say_units('ms,kbit')}"
                )
    if hints.rate_column:
        rate_at = find_column(sheet, [], hints.rate_column)
        first = [] if hints.step_s else [at for at in columns if at != rate_at][:1]
        columns = [*([find_column(sheet, [], hints.time_column)] if hints.time_column else first), rate_at]
    if len(columns) == 1:
        return _rates_alone(sheet, columns[0], hints)
    if len(columns) == 2 and not hints.step_s:
        return _times_and_rates(sheet, columns[0], columns[1], hints)
    example = str(columns[-1] + 1) if hints.step_s else f"{columns[0] + 1},{columns[-1] + 1}"
    raise InputError(
        f"its {len(columns)} columns have no header that fits them, and match no published format; "
        f"add one, like time_s,rate_mbps, or {say_column(example)}"
    )


def raw_log(sheet: Sheet) -> Trace | None:
    """Riiser et al., and van der Hooft et al.: Unix time, a clock in ms, latitude, longitude, bytes, and their ms."""
    if len(sheet.values) != 6 or not all(NUMBER.fullmatch(sheet.cells(at)[0]) for at in sheet.values):
        return None
    if not 0.9e9 < (first := sheet.number(sheet.cells(sheet.values[0])[0])) < 4.2e12:
        return None
    lines, (unix, clock_ms, north, east, sizes, spans_ms) = sheet.read([sheet.numbers(at) for at in sheet.values])
    in_ms, total_ms = first > 1e11, sum(spans_ms[1:])
    elapsed_ms = clock_ms[-1] - clock_ms[0], (unix[-1] - unix[0]) * (1 if in_ms else 1000)
    on_earth = max(map(abs, north)) <= 90 and max(map(abs, east)) <= 180
    whole = all(map(float.is_integer, sizes)) and all(map(float.is_integer, spans_ms))
    if not (on_earth and whole and any(total_ms / 1.6 <= each <= total_ms * 1.6 for each in elapsed_ms)):
        return None
    check_not_negative(sizes, lines, "size")
    check_not_negative(spans_ms, lines, "duration")
    rates = (8000 * size / span_ms if span_ms else 0.0 for size, span_ms in zip(sizes, spans_ms, strict=True))
    reading = Reading("6", "ms", "5", "bytes in that time")
    return trace_of("4g-log" if in_ms else "hsdpa-log", (span / 1000 for span in spans_ms), rates, reading)


def _times_and_rates(sheet: Sheet, time_at: int, rate_at: int, hints: Hints) -> Trace:
    """As in Pensieve's format, a row's rate covers the interval that ends at it."""
    clock = clock_of(sheet, time_at, _NAMELESS, f"column {time_at + 1}", hints)
    rate = RateColumn(sheet, rate_at, _NAMELESS, f"column {rate_at + 1}", hints)
    lines, (values, rates) = sheet.read([clock.read, rate.read])
    check_not_negative(rates, lines, "rate")
    notes, unit = [], rate.unit_name
    if isinstance(clock, NumberClock) and hints.time in (None, _MS):
        kbps = [each / _KBIT.size for each in rates] if hints.rate == _KBIT else () if rate.has_unit else rates
        if _is_oboe(values, kbps):
            return _oboe(gaps_between(values, lines), kbps)
    if not rate.has_unit:
        gap = usual(gaps_between(values, lines)) if isinstance(clock, NumberClock) else 0
        in_ms = gap > USUAL_GAP_S[1] and not hints.time
        high = usual(rates) > _USUAL_MBPS or max(rates) > _MAX_MBPS
        if high or in_ms or hints.time not in (None, Unit("s", 1.0)) or not isinstance(clock, NumberClock):
            time = hints.time.name if hints.time else "ms" if in_ms else "s"
            raise InputError(
                f"it does not say its units, and times that rise by {gap:g} with rates of {usual(rates):g} may not be "
                f"Pensieve's seconds and Mbit/s; {say_units(time + (',kbit' if high else ',Mbit'))}"
            )
        rates, unit = array("d", (each * _MBIT.size for each in rates)), _MBIT.name
        notes.append("It states no units, and is taken for Pensieve's format: seconds and Mbit/s.")
    times = clock.times(values, lines)
    notes += ["The times state no unit, and are taken for seconds."] if times.assumed and not notes else []
    name = "pensieve" if (times.unit, unit) == ("s", _MBIT.name) else "columns"
    return trace_of(
        name, times.gaps_s, rates[1:], Reading(str(time_at + 1), times.unit, str(rate_at + 1), unit, " ".join(notes))
    )


def _is_oboe(times_ms: Sequence[float], kbps: Sequence[float]) -> bool:
    """Akhtar et al.: two rows for each download, its start and its end, with its rate to many decimals."""
    if len(kbps) < 4 or len(kbps) % 2 or list(kbps[::2]) != list(kbps[1::2]) or len(set(kbps)) < 0.4 * len(kbps):
        return False
    gaps_ms = [after - before for before, after in pairwise(times_ms)]
    measured = sum(not each.is_integer() for each in kbps) > len(kbps) / 2 and len(set(gaps_ms)) > len(gaps_ms) / 3
    whole = all(map(float.is_integer, times_ms)) and times_ms[0] < 1e6
    return measured and whole and 50 <= usual(gaps_ms[::2]) <= 60_000 and 50 <= usual(kbps) <= 100_000


def _oboe(gaps_ms: list[float], kbps: Sequence[float]) -> Trace:
    note = "Between two downloads, the rate is the mean of theirs."
    rates_bps = (500 * (before + after) for before, after in pairwise(kbps))
    return trace_of("oboe", (gap / 1000 for gap in gaps_ms), rates_bps, Reading("1", "ms", "2", _KBIT.name, note))


def _rates_alone(sheet: Sheet, at: int, hints: Hints) -> Trace:
    rate = RateColumn(sheet, at, _NAMELESS, f"column {at + 1}", hints)
    if hints.rate == PACKETS or not rate.has_unit:
        return _mahimahi(sheet, at, hints.rate == PACKETS)
    # Mei et al. kept only the last two words of each of iperf's lines, which came once a second.
    nyu = not (hints.step_s or hints.time) and all(re.fullmatch(r"[KMG]?bits/sec", row[-1]) for row in sheet.sample)
    step_s = 1.0 if nyu else row_length_s(hints, sheet, "it has rates, but no times")
    lines, (rates,) = sheet.read([rate.read])
    check_not_negative(rates, lines, "rate")
    note = "It has no times. Each row is taken to last 1 s, as in the NYU-METS data set." if nyu else ""
    reading = Reading("none", f"{step_s:g} s a row", str(at + 1), rate.unit_name, note)
    return trace_of("nyu-mets" if nyu else "columns", [step_s] * len(rates), rates, reading)


def _mahimahi(sheet: Sheet, at: int, surely: bool) -> Trace:
    """Each row is a chance to send one packet. They are counted in bins, as tc cannot follow single packets."""
    as_rates = f"if they are rates, to say how long each lasts, {say_units('1s,kbit')}"
    if any("." in cell for cell in sheet.cells(at)):
        raise InputError(f"it has one column, and not of whole milliseconds as a Mahimahi trace has; {as_rates}")
    lines, (times_ms,) = sheet.read([sheet.numbers(at)])
    previous = 0.0
    for line, time_ms in zip(lines, times_ms, strict=True):
        if time_ms < previous or not time_ms.is_integer():
            raise InputError(f"line {line}: one column is a Mahimahi trace, of whole milliseconds in order; {as_rates}")
        previous = time_ms
    if previous > MAX_DURATION_S * 1000:
        raise TooLong
    if not previous:
        raise InputError("a Mahimahi trace must last 1 ms at least")
    if not surely and (mean_bps := 1000 * _MAHIMAHI_BITS * len(times_ms) / previous) < _MAHIMAHI_LEAST_BPS:
        raise InputError(
            f"as a Mahimahi trace, its one column would carry only {mean_bps:.0f} bit/s. If it is one, its units are "
            f"ms,packets; {as_rates}"
        )
    bins = max(int(previous) // MAHIMAHI_BIN_MS, 1)
    counts = array("l", [0]) * bins
    for time_ms in times_ms:
        counts[min(max(int(time_ms) - 1, 0) // MAHIMAHI_BIN_MS, bins - 1)] += 1
    spans_s = array("d", [MAHIMAHI_BIN_MS / 1000]) * bins
    spans_s[-1] = (previous - MAHIMAHI_BIN_MS * (bins - 1)) / 1000
    rates = array("d", (count * _MAHIMAHI_BITS / span for count, span in zip(counts, spans_s, strict=True)))
    reading = Reading(str(at + 1), "ms", "none", "1,500 bytes a row")
    return Trace("mahimahi", array("d", (round(end, 3) for end in accumulate(spans_s))), rates, reading=reading)
