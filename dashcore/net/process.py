"""Runs a node as a process with an event loop. `handshake` describes how it takes part in a run."""

import asyncio
import gc
import os
import sys
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from dashcore.errors import RunError
from dashcore.events import FilesRead, Log, log_to
from dashcore.net.handshake import READY, fail, read_settings
from dashcore.net.loop import LatenessMeter, WallClock, run
from dashcore.plugins import reads, stuck
from dashcore.plugins.output import PrintsFile, keep_traceback, refuse_breakpoints

# Once a run has started, one call into a user's code may take this much scenario time, but always has this much wall
# time. Both are our choice.
_MAX_CALL_S = 120.0
_MIN_WALL_CALL_S = 4.0


class NodeProcess:
    """A process's settings, clock and log, and its part in the handshake."""

    def __init__(self, settings: dict[str, Any], log: Log) -> None:
        self.settings = settings
        self.log = log
        self.clock = WallClock(settings["speed"])
        self.meter: LatenessMeter | None = None
        self.started = False
        self.dismissed = asyncio.Event()
        """It is set when the process's input closes, which tells it to end."""

    async def start(self) -> None:
        """Reports ready, and returns when the run has its epoch."""
        loop = asyncio.get_running_loop()
        lines = asyncio.StreamReader()
        await loop.connect_read_pipe(lambda: asyncio.StreamReaderProtocol(lines), sys.stdin)
        # What has been loaded so far stays, so the garbage collector need not walk over it during the run.
        gc.freeze()
        # sys.stdout leads to the file of a plug-in's prints.
        os.write(1, f"{READY}\n".encode())
        line = await lines.readline()
        if not line:
            raise RunError("the run ended before it began")
        self.clock.epoch = float(line)
        self.started = True
        if not self.settings.get("virtual"):  # On the virtual clock nothing can be late.
            self.meter = LatenessMeter(self.clock)
        self._closing = loop.create_task(lines.read())
        self._closing.add_done_callback(lambda _: self.dismissed.set())


def run_process(work: Callable[[NodeProcess], Awaitable[None]]) -> None:
    """Reads the settings, does a node's `work`, completes its log, and ends the process."""
    settings = read_settings()
    log_path = Path(settings["log"])
    stem = log_path.with_suffix("")
    sys.stdout = PrintsFile(stem)
    refuse_breakpoints()
    node: NodeProcess | None = None

    def call_limit_s() -> float:
        if stuck.VARIABLE in os.environ or not (node and node.started):
            return stuck.patience_s()
        # In a run that is sped up, the deadline would otherwise come first.
        wall_s: float = max(_MAX_CALL_S / settings["speed"], _MIN_WALL_CALL_S)
        return min(stuck.patience_s(), wall_s)

    async def main() -> None:
        nonlocal node
        with log_path.open("w", encoding="utf-8") as file:
            node = NodeProcess(settings, log_to(file))
            await work(node)
            if node.meter:
                node.log(node.meter.reading())
            plugins = reads.take_used()
            if plugins:
                node.log(FilesRead(node.clock.now(), reads.files_of(plugins)))

    try:
        if settings.get("virtual"):
            # The virtual clock stands still while a process computes, so there it is watched from outside.
            run(main)
        else:
            with stuck.watching(_give_up, call_limit_s):
                run(main)
    except Exception as error:
        keep_traceback(stem, error)
        fail(error)
    sys.stdout.flush()
    # Tearing the interpreter down would only take the processor from runs that are still going.
    os._exit(0)


def _give_up(message: str) -> None:
    """Ends the process from any thread, with the cause as its last line of output."""
    print(message, file=sys.stderr, flush=True)
    os._exit(1)
