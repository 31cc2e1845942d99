"""1,000 sessions for a minute, with the origin restarted halfway. Every byte is checked, and the cache's memory."""

import asyncio
import contextlib
import re
import resource
import time
import zlib
from collections import Counter
from pathlib import Path
from random import Random

from benchmarks.measuring import finish, judge, server, workspace
from dashcore.net.daemon import free_port
from origin.titles.title import ladder_title

SESSIONS, SECONDS, CAPACITY_MB, MARGIN_MB = 1000, 60, 64, 64
BOUND_MB = CAPACITY_MB + MARGIN_MB + 150 + 0.5 * SESSIONS
"""As docs/proxy.md states it."""
TITLE = ladder_title([200_000, 400_000, 800_000, 1_600_000], 2, 600)

outcomes: Counter[str] = Counter()


async def watch(number: int, port: int, digests: dict[str, int], start: float) -> None:
    random = Random(number)
    await asyncio.sleep(random.uniform(0, 2))
    index, rate = random.randrange(250), random.choice(TITLE.bitrates_bps)
    while time.monotonic() < start + SECONDS:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            while time.monotonic() < start + SECONDS:
                index, rate = index + 1, random.choice([rate] * 9 + list(TITLE.bitrates_bps))
                path = f"/{rate}/{index}.m4s"
                writer.write(f'GET {path} HTTP/1.1\r\nCMCD-Session: sid="{number}"\r\n\r\n'.encode())
                head = (await reader.readuntil(b"\r\n\r\n")).decode()
                # One session in twenty reads slowly.
                await asyncio.sleep(0 if number % 20 else 5)
                body = await reader.readexactly(int(re.findall(r"content-length: (\d+)", head)[0]))
                status = head.split()[1]
                outcomes[status if status != "200" else "right" if zlib.crc32(body) == digests[path] else "wrong"] += 1
                outcomes["right in the last 20 s"] += status == "200" and time.monotonic() > start + SECONDS - 20
                await asyncio.sleep(2)
        except (asyncio.IncompleteReadError, ConnectionError):
            outcomes["broken"] += 1
        finally:
            writer.close()


async def main(folder: Path) -> float:
    TITLE.publish(folder / "title")
    random, digests = Random(0), {}
    for path in sorted(folder.glob("title/*/*.m4s")):
        body = random.randbytes(path.stat().st_size)
        path.write_bytes(body)
        digests[f"/{path.parent.name}/{path.name}"] = zlib.crc32(body)
    origin_port, origin = free_port("127.0.0.1", 0), contextlib.ExitStack()
    arguments = "cache", "--origin", f"http://127.0.0.1:{origin_port}", "--capacity", f"{CAPACITY_MB}MB"

    def start_origin() -> None:
        origin.enter_context(server("origin", "--video", folder / "title", port=origin_port))

    with origin, server(*arguments) as (url, pid):
        start_origin()
        port = int(url.rpartition(":")[2])
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET /manifest.mpd HTTP/1.0\r\n\r\n")
        await reader.read()
        start = time.monotonic()
        sessions = asyncio.gather(*(watch(number, port, digests, start) for number in range(SESSIONS)))
        await asyncio.sleep(SECONDS / 2)
        await asyncio.to_thread(origin.close)
        await asyncio.sleep(2)
        await asyncio.to_thread(start_origin)
        await sessions
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) * 1024 / 1e6


resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
with workspace() as work:
    peak_mb = asyncio.run(main(work))
judge(
    "no wrong byte",
    f"{outcomes['right']:,} segments right, {outcomes['wrong']} wrong",
    outcomes["right"] > 0 and not outcomes["wrong"],
)
judge(
    "service resumed",
    f"{outcomes['502']} errors while it was down",
    bool(outcomes["502"] and outcomes["right in the last 20 s"]),
)
judge(f"memory within {BOUND_MB:.0f} MB", f"{peak_mb:.0f} MB at the peak", peak_mb <= BOUND_MB)
finish()
