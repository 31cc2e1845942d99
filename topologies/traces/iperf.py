"""What iperf3 writes, as JSON or as text, and the text of iperf 2. Parallel streams are taken together."""

import re
from collections import defaultdict
from typing import Any

from dashcore.errors import InputError
from dashcore.json_text import json_number
from topologies.rates import Reading, Trace
from topologies.traces.steps import trace_of

_N = r"\d+(?:[.,]\d+)?"
LINE = re.compile(
    rf"\[ *(?P<stream>\*?\d+|SUM)(?:-\d+)?\] ?(?:\[(?P<role>[TR]X-[CS])\])?\s+"
    rf"(?P<start>{_N}) ?- *(?P<end>{_N})\s+sec\s+"
    rf"{_N} [KMGT]?Bytes\s+(?P<rate>{_N}) (?P<prefix>[KMGT]?)(?P<base>bits|Bytes)/sec(?P<rest>.*)"
)
_UDP_SENDER = "it is the sender's log of a UDP test, which shows what was offered; use the receiver's log"
_NO_INTERVALS = "iperf reported no interval in it; run iperf with -i 1"
_UPLINK = "The test ran from iperf's client to its server; -R measures the other way."


def iperf_json(test: dict[str, Any]) -> Trace:
    intervals, start = test.get("intervals"), test.get("start")
    if not intervals or not isinstance(intervals, list) or not all(isinstance(each, dict) for each in intervals):
        raise InputError(f"iperf3 failed: {str(test['error'])[:200]}" if "error" in test else _NO_INTERVALS)
    settings = start.get("test_start") if isinstance(start, dict) else None
    settings = settings if isinstance(settings, dict) else {}
    # In a test of both ways at once, the reverse one runs from the server to the client.
    key = "sum_bidir_reverse" if "sum_bidir_reverse" in intervals[0] else "sum"
    sums: list[Any] = [each[key] if isinstance(each.get(key), dict) else {} for each in intervals]
    if settings.get("protocol") == "UDP" and "jitter_ms" not in sums[0]:
        raise InputError(_UDP_SENDER)
    kept = [(number, each) for number, each in enumerate(sums, 1) if not each.get("omitted")]

    def column(name: str) -> list[float]:
        return [json_number(each.get(name), f"{key}.{name} of interval {number}") for number, each in kept]

    note = _UPLINK if key == "sum" and settings.get("reverse") == 0 else ""
    reading = Reading(f"{key}.seconds", "s", f"{key}.bits_per_second", "bit/s", note)
    return trace_of("iperf", column("seconds"), column("bits_per_second"), reading)


def iperf_text(text: str) -> Trace:
    if "Total Datagrams" in text and "Jitter" not in text.partition("Total Datagrams")[0]:
        raise InputError(_UDP_SENDER)
    streams: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
    ends_s: dict[str, float] = {}
    # With --get-server-output, the same test follows as the server saw it.
    for line in LINE.finditer(text.partition("Server output:")[0]):
        if re.search(r"sender|receiver|omitted", line["rest"]) or line["role"] in ("TX-C", "RX-S"):
            continue
        start_s, end_s, rate = (float(line[key].replace(",", ".")) for key in ("start", "end", "rate"))
        before_s = ends_s.get(line["stream"], start_s)
        if start_s < before_s / 2 and end_s > 0.9 * before_s and len(streams[line["stream"]]) > 1:
            continue  # iperf 2 does not mark its summary.
        if start_s < before_s - 0.1:
            raise InputError("it holds several iperf tests; keep one")
        # iperf counts bits in thousands, and bytes in 1,024s.
        power = " KMGT".index(line["prefix"] or " ")
        rate_bps = rate * (1000**power if line["base"] == "bits" else 8 * 1024**power)
        streams[line["stream"]].append((end_s - before_s, rate_bps))
        ends_s[line["stream"]] = end_s
    if len(streams) > 1 and "SUM" not in streams:
        raise InputError("it holds several iperf tests; keep one")
    if not streams:
        raise InputError(_NO_INTERVALS)
    durations_s, rates_bps = zip(*(streams.get("SUM") or next(iter(streams.values()))), strict=True)
    note = _UPLINK if "Connecting to host" in text and not re.search(r"Reverse mode|RX-C", text) else ""
    return trace_of("iperf", durations_s, rates_bps, Reading("Interval", "s", "Bitrate", "as each row says", note))
