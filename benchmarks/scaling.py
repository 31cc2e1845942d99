"""Measures the time and memory to read a trace or a manifest of the usual size, and one ten times as large."""

import json
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

from benchmarks.report import Check, Report, print_and_exit
from dashcore.manifest import parse_manifest
from topologies.traces import parse_trace

MAX_RATIO = 13
"""Ten, and room for noise."""

Read = Callable[[], object]
"""Parses one text, which has been made beforehand."""


def _csv_trace(scale: int) -> Read:
    return partial(parse_trace, "".join(f"{second} {second % 7}.5\n" for second in range(2000 * scale)))


def _sabre_trace(scale: int) -> Read:
    return partial(parse_trace, json.dumps([{"duration_ms": 9, "bandwidth_kbps": 9}] * 2000 * scale))


def _mahimahi_trace(scale: int) -> Read:
    return partial(parse_trace, "\n".join(map(str, range(50_000 * scale))))


def _manifest(addressing: str) -> Read:
    rungs = "".join(f'<Representation bandwidth="{rate}">{addressing}</Representation>' for rate in range(1, 11))
    text = f'<MPD><Period><AdaptationSet mimeType="video/mp4">{rungs}</AdaptationSet></Period></MPD>'
    return partial(parse_manifest, text.encode(), "http://origin/m.mpd")


def _segment_lists(scale: int) -> Read:
    urls = "".join(f'<SegmentURL media="{number}.m4s"/>' for number in range(300 * scale))
    return _manifest(f'<SegmentList duration="2">{urls}</SegmentList>')


def _timelines(scale: int) -> Read:
    steps = "".join(f'<S d="{2 + number % 2}"/>' for number in range(300 * scale))
    return _manifest(f'<SegmentTemplate media="$Time$"><SegmentTimeline>{steps}</SegmentTimeline></SegmentTemplate>')


CASES = {
    "CSV trace": _csv_trace,
    "Sabre trace": _sabre_trace,
    "Mahimahi trace": _mahimahi_trace,
    "segment lists": _segment_lists,
    "timelines": _timelines,
}


def _cost(read: Read) -> tuple[float, int]:
    """Returns the seconds, and the peak bytes of Python's objects. The XML tree is not counted."""
    tracemalloc.start()
    read()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(timeit.repeat(read, number=1, repeat=5)), peak_bytes


def measure() -> Report[Check]:
    checks = []
    for name, prepare in CASES.items():
        large_s, large_bytes = _cost(prepare(10))
        usual_s, usual_bytes = _cost(prepare(1))
        time_ratio = large_s / usual_s
        memory_ratio = large_bytes / usual_bytes
        measured = f"{time_ratio:.1f} times the time, {memory_ratio:.1f} times the memory"
        checks.append(Check(name, measured, max(time_ratio, memory_ratio) <= MAX_RATIO))
    return Report(checks)


if __name__ == "__main__":
    print_and_exit(measure())
