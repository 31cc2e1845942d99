"""A node that runs on an event loop. The handshake module describes the protocol."""

import asyncio
import gc
import os
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from dashcore import plugin_reads
from dashcore.errors import RunError
from dashcore.events import FilesRead, Log, log_to
from dashcore.net.handshake import READY, fail, read_settings
from dashcore.net.loop import LatenessMeter, WallClock, run


class NodeProcess:
    """A process's settings, clock and log, and its part in the handshake."""

    def __init__(self, settings: dict[str, Any], log: Log) -> None:
        self.settings = settings
        self.log = log
        self.clock = WallClock(settings["speed"])
        self.meter: LatenessMeter | None = None
        self.started = False
        self.dismissed = asyncio.Event()

    async def start(self) -> None:
        """Reports ready, and returns when the run has its epoch."""
        loop = asyncio.get_running_loop()
        lines = asyncio.StreamReader()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), sys.stdin)
        gc.freeze()
        print(READY, flush=True)
        line = await lines.readline()
        if not line:
            raise RunError("the run ended before it began")
        self.clock.epoch = float(line)
        self.started = True
        # On the virtual clock nothing can be late.
        self.meter = None if self.settings.get("virtual") else LatenessMeter(self.clock)
        self._closing = loop.create_task(lines.read())
        self._closing.add_done_callback(lambda _: self.dismissed.set())


def run_process(work: Callable[[NodeProcess], Awaitable[None]]) -> None:
    settings = read_settings()

    async def main() -> None:
        with Path(settings["log"]).open("w", encoding="utf-8") as file:
            node = NodeProcess(settings, log_to(file))
            await work(node)
            if node.meter:
                node.log(node.meter.reading())
            if plugins := plugin_reads.take_used():
                node.log(FilesRead(node.clock.now(), plugin_reads.files_of(plugins)))

    try:
        run(main)
    except Exception as error:
        fail(error)
    # Tearing the interpreter down would only take the processor from runs that are still going.
    os._exit(0)
