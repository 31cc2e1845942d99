"""dash.js in headless Chromium as the player, as a node of a run (`python -m players.browser`).

The tap serves the page and logs the segments. The page reports start-up, stalls and the buffer from the video element.
"""

import asyncio
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from dashcore import events, programs
from dashcore.errors import RunError
from dashcore.fetch import Request
from dashcore.net.client import HttpClient
from dashcore.net.process import NodeProcess, run_process
from dashcore.net.server import HttpServer
from players.player import PlayerSettings
from players.tap import Arrival, Tap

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


def dashjs_file() -> Path:
    path = Path(os.environ.get("TESTBED_DASHJS") or Path(sys.prefix, "share", "dash.all.min.js"))
    if not path.is_file():
        raise RunError(
            f"dash.js is not at {path}; 'sudo make setup' adds it, or set TESTBED_DASHJS to the dash.all.min.js "
            "of the npm package dashjs"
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

    def report(self, request: Request) -> tuple[str, bytes]:
        told, now_s, log = json.loads(request.body), self._node.clock.now(), self._node.log
        self._position_s, self._position_at_s = told["position_s"], now_s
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
        self._buffered_s += event.duration_s if event.kind == "video" and arrival.is_new else 0
        position_s = self._position_s + (event.time_s - self._position_at_s if self._playing else 0)
        self._node.log(event._replace(buffer_s=max(self._buffered_s - position_s, 0.0)))


async def _work(node: NodeProcess) -> None:
    settings, folder = PlayerSettings(**node.settings["player"]), Path(node.settings["folder"])
    watch = _Watch(node, settings.start_s)
    pages = {
        "/.page": lambda _: ("text/html", Path(__file__).with_name("dashjs.html").read_bytes()),
        "/.dashjs": lambda _: ("text/javascript", dashjs_file().read_bytes()),
        "/.settings": lambda _: ("application/json", json.dumps([tap.target, node.settings["options"]]).encode()),
        "/.report": watch.report,
    }
    tap: Tap = Tap(settings.url, node.clock, HttpClient(node.clock), node.log, watch.arrived, pages)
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
        raise RunError(f"dash.js: {watch.failure}")
    tap.require_video("dash.js")
    node.log(events.SessionEnded(node.clock.now(), 0.0))


if __name__ == "__main__":
    run_process(_work)
