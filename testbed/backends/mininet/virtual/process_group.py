"""Runs a program whose whole process group dies with us, even if we are killed."""

import contextlib
import fcntl
import os
import signal
import subprocess
from collections.abc import Iterator, Sequence
from typing import Any


@contextlib.contextmanager
def dying_with_us(command: Sequence[str], core: int | None = None, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a command in a process group of its own, on one core if that is given. Leaving kills the group.

    The group holds one end of a pipe, set to send it SIGKILL when our end closes. A shell holds the command back until
    that is so.
    """
    theirs, ours = os.pipe()
    with os.fdopen(theirs, "rb") as their_end, os.fdopen(ours, "wb"):  # Ours closes first.
        gate = ["sh", "-c", 'ulimit -c 0; read go && exec "$@" </dev/null', "sh"]
        process = subprocess.Popen(
            [*gate, *command], stdin=subprocess.PIPE, pass_fds=[theirs], start_new_session=True, **options
        )
        try:
            fcntl.fcntl(their_end, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(their_end, fcntl.F_SETOWN, -process.pid)
            fcntl.fcntl(their_end, fcntl.F_SETFL, os.O_ASYNC)
            if core is not None:
                os.sched_setaffinity(process.pid, [core])
            assert process.stdin
            with process.stdin:
                process.stdin.write(b"\n")
            yield process
        finally:
            kill(process)
            process.wait()


def kill(process: subprocess.Popen[bytes]) -> None:
    """Kills the group. What is left of it when its leader has ended goes when the pipe closes."""
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
