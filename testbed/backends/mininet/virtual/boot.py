"""Starts the virtual kernel on a request. The machine's files are its root, so nothing is copied."""

import contextlib
import os
import pickle
import re
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from dashcore.errors import RunError
from testbed.backends.mininet import machine
from testbed.backends.mininet.run_request import BOOT, HEARTBEAT, OUTPUT, REQUEST, RunRequest
from testbed.backends.mininet.virtual import kernel
from testbed.backends.mininet.virtual.process_group import dying_with_us

CONSOLE = "kernel.txt"
"""In the run's folder: what the kernel printed."""
_GUEST = Path(__file__).with_name("guest.py")
_OWN_FILES = "kernel-files"
_START_S = 1_700_000_000
"""What the calendar reads at boot. It is the same in every run, like all else that could move a packet."""
_SAME_EVERY_TIME = {"PYTHONHASHSEED": "0", "PYTHONDONTWRITEBYTECODE": "1", "PYTHONFAULTHANDLER": "1"}


@contextlib.contextmanager
def _own_core() -> Iterator[int]:
    """Claims the core with the fewest virtual kernels, whoever started them. A kernel and its processes share one.

    A claim is the name of an abstract socket, which is free again as soon as its holder ends.
    """
    allowed = sorted(os.sched_getaffinity(0))
    with socket.socket(socket.AF_UNIX) as claim:
        for share in count():
            for core in allowed:
                try:
                    claim.bind(f"\0dash-cache-testbed core {core} share {share}")
                except OSError:
                    continue
                yield core
                return


def _memory_folder(size_bytes: int) -> str:
    """Returns a folder for the kernel's memory, a nameless file that must be executable. One in memory is best."""
    places = "/dev/shm", os.environ.get("XDG_RUNTIME_DIR", "/run"), tempfile.gettempdir(), str(kernel.path().parent)
    for place in places:
        usable = os.access(place, os.W_OK) and not os.statvfs(place).f_flag & os.ST_NOEXEC
        if usable and shutil.disk_usage(place).free > size_bytes:
            return place
    raise RunError(f"the virtual kernel needs {size_bytes / 1e9:.1f} GB in /dev/shm or TMPDIR, mounted without noexec")


def _script(request: RunRequest, source: Path) -> str:
    """Returns the shell script that is the kernel's first process. It sets the environment, and becomes `guest`."""
    environment = machine.environment() | _SAME_EVERY_TIME
    lines = [
        f"export {name}={shlex.quote(value)}" for name, value in environment.items() if re.fullmatch(r"(?a)\w+", name)
    ]
    guest = shlex.join([sys.executable, "-P", str(_GUEST), str(request.folder)])
    streams = f"<{shlex.quote(str(source))} >>{shlex.quote(str(request.folder / OUTPUT))} 2>&1"
    return "\n".join([*lines, f"cd {shlex.quote(str(Path.cwd()))}", f"exec {guest} {streams}", ""])


def _kernel_command(memory_bytes: int) -> list[str]:
    return [
        str(kernel.path() / kernel.PROGRAM),
        f"mem={memory_bytes >> 20}M",
        f"uml_dir={_OWN_FILES}",
        "rootfstype=hostfs",
        "rw",
        # This is the virtual clock: computing takes no time, and waiting is skipped.
        "time-travel=inf-cpu",
        f"time-travel-start={_START_S * 10**9}",
        # System calls are caught by seccomp, which is quicker than ptrace and gives the same times. A kernel or a
        # machine that lacks it uses ptrace.
        "seccomp=auto",
        "norandmaps",
        # The kernel's messages go to its standard error: at first by `stderr`, and from the moment when Linux drops
        # that console, by the first of the others.
        "stderr=1",
        "con=null",
        "con0=null,fd:2",
        "quiet",
        "init=/bin/sh",
        "--",
        # The kernel's command line cannot hold any path, so the script is named by way of the kernel's working folder.
        f"/proc/self/cwd/{BOOT}",
    ]


@contextlib.contextmanager
def running(script: str, folder: Path, memory_bytes: int, seed: int) -> Iterator[subprocess.Popen[bytes]]:
    """Yields a kernel whose first process is this shell script, and ends it and all that is in it afterwards."""
    # The script may hold the user's environment, which is theirs alone to read.
    (folder / BOOT).touch(0o600)
    (folder / BOOT).write_bytes(os.fsencode(script))
    command = _kernel_command(memory_bytes)
    try:
        environment = {
            "PATH": os.defpath,
            "TMPDIR": _memory_folder(memory_bytes),
            "LD_PRELOAD": str(kernel.path() / kernel.SEEDER),
            "TESTBED_SEED": str(seed),
        }
        with (
            _own_core() as core,
            (folder / CONSOLE).open("wb") as console,
            dying_with_us(command, core, cwd=folder, env=environment, stdout=console, stderr=console) as process,
        ):
            yield process
    finally:
        shutil.rmtree(folder / _OWN_FILES, ignore_errors=True)
        (folder / BOOT).unlink(missing_ok=True)


@contextlib.contextmanager
def booted(
    request: RunRequest, memory_bytes: int, source: Path = Path(os.devnull)
) -> Iterator[subprocess.Popen[bytes]]:
    """Yields the kernel that carries out a request. `source` is the runner's input."""
    folder = request.folder
    (folder / REQUEST).write_bytes(pickle.dumps(request))
    try:
        with running(_script(request, source), folder, memory_bytes, request.deployment.seed) as process:
            yield process
    finally:
        for name in REQUEST, HEARTBEAT:
            (folder / name).unlink(missing_ok=True)
