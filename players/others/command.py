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
from players.others.tap import Arrival, Tap
from players.session.buffer import Buffer
from players.session.player import PlayerSettings


async def _work(node: NodeProcess) -> None:
    settings, clock = PlayerSettings(**node.settings["player"]), node.clock
    buffer, (startup, in_segments), segments = Buffer(), parse_span(settings.startup), 0

    def start_playback(now_s: float) -> None:
        buffer.start(now_s)
        node.log(events.PlaybackStarted(now_s))

    def arrived(arrival: Arrival) -> None:
        nonlocal segments
        event = arrival.event
        if event.kind == "video" and arrival.is_new:
            segments += 1
            if stall_s := buffer.add(event.time_s, event.duration_s):
                node.log(events.StallEnded(event.time_s, stall_s))
        node.log(event._replace(buffer_s=buffer.level_s(event.time_s)))
        if not buffer.started and (segments if in_segments else buffer.level_s(event.time_s)) >= startup:
            start_playback(event.time_s)

    tap = Tap(settings.url, clock, HttpClient(clock, in_pieces=True), node.log, arrived)
    url = await HttpServer(tap).listen("127.0.0.1", 0) + tap.target
    words: list[str] = node.settings["command"]
    command = [word.replace("{url}", url) for word in words] + ([] if any("{url}" in word for word in words) else [url])
    await node.start()
    await asyncio.sleep(settings.start_s - clock.now())
    node.log(events.SessionStarted(clock.now(), node.settings["address"]))
    process = await asyncio.create_subprocess_exec(*command, stdin=asyncio.subprocess.DEVNULL, stdout=sys.stderr)
    if status := await process.wait():
        raise RunError(f"{words[0]} ended with status {status}")
    tap.require_video(words[0])
    if not buffer.started:
        start_playback(clock.now())
    node.log(events.SessionEnded(clock.now(), buffer.level_s(clock.now())))


if __name__ == "__main__":
    run_process(_work)
