"""Time and memory to read a trace or a manifest of the usual size, and one ten times as large."""

import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial

from benchmarks.measuring import finish, judge
from dashcore.manifest import parse_manifest
from topologies.traces import parse_trace

LIMIT = 13
"""Ten, and room for noise."""


def manifest(addressing: str) -> Callable[[], object]:
    rungs = "".join(f'<Representation bandwidth="{rate}">{addressing}</Representation>' for rate in range(1, 11))
    text = f'<MPD><Period><AdaptationSet mimeType="video/mp4">{rungs}</AdaptationSet></Period></MPD>'
    return partial(parse_manifest, text.encode(), "http://origin/m.mpd")


def listed(count: int) -> str:
    return (
        '<SegmentList duration="2">'
        + "".join(f'<SegmentURL media="{n}.m4s"/>' for n in range(count))
        + "</SegmentList>"
    )


def timeline(count: int) -> str:
    steps = "".join(f'<S d="{2 + n % 2}"/>' for n in range(count))
    return f'<SegmentTemplate media="$Time$"><SegmentTimeline>{steps}</SegmentTimeline></SegmentTemplate>'


CASES: dict[str, Callable[[int], Callable[[], object]]] = {
    "CSV trace": lambda k: partial(parse_trace, "".join(f"{n} {n % 7}.5\n" for n in range(2000 * k))),
    "Sabre trace": lambda k: partial(
        parse_trace, str([{"duration_ms": 9, "bandwidth_kbps": 9}] * 2000 * k).replace("'", '"')
    ),
    "Mahimahi trace": lambda k: partial(parse_trace, "\n".join(map(str, range(50_000 * k)))),
    "segment lists": lambda k: manifest(listed(300 * k)),
    "timelines": lambda k: manifest(timeline(300 * k)),
}


def cost(read: Callable[[], object]) -> tuple[float, int]:
    """Memory is that of Python's objects; the XML tree is not counted."""
    tracemalloc.start()
    read()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(timeit.repeat(read, number=1, repeat=5)), peak_bytes


for name, make in CASES.items():
    ratios = [large / usual for large, usual in zip(cost(make(10)), cost(make(1)), strict=True)]
    judge(name, f"{ratios[0]:.1f} times the time, {ratios[1]:.1f} times the memory", max(ratios) <= LIMIT)
finish()
