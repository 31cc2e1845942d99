"""Reads a trace in the JSON format of the Sabre simulator: a list of periods, each with a duration and a rate.

Sabre adds a period's latency once to each request. So it stands for a round trip, and a link's delay is half of it.
"""

from dataclasses import replace
from typing import Any

from dashcore.json_text import json_number
from topologies.rates import Reading, RecordedDelay, Trace
from topologies.traces.link_columns import describes_link, left_out_note, recorded_delay
from topologies.traces.steps import make_trace

_LATENCY = "latency_ms"


def sabre_trace(periods: list[dict[str, Any]]) -> Trace:
    def column(key: str) -> list[float]:
        return [json_number(period.get(key), f"{key} of entry {number}") for number, period in enumerate(periods, 1)]

    durations_s = [1e-3 * duration_ms for duration_ms in column("duration_ms")]
    rates_bps = [1e3 * rate_kbps for rate_kbps in column("bandwidth_kbps")]
    delay = _delay(periods)
    keys = dict.fromkeys(key for period in periods for key in period)
    if delay:
        del keys[_LATENCY]
    reading = Reading(
        time_column="duration_ms",
        time_unit="ms",
        rate_column="bandwidth_kbps",
        rate_unit="kbit/s",
        note=left_out_note(list(filter(describes_link, keys))),
    )
    return replace(make_trace("sabre", durations_s, rates_bps, reading), delay=delay)


def _delay(periods: list[dict[str, Any]]) -> RecordedDelay | None:
    """Returns the link's delay, if every period has the same latency."""
    latencies_s = set()
    for period in periods:
        latency_ms = period.get(_LATENCY)
        if not isinstance(latency_ms, int | float) or not 0 <= latency_ms < 1e9:
            return None
        latencies_s.add(latency_ms / 1000)
    return recorded_delay(_LATENCY, latencies_s, is_round_trip=True)
