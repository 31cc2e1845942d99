"""Other people's caches in the place of ours, one a file. Each runs as a node (`python -m cache_node.stock.nginx`).

Each adds itself to Cache-Status, and writes a line in `access.log` for each fetch, in the form that `fetches` reads.
"""

import asyncio
from collections.abc import Iterator
from pathlib import Path

from dashcore import events
from dashcore.errors import RunError
from dashcore.net.process import NodeProcess

MARK = "/.testbed-clock"
"""The cache answers a request for it itself. That puts a known moment in the log, by which its own times are read."""
_PATIENCE_S = 30.0


async def mark(node: NodeProcess) -> float:
    """Returns the scenario time."""
    answer, connection = await asyncio.open_connection(node.settings["addresses"][-1], node.settings["port"])
    connection.write(f"GET {MARK} HTTP/1.0\r\nHost: cache\r\n\r\n".encode())
    await answer.read()
    connection.close()
    return node.clock.now()


async def logged_mark(node: NodeProcess, log: Path, tries: int = 1) -> float:
    """Also waits until the log has it, and so all that came before. A log that is only starting needs more `tries`."""

    def count() -> int:
        return log.read_bytes().count(MARK.encode()) if log.exists() else 0

    before = count()
    for _ in range(tries):
        marked_s = await mark(node)
        for _ in range(round(_PATIENCE_S / 0.05 / tries)):
            await asyncio.sleep(0.05)
            if count() > before:
                return marked_s
    raise RunError(f"the cache wrote nothing in its log for {_PATIENCE_S:g} s")


def fetches(lines: list[str], marked_s: float, speed: float, preludes: set[str]) -> Iterator[events.FetchEnded]:
    """`speed` is that of scenario time against the cache's clock.

    A line has a time, a size, a status and a path, and after tabs the request's Sec-Purpose and the Cache-Status from
    above. Where it is written when the response to the client ends, that stands for the end of the fetch.
    """
    rows = [[*head.split(" ", 3), *rest, "", ""][:6] for head, *rest in (line.split("\t") for line in lines)]
    marked = next(float(row[0]) for row in reversed(rows) if row[3] == MARK)
    for number, (logged, size, status, path, purpose, above) in enumerate(rows, 1):
        if size.isdigit() and path != MARK:
            time_s, early = max(marked_s + (float(logged) - marked) * speed, 0.0), purpose.startswith("prefetch")
            what = number, path, path not in preludes and status in ("200", "206"), early
            yield events.FetchEnded(time_s, time_s, *what, int(size), status == "200", above.strip("-"), early)


def report(node: NodeProcess, lines: list[str], marked_s: float, speed: float) -> None:
    for event in fetches(lines, marked_s, speed, set(node.settings["preludes"])):
        node.log(event)
