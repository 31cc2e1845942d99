"""A node that runs on an event loop. The handshake module describes the protocol."""

import asyncio
import contextlib
import gc
import math
import os
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from dashcore.errors import RunError
from dashcore.events import FilesRead, Log, log_to
from dashcore.net.handshake import READY, fail, read_settings
from dashcore.net.loop import LatenessMeter, WallClock, run
from dashcore.plugins import reads as plugin_reads
from dashcore.plugins import stuck
from dashcore.plugins.output import PrintsFile, keep_traceback, refuse_breakpoints

_MAX_LATE_S, _MIN_LIMIT_S = 120.0, 4.0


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
        os.write(1, f"{READY}\n".encode())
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
    settings, nodes = read_settings(), list[NodeProcess]()
    stem = Path(settings["log"]).with_suffix("")
    sys.stdout = PrintsFile(stem)
    refuse_breakpoints()

    def limit_s() -> float:
        # In a run that is sped up, the deadline would otherwise come first.
        late_s = max(_MAX_LATE_S / settings["speed"], _MIN_LIMIT_S) if nodes and nodes[0].started else math.inf
        return stuck.patience_s() if stuck.VARIABLE in os.environ else min(stuck.patience_s(), late_s)

    def give_up(message: str) -> None:
        print(message, file=sys.stderr, flush=True)
        os._exit(1)

    async def main() -> None:
        with Path(settings["log"]).open("w", encoding="utf-8") as file:
            node = NodeProcess(settings, log_to(file))
            nodes.append(node)
            await work(node)
            if node.meter:
                node.log(node.meter.reading())
            if plugins := plugin_reads.take_used():
                node.log(FilesRead(node.clock.now(), plugin_reads.files_of(plugins)))

    try:
        # The virtual clock stands still while a process computes, so there it is watched from outside.
        with contextlib.nullcontext() if settings.get("virtual") else stuck.watching(give_up, limit_s):
            run(main)
    except Exception as error:
        keep_traceback(stem, error)
        fail(error)
    sys.stdout.flush()
    # Tearing the interpreter down would only take the processor from runs that are still going.
    os._exit(0)
