"""dash.js or hls.js in headless Chromium as the player, as a node of a run (`python -m players.others.browser`).

The tap serves the page and logs the segments. The page reports start-up, stalls and the buffer from the video element.
"""

import asyncio
import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from dashcore import events
from dashcore.errors import RunError
from dashcore.fetch import Request
from dashcore.http.dates import RUN_EPOCH_S
from dashcore.net import programs
from dashcore.net.client import HttpClient
from dashcore.net.process import NodeProcess, run_process
from dashcore.net.server import HttpServer
from players.others.tap import Arrival, Tap
from players.session.player import PlayerSettings

_START_S = 50.0
_FLAGS = [
    "--headless=new",
    "--disable-gpu",
    "--mute-audio",
    "--autoplay-policy=no-user-gesture-required",
    "--no-first-run",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
    # The page and its script are our own, and the run's network has no way out.
    "--no-sandbox",
]


class WebPlayer(NamedTuple):
    """A player in JavaScript, from npm."""

    name: str
    package: str
    file: str
    plays_hls: bool


WEB_PLAYERS = {
    "dashjs": WebPlayer("dash.js", "dashjs", "dash.all.min.js", plays_hls=False),
    "hlsjs": WebPlayer("hls.js", "hls.js", "hls.min.js", plays_hls=True),
}


def script_file(key: str) -> Path:
    (name, package, file, _), variable = WEB_PLAYERS[key], f"TESTBED_{key.upper()}"
    path = Path(os.environ.get(variable) or Path(sys.prefix, "share", file))
    if not path.is_file():
        raise RunError(
            f"{name} is not at {path}; 'sudo make setup' adds it, or set {variable} to the {file} "
            f"of the npm package {package}"
        )
    return path


class _Watch:
    """Turns the page's reports into events."""

    def __init__(self, node: NodeProcess, start_s: float) -> None:
        self.loaded, self.over = asyncio.Event(), asyncio.Event()
        self.failure = ""
        self._node, self._start_s = node, start_s
        self._started = self._playing = False
        self._stalled_s: float | None = None
        self._buffered_s = self._position_s = self._position_at_s = 0.0
        self._live: dict[str, Any] = {}
        """The page's latest report of a live stream."""
        self._playing_s = self._played_s = 0.0
        """Since the last video segment."""

    def report(self, request: Request) -> tuple[str, bytes]:
        told, now_s, log = json.loads(request.body), self._node.clock.now(), self._node.log
        if self._playing and self._live:
            self._playing_s += now_s - self._position_at_s
            self._played_s += (now_s - self._position_at_s) * self._live["rate"]
        self._position_s, self._position_at_s = told["position_s"], now_s
        if "buffer_s" in told:
            self._live = told | ({"latency_s": RUN_EPOCH_S + now_s - told["date_s"]} if told.get("date_s") else {})
        go = False
        if told["what"] == "loaded":
            self.loaded.set()
            go = self._node.meter is not None and now_s >= self._start_s
            if go:
                log(events.SessionStarted(now_s, self._node.settings["address"]))
        elif told["what"] == "playing":
            if not self._started:
                log(events.PlaybackStarted(now_s))
            elif self._stalled_s is not None:
                log(events.StallEnded(now_s, now_s - self._stalled_s))
            self._started, self._playing, self._stalled_s = True, True, None
        elif told["what"] == "waiting" and self._playing:
            self._playing, self._stalled_s = False, now_s
        elif told["what"] in ("ended", "error"):
            self.failure = told.get("message", "")
            self.over.set()
        return "application/json", json.dumps(go).encode()

    def arrived(self, arrival: Arrival) -> None:
        event = arrival.event
        if self._node.settings.get("live"):
            self._node.log(event._replace(buffer_s=self._live.get("buffer_s", 0.0)))
            if event.kind == "video":
                self._node.log(
                    events.LiveSegment(event.time_s, self._live.get("latency_s"), self._playing_s, self._played_s)
                )
                self._playing_s = self._played_s = 0.0
            return
        self._buffered_s += event.duration_s if event.kind == "video" and arrival.is_new else 0
        position_s = self._position_s + (event.time_s - self._position_at_s if self._playing else 0)
        self._node.log(event._replace(buffer_s=max(self._buffered_s - position_s, 0.0)))


async def _work(node: NodeProcess) -> None:
    settings, folder = PlayerSettings(**node.settings["player"]), Path(node.settings["folder"])
    watch = _Watch(node, settings.start_s)
    key = node.settings["web_player"]
    told = {"name": key, "settings": node.settings["options"], "is_live": node.settings["live"]}
    pages = {
        "/.page": lambda _: ("text/html", Path(__file__).with_name("page.html").read_bytes()),
        "/.script": lambda _: ("text/javascript", script_file(key).read_bytes()),
        "/.settings": lambda _: ("application/json", json.dumps(told | {"manifest": tap.target}).encode()),
        "/.report": watch.report,
    }
    tap: Tap = Tap(settings.url, node.clock, HttpClient(node.clock, in_pieces=True), node.log, watch.arrived, pages)
    page = await HttpServer(tap).listen("127.0.0.1", 0) + "/.page"
    folder.mkdir()
    command = [programs.require("chromium"), *_FLAGS, f"--user-data-dir={folder}", page]
    # Chromium's own sockets need a short path, and are to vanish with the run.
    environment = {**os.environ, "HOME": str(folder), "TMPDIR": f"/proc/{os.getpid()}/cwd"}
    os.chdir(folder)
    with (folder / "output").open("wb") as output:
        browser = await asyncio.create_subprocess_exec(
            *command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, env=environment, start_new_session=True
        )
    exited = asyncio.create_task(browser.wait())

    async def await_page(event: asyncio.Event, timeout_s: float | None) -> None:
        await asyncio.wait(
            [exited, asyncio.create_task(event.wait())], timeout=timeout_s, return_when="FIRST_COMPLETED"
        )
        if not event.is_set():
            raise RunError(f"Chromium stopped or never opened the page: {(folder / 'output').read_text()[-300:]}")

    try:
        await await_page(watch.loaded, _START_S)
        await node.start()
        await await_page(watch.over, None)
    finally:
        if not exited.done():
            os.killpg(browser.pid, signal.SIGKILL)
            await exited
    if watch.failure:
        raise RunError(f"{WEB_PLAYERS[key].name}: {watch.failure}")
    tap.require_video(WEB_PLAYERS[key].name)
    node.log(events.SessionEnded(node.clock.now(), 0.0))


if __name__ == "__main__":
    run_process(_work)
