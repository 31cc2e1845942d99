"""Runs a server program as a child: starts it, probes it until it listens, and stops it."""

import asyncio
import contextlib
import socket
import subprocess
import sys
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from dashcore.errors import InputError, RunError

# How long a program may take to start and to stop. Both are our choice.
_START_S = 30.0
_STOP_S = 10.0
_LOOPBACK_OF = {"0.0.0.0": "127.0.0.1", "::": "::1"}
"""Where to reach a server that listens on all addresses."""


def free_port(host: str, port: int) -> int:
    """Returns `port`, or one that the system picks if it is 0.

    It fails if another program has the port, whose answer we would take for that of our own.
    """
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None


@contextlib.asynccontextmanager
async def daemon(
    name: str, command: Sequence[str], folder: Path, host: str, port: int
) -> AsyncIterator[subprocess.Popen[bytes]]:
    """Enters once the program accepts connections. If it dies, the body is interrupted with a RunError.

    It runs in `folder`, and is expected to keep its complaints in error.log there.
    """
    process = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL, stdout=sys.stderr, process_group=0)
    task = asyncio.current_task()
    assert task

    def interrupt(watcher: asyncio.Future[int]) -> None:
        task.cancel()

    watcher = asyncio.get_running_loop().run_in_executor(None, process.wait)
    watcher.add_done_callback(interrupt)
    try:
        async with asyncio.timeout(_START_S):
            while not _accepts(_LOOPBACK_OF.get(host, host), port):
                await asyncio.sleep(0.01)
        yield process
    except TimeoutError:
        raise RunError(f"{name} did not listen within {_START_S:g} s") from None
    except asyncio.CancelledError:
        if process.poll() is None:  # It is still running, so somebody else has cancelled us.
            raise
        log = folder / "error.log"
        last_lines = log.read_text(errors="replace").splitlines()[-2:] if log.exists() else []
        raise RunError(" | ".join([f"{name} ended with status {process.returncode}", *last_lines])) from None
    finally:
        watcher.remove_done_callback(interrupt)
        process.terminate()
        try:
            process.wait(_STOP_S)
        except subprocess.TimeoutExpired:
            process.kill()


def _accepts(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True
