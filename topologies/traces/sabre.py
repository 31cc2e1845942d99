"""Reads a trace in the JSON format of the Sabre simulator: a list of periods, each with a duration and a rate."""

from typing import Any

from dashcore.json_text import json_number
from topologies.rates import Reading, Trace
from topologies.traces.steps import make_trace

_READING = Reading(time_column="duration_ms", time_unit="ms", rate_column="bandwidth_kbps", rate_unit="kbit/s")


def sabre_trace(periods: list[dict[str, Any]]) -> Trace:
    def column(key: str) -> list[float]:
        return [json_number(period.get(key), f"{key} of entry {number}") for number, period in enumerate(periods, 1)]

    durations_s = [1e-3 * duration_ms for duration_ms in column("duration_ms")]
    rates_bps = [1e3 * rate_kbps for rate_kbps in column("bandwidth_kbps")]
    return make_trace("sabre", durations_s, rates_bps, _READING)
