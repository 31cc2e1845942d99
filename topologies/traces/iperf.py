"""Reads what iperf3 writes, as JSON or as text, and the text of iperf 2. Parallel streams are taken together."""

import re
from dataclasses import dataclass, field
from typing import Any

from dashcore.errors import InputError
from dashcore.json_text import json_number, parse_json
from topologies.rates import Reading, Trace
from topologies.traces.link_columns import describes_link, left_out_note
from topologies.traces.steps import make_trace

_NUMBER = r"\d+(?:[.,]\d+)?"
LINE = re.compile(
    rf"\[ *(?P<stream>\*?\d+|SUM)(?:-\d+)?\] ?(?:\[(?P<role>[TR]X-[CS])\])?\s+"
    rf"(?P<start>{_NUMBER}) ?- *(?P<end>{_NUMBER})\s+sec\s+"
    rf"{_NUMBER} [KMGT]?Bytes\s+(?P<rate>{_NUMBER}) (?P<prefix>[KMGT]?)(?P<base>bits|Bytes)/sec(?P<rest>.*)"
)
"""One interval of one stream, like "[  5]   0.00-1.00   sec  1.00 MBytes  8.39 Mbits/sec"."""
_MEASURE_IN_HEADER = re.compile(r"\b(?:Jitter|Lost|Latency|RTT)\b")
_POWER_OF_PREFIX = {"": 0, "K": 1, "M": 2, "G": 3, "T": 4}
_CLIENT_TO_SERVER_ROLES = ("TX-C", "RX-S")

_UDP_SENDER = "it is the sender's log of a UDP test, which shows what was offered; use the receiver's log"
_NO_INTERVALS = "iperf reported no interval in it; run iperf with -i 1"
_SEVERAL_TESTS = "it holds several iperf tests; keep one"
_UPLINK = "The test ran from iperf's client to its server; -R measures the other way."


def _object_at(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """Returns the JSON object under a key, or an empty one if something else is there."""
    value = parent.get(key)
    return value if isinstance(value, dict) else {}


def _note(is_uplink: bool, measures: list[str]) -> str:
    """Returns the note on a test's direction, and on what else iperf measured of the link."""
    left_out = left_out_note([name for name in dict.fromkeys(measures) if describes_link(name)])
    if is_uplink:
        return f"{_UPLINK} {left_out}".strip()
    return left_out


def iperf_json_stream(text: str) -> Trace:
    """Reads the output of iperf3 --json-stream, which has one event on each line."""
    test: dict[str, Any] = {}
    intervals = []
    for line in filter(str.strip, text.splitlines()):
        event = parse_json(line)
        if not isinstance(event, dict):
            continue
        test[str(event.get("event"))] = event.get("data")
        if event.get("event") == "interval":
            intervals.append(event.get("data"))
    test["intervals"] = intervals
    return iperf_json(test)


def iperf_json(test: dict[str, Any]) -> Trace:
    """Reads the parsed output of iperf3 --json."""
    intervals = test.get("intervals")
    if not intervals or not isinstance(intervals, list) or not all(isinstance(each, dict) for each in intervals):
        if "error" in test:
            raise InputError(f"iperf3 failed: {str(test['error'])[:200]}")
        raise InputError(_NO_INTERVALS)
    settings = _object_at(_object_at(test, "start"), "test_start")
    # In a test of both ways at once, the reverse one runs from the server to the client.
    key = "sum_bidir_reverse" if "sum_bidir_reverse" in intervals[0] else "sum"
    sums = [_object_at(interval, key) for interval in intervals]
    if settings.get("protocol") == "UDP" and "jitter_ms" not in sums[0]:
        raise InputError(_UDP_SENDER)
    kept = [(number, each) for number, each in enumerate(sums, 1) if not each.get("omitted")]

    def column(name: str) -> list[float]:
        return [json_number(each.get(name), f"{key}.{name} of interval {number}") for number, each in kept]

    is_uplink = key == "sum" and settings.get("reverse") == 0
    measures = list(sums[0])
    streams = intervals[0].get("streams")
    if isinstance(streams, list) and streams and isinstance(streams[0], dict):
        measures += streams[0]
    reading = Reading(
        time_column=f"{key}.seconds",
        time_unit="s",
        rate_column=f"{key}.bits_per_second",
        rate_unit="bit/s",
        note=_note(is_uplink, measures),
    )
    return make_trace("iperf", column("seconds"), column("bits_per_second"), reading)


@dataclass
class _Stream:
    """The intervals of one stream of a text log, so far."""

    end_s: float
    durations_s: list[float] = field(default_factory=list)
    rates_bps: list[float] = field(default_factory=list)

    def add(self, start_s: float, end_s: float, rate_bps: float) -> None:
        # iperf 2 does not mark its summary, which shows only by covering about all the intervals before it.
        if start_s < self.end_s / 2 and end_s > 0.9 * self.end_s and len(self.rates_bps) > 1:
            return
        if start_s < self.end_s - 0.1:
            raise InputError(_SEVERAL_TESTS)
        self.durations_s.append(end_s - self.end_s)
        self.rates_bps.append(rate_bps)
        self.end_s = end_s


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _rate_bps(line: re.Match[str]) -> float:
    """Returns a line's rate. iperf counts bits in thousands, and bytes in 1,024s."""
    power = _POWER_OF_PREFIX[line["prefix"]]
    unit_bps: int = 1000**power if line["base"] == "bits" else 8 * 1024**power
    return _number(line["rate"]) * unit_bps


def iperf_text(text: str) -> Trace:
    """Reads the text that iperf3 or iperf 2 prints."""
    if "Total Datagrams" in text and "Jitter" not in text.partition("Total Datagrams")[0]:
        raise InputError(_UDP_SENDER)
    streams: dict[str, _Stream] = {}
    # With --get-server-output, the same test follows as the server saw it.
    for line in LINE.finditer(text.partition("Server output:")[0]):
        if re.search(r"sender|receiver|omitted", line["rest"]) or line["role"] in _CLIENT_TO_SERVER_ROLES:
            continue
        start_s = _number(line["start"])
        stream = streams.setdefault(line["stream"], _Stream(end_s=start_s))
        stream.add(start_s, _number(line["end"]), _rate_bps(line))
    if not streams:
        raise InputError(_NO_INTERVALS)
    if "SUM" in streams:
        total = streams["SUM"]
    elif len(streams) == 1:
        (total,) = streams.values()
    else:
        raise InputError(_SEVERAL_TESTS)
    is_uplink = "Connecting to host" in text and not re.search(r"Reverse mode|RX-C", text)
    reading = Reading(
        time_column="Interval",
        time_unit="s",
        rate_column="Bitrate",
        rate_unit="as each row says",
        note=_note(is_uplink, _MEASURE_IN_HEADER.findall(text)),
    )
    return make_trace("iperf", total.durations_s, total.rates_bps, reading)
