"""Runs 1,000 sessions for a minute, and restarts the origin halfway. It checks every byte, and the cache's memory."""

import asyncio
import contextlib
import re
import resource
import time
import zlib
from collections import Counter
from pathlib import Path
from random import Random

import pandas as pd

from benchmarks.measuring import server, workspace
from benchmarks.report import Check, Report, print_and_exit
from dashcore.net.daemon import free_port
from origin.titles.title import ladder_title

SESSIONS = 1000
SECONDS = 60
CAPACITY_MB = 64
MARGIN_MB = 64
BOUND_MB = CAPACITY_MB + MARGIN_MB + 150 + 0.5 * SESSIONS
"""As docs/proxy.md states it."""
OUTCOMES = "how the requests ended, and the peak of memory"
TITLE = ladder_title([200_000, 400_000, 800_000, 1_600_000], 2, 600)


class _Viewers:
    """The sessions, and a count of how their requests ended."""

    def __init__(self, port: int, checksums: dict[str, int]) -> None:
        self._port = port
        self._checksums = checksums
        self._end_s = time.monotonic() + SECONDS
        self.outcomes: Counter[str] = Counter()

    async def watch(self, session: int) -> None:
        """Asks for a segment every two seconds until the end, and connects again if the connection breaks."""
        random = Random(session)
        await asyncio.sleep(random.uniform(0, 2))
        segment = random.randrange(250)
        rate = random.choice(TITLE.bitrates_bps)
        while time.monotonic() < self._end_s:
            reader, writer = await asyncio.open_connection("127.0.0.1", self._port)
            try:
                while time.monotonic() < self._end_s:
                    segment += 1
                    # It mostly stays on its rung.
                    rate = random.choice([rate] * 9 + list(TITLE.bitrates_bps))
                    await self._fetch(session, f"/{rate}/{segment}.m4s", reader, writer)
                    await asyncio.sleep(2)
            except (asyncio.IncompleteReadError, ConnectionError):
                self.outcomes["broken"] += 1
            finally:
                writer.close()

    async def _fetch(self, session: int, path: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(f'GET {path} HTTP/1.1\r\nCMCD-Session: sid="{session}"\r\n\r\n'.encode())
        head = (await reader.readuntil(b"\r\n\r\n")).decode()
        # One session in twenty reads slowly.
        await asyncio.sleep(0 if session % 20 else 5)
        body = await reader.readexactly(int(re.findall(r"content-length: (\d+)", head)[0]))
        status = head.split()[1]
        if status != "200":
            self.outcomes[status] += 1
            return
        self.outcomes["right" if zlib.crc32(body) == self._checksums[path] else "wrong"] += 1
        if time.monotonic() > self._end_s - 20:
            self.outcomes["served in the last 20 s"] += 1


def _publish_random_title(folder: Path) -> dict[str, int]:
    """Writes the title with random bodies, and returns each segment's checksum by its path."""
    TITLE.publish(folder)
    random = Random(0)
    checksums = {}
    for path in sorted(folder.glob("*/*.m4s")):
        body = random.randbytes(path.stat().st_size)
        path.write_bytes(body)
        checksums[f"/{path.parent.name}/{path.name}"] = zlib.crc32(body)
    return checksums


async def _soak(title: Path) -> tuple[Counter[str], float]:
    """Returns how the requests ended, and the cache's peak memory in MB."""
    checksums = _publish_random_title(title)
    origin_port = free_port("127.0.0.1", 0)
    origin = contextlib.ExitStack()
    cache_options = ["--origin", f"http://127.0.0.1:{origin_port}", "--capacity", f"{CAPACITY_MB}MB"]

    def start_origin() -> None:
        origin.enter_context(server("origin", "--video", title, port=origin_port))

    with origin, server("cache", *cache_options) as cache:
        start_origin()
        port = int(cache.url.rpartition(":")[2])
        # The cache learns the title from its manifest.
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /manifest.mpd HTTP/1.0\r\n\r\n")
        await reader.read()
        viewers = _Viewers(port, checksums)
        sessions = asyncio.gather(*map(viewers.watch, range(SESSIONS)))
        await asyncio.sleep(SECONDS / 2)
        await asyncio.to_thread(origin.close)
        await asyncio.sleep(2)
        await asyncio.to_thread(start_origin)
        await sessions
        peak_kib = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{cache.pid}/status").read_text())[0])
    return viewers.outcomes, peak_kib * 1024 / 1e6


def measure() -> Report[Check]:
    _, max_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max_files, max_files))
    with workspace() as folder:
        outcomes, peak_mb = asyncio.run(_soak(folder / "title"))
    all_right = outcomes["right"] > 0 and outcomes["wrong"] == 0
    resumed = outcomes["502"] > 0 and outcomes["served in the last 20 s"] > 0
    checks = [
        Check("no wrong byte", f"{outcomes['right']:,} segments right, {outcomes['wrong']} wrong", all_right),
        Check("service resumed", f"{outcomes['502']} errors while it was down", resumed),
        Check(f"memory within {BOUND_MB:.0f} MB", f"{peak_mb:.0f} MB at the peak", peak_mb <= BOUND_MB),
    ]
    found = {
        "sessions": SESSIONS,
        "capacity_mb": CAPACITY_MB,
        "right": outcomes["right"],
        "wrong": outcomes["wrong"],
        "errors": outcomes["502"],
        "resumed": resumed,
        "peak_mb": peak_mb,
    }
    return Report(checks, {OUTCOMES: pd.DataFrame([found])})


if __name__ == "__main__":
    print_and_exit(measure())
