"""Any program as the player, as a node of a run (`python -m players.others.command`).

Such a program tells us nothing of its playback, so start-up and stalls are those of our own buffer model, fed with
the times at which its video segments arrived.
"""

import asyncio
import sys

from dashcore import events
from dashcore.errors import RunError
from dashcore.net.client import HttpClient
from dashcore.net.process import NodeProcess, run_process
from dashcore.net.server import HttpServer
from dashcore.units import parse_span
from players.others.tap import Tap, TappedSegment
from players.session.buffer import Buffer
from players.session.player import PlayerSettings


class _ModelledPlayback:
    """Logs the start-up and the stalls that our own buffer would have had."""

    def __init__(self, startup: str, log: events.Log) -> None:
        self._startup = parse_span(startup)
        self._log = log
        self._buffer = Buffer()
        self._segment_count = 0

    def on_segment(self, segment: TappedSegment) -> None:
        event = segment.event
        if event.kind == "video" and segment.is_new:
            self._segment_count += 1
            stall_s = self._buffer.add(event.time_s, event.duration_s)
            if stall_s:
                self._log(events.StallEnded(event.time_s, stall_s))
        level_s = self._buffer.level_s(event.time_s)
        self._log(event._replace(buffer_s=level_s))
        buffered = self._segment_count if self._startup.in_segments else level_s
        if buffered >= self._startup.value:
            self._start(event.time_s)

    def _start(self, now_s: float) -> None:
        if not self._buffer.started:
            self._buffer.start(now_s)
            self._log(events.PlaybackStarted(now_s))

    def finish(self, now_s: float) -> None:
        """Ends the session. A title that is shorter than the start-up level starts to play here."""
        self._start(now_s)
        self._log(events.SessionEnded(now_s, self._buffer.level_s(now_s)))


def _with_url(words: list[str], url: str) -> list[str]:
    """Returns the command with the URL in place of {url}, or else at its end."""
    if any("{url}" in word for word in words):
        return [word.replace("{url}", url) for word in words]
    return [*words, url]


async def _work(node: NodeProcess) -> None:
    settings = PlayerSettings(**node.settings["player"])
    words: list[str] = node.settings["command"]
    clock = node.clock
    playback = _ModelledPlayback(settings.startup, node.log)
    tap = Tap(
        url=settings.url,
        clock=clock,
        fetcher=HttpClient(clock, in_pieces=True),
        log=node.log,
        arrived=playback.on_segment,
    )
    site = await HttpServer(tap).listen("127.0.0.1", 0)
    command = _with_url(words, site + tap.target)

    await node.start()
    await asyncio.sleep(settings.start_s - clock.now())
    node.log(events.SessionStarted(clock.now(), node.settings["address"]))
    process = await asyncio.create_subprocess_exec(*command, stdin=asyncio.subprocess.DEVNULL, stdout=sys.stderr)
    status = await process.wait()
    if status:
        raise RunError(f"{words[0]} ended with status {status}")
    tap.require_video(words[0])
    playback.finish(clock.now())


if __name__ == "__main__":
    run_process(_work)
