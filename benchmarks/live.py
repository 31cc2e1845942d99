"""Measures live streams: the delay that the cache adds to a chunk, and the memory of a simulated day."""

import argparse
import http.client
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

import pandas as pd

from benchmarks.in_process import watch_segments
from benchmarks.measuring import server
from benchmarks.report import Check, Report, print_and_exit
from dashcore.events import SegmentReceived
from dashcore.mp4_boxes import MediaSample, TrackInfo
from players.session.live.chunks import ChunkReader

VIEWERS = 20
SEGMENTS = range(5, 13)
CHUNK_S = 0.25
MAX_GROWTH_MB = 2
DAY = {"ladder": ["200kbit", "600kbit", "1Mbit"], "segment": "4s", "duration": "24h", "live": True}
ADDED = "the delay that the cache adds to a chunk"
GROWTH = "the growth of memory from hour 2 to hour 24"
"""The headings of the reports' tables."""
_SEGMENTS_AN_HOUR = 900
_PAGE_BYTES = 4096


class Chunk(NamedTuple):
    """A chunk's place in the stream."""

    segment: int
    end_s: float
    """Counted from the start of its segment."""


def _poll(connection: http.client.HTTPConnection, path: str) -> http.client.HTTPResponse:
    """Asks for the path until it has been published."""
    while True:
        connection.request("GET", path)
        response = connection.getresponse()
        if response.status == 200:
            return response
        response.read()
        time.sleep(0.02)


def _chunk_times_s(site: str) -> dict[Chunk, float]:
    """Follows the top rung, and returns when each chunk was whole."""
    connection = http.client.HTTPConnection(urlsplit(site).netloc, timeout=10)
    connection.request("GET", "/manifest.mpd")
    connection.getresponse().read()
    times_s: dict[Chunk, float] = {}
    for number in SEGMENTS:
        response = _poll(connection, f"/track19/{number}.m4s")
        reader = ChunkReader(TrackInfo(10**6, MediaSample()))
        while data := response.read1():
            reader.feed(data, 0)
            times_s.setdefault(Chunk(number, reader.playable_s), time.monotonic())
        # read1 leaves a response of known length open, and the connection would then refuse the next one.
        response.close()
    return times_s


def chunks() -> Report[Check]:
    with server("origin", "--video", "bbb-2s", "--live", "--chunk", f"{1000 * CHUNK_S:g}ms") as origin:
        site = origin.url.rpartition("/")[0]
        with server("cache", "--origin", site) as cache, ThreadPoolExecutor(1 + VIEWERS) as pool:
            direct, *through_cache = pool.map(_chunk_times_s, [site] + [cache.url] * VIEWERS)
    # The first segment was under way before anyone asked, and the first chunk of each is found by polling.
    compared = [chunk for chunk in direct if chunk.segment > SEGMENTS[0] and chunk.end_s > CHUNK_S]
    added_ms = []
    for times_s in through_cache:
        added_ms += [1e3 * (times_s[chunk] - direct[chunk]) for chunk in compared if chunk in times_s]
    measured = f"median {statistics.median(added_ms):.1f} ms, at most {max(added_ms):.1f} ms, of {len(added_ms)}"
    check = Check(f"under 20 ms added to a chunk, with {VIEWERS} viewers", measured, max(added_ms) < 20)
    added = {
        "viewers": VIEWERS,
        "chunks": len(added_ms),
        "median_ms": statistics.median(added_ms),
        "max_ms": max(added_ms),
    }
    return Report([check], {ADDED: pd.DataFrame([added])})


def _memory_by_hour_mb(video: dict[str, Any]) -> dict[int, float]:
    used_mb = {}

    def note(event: SegmentReceived) -> None:
        hour, into_hour = divmod(event.segment, _SEGMENTS_AN_HOUR)
        if into_hour == 0:
            resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
            used_mb[hour] = resident_pages * _PAGE_BYTES / 1e6

    # A store that is still filling would look like a leak. This one is full within the first hour.
    watch_segments({"name": "day", "video": video, "cache": {"capacity": "100MB"}}, note)
    return used_mb


def day() -> Report[Check]:
    checks = []
    rows = []
    for name, keys in ("DASH in chunks", {"chunk": "2s"}), ("HLS", {"format": "hls"}):
        used_mb = _memory_by_hour_mb(DAY | keys)
        growth_mb = used_mb[24] - used_mb[2]
        measured = f"{growth_mb:+.1f} MB from hour 2 to hour 24"
        checks.append(Check(f"a day of {name} in constant memory", measured, growth_mb < MAX_GROWTH_MB))
        rows.append({"stream": name, "growth_mb": growth_mb})
    return Report(checks, {GROWTH: pd.DataFrame(rows)})


def main() -> None:
    parts = {"chunks": chunks, "day": day}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=list(parts))
    measure = parts[parser.parse_args().what]
    print_and_exit(measure())


if __name__ == "__main__":
    main()
