"""Live streams: what the cache adds to a chunk, and the memory of a simulated day."""

import argparse
import http.client
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

from benchmarks.measuring import finish, judge, server
from dashcore import events
from dashcore.mp4_boxes import Sample, TrackInfo
from players.session.live.chunks import ChunkReader
from testbed.backends.sim.world import World
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.sweep import Run, expand

JOINERS, SEGMENTS = 20, range(5, 13)
MAX_GROWTH_MB = 2
DAY = {"ladder": ["200kbit", "600kbit", "1Mbit"], "segment": "4s", "duration": "24h", "live": True}


def chunk_times_s(site: str) -> dict[tuple[int, float], float]:
    """When each chunk of the top rung was whole, by its segment and its end in that."""
    connection, times_s = http.client.HTTPConnection(urlsplit(site).netloc, timeout=10), {}
    connection.request("GET", "/manifest.mpd")
    connection.getresponse().read()
    for number in SEGMENTS:
        while True:
            connection.request("GET", f"/track19/{number}.m4s")
            if (response := connection.getresponse()).status == 200:
                break
            response.read()
            time.sleep(0.02)
        reader = ChunkReader(TrackInfo(10**6, Sample()))
        while data := response.read1():
            reader.feed(data, 0)
            times_s.setdefault((number, reader.playable_s), time.monotonic())
    return times_s


def chunks() -> None:
    with server("origin", "--video", "bbb-2s", "--live", "--chunk", "250ms") as (manifest, _):
        origin = manifest.rpartition("/")[0]
        with server("cache", "--origin", origin) as (cache, _), ThreadPoolExecutor(1 + JOINERS) as pool:
            direct, *cached = pool.map(chunk_times_s, [origin, *[cache] * JOINERS])
    # The first segment was under way before anyone asked, and the first chunk of each is found by polling.
    later = [chunk for chunk in direct if chunk[0] > SEGMENTS[0] and chunk[1] > 0.25]
    added_ms = sorted(1e3 * (each[chunk] - direct[chunk]) for each in cached for chunk in later if chunk in each)
    figure = f"median {statistics.median(added_ms):.1f} ms, at most {added_ms[-1]:.1f} ms, of {len(added_ms)}"
    judge(f"under 20 ms added to a chunk, with {JOINERS} viewers", figure, added_ms[-1] < 20)


def day() -> None:
    for name, more in ("DASH in chunks", {"chunk": "2s"}), ("HLS", {"format": "hls"}):
        (point,) = expand({"name": "day", "video": DAY | more}, Path(), {})
        used_mb: dict[int, float] = {}

        def note(host: str, event: events.Event, used_mb: dict[int, float] = used_mb) -> None:
            if isinstance(event, events.SegmentReceived) and event.segment % 900 == 0:
                used_mb[event.segment // 900] = int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6

        World(deploy(Run(point, 1)), note).run()
        growth_mb = used_mb[24] - used_mb[2]
        judge(
            f"a day of {name} in constant memory",
            f"{growth_mb:+.1f} MB from hour 2 to hour 24",
            growth_mb < MAX_GROWTH_MB,
        )


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("what", choices=["chunks", "day"])
{"chunks": chunks, "day": day}[parser.parse_args().what]()
finish()
