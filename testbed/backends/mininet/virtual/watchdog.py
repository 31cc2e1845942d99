"""Ends a run whose virtual clock has stopped, as it does for as long as any process inside computes."""

import contextlib
import os
import re
import signal
import subprocess
import sysconfig
from pathlib import Path

from dashcore.plugins import stuck
from testbed.backends.mininet.run_request import PULSE, SETUP_S

_PATIENCE = "60s"
_LOOK_S = 0.5
_PARTING_S = 10.0
_STOP = signal.SIGFPE
"""The kernel hands this signal on to the process inside. Python then prints where it was."""
_LIBRARIES = ("<frozen", *(sysconfig.get_path(name) + "/" for name in ("stdlib", "purelib")))


def patience_s() -> float:
    return stuck.patience_s(_PATIENCE)


def _ticks(kernel: int) -> dict[int, int]:
    """Each process inside is a process of this machine too, in the kernel's session. This is their processor time."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            fields, pid = path.read_text().rpartition(")")[2].split(), int(path.parent.name)
            if int(fields[3]) == kernel and pid != kernel:
                found[pid] = int(fields[11]) + int(fields[12])
    return found


def _ended(kernel: subprocess.Popen[bytes], within_s: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        kernel.wait(within_s)
    return kernel.returncode is not None


def stood_still(kernel: subprocess.Popen[bytes], folder: Path) -> bool:
    """Waits for the kernel to end. If its clock stops first, the process that computes is ended, and the run with it.

    Looks are counted, and not wall time, so that a machine that was suspended has lost nothing.
    """
    pulse, beats, looks = folder / PULSE, 0, 0
    # Until the first beat the network is being built, which for a large one is slow, and runs no code of the user's.
    while looks * _LOOK_S < (patience_s() if beats else max(patience_s(), SETUP_S)):
        if _ended(kernel, _LOOK_S):
            return False
        before, beats = beats, pulse.stat().st_size if pulse.exists() else 0
        looks = looks + 1 if beats == before else 0
    ticks = _ticks(kernel.pid)
    if _ended(kernel, _LOOK_S):
        return False
    spent = {pid: now - ticks.get(pid, 0) for pid, now in _ticks(kernel.pid).items()}
    with contextlib.suppress(ProcessLookupError, ValueError):
        os.kill(max(spent, key=spent.__getitem__), _STOP)
    _ended(kernel, _PARTING_S)
    return True


def blame(folder: Path, failure: str) -> str:
    """`failure` is the runner's word on the process that was ended, if it had one."""
    what = f"computed for {patience_s():g} s of wall time without waiting, which stops the virtual clock"
    mend = f"if it is only slow, set {stuck.VARIABLE}=10min"
    for log in sorted(folder.glob("*.log")):
        trace = log.read_text(errors="replace").partition("Fatal Python error: Floating")[2]
        if frames := re.findall(r'File "(.*)", line (\d+) in (.*)', trace.partition("Current thread")[2]):
            # The loop is in the code that called a library, and seldom in the library.
            file, line, function = next((each for each in frames if not each[0].startswith(_LIBRARIES)), frames[0])
            return f"{log.stem} {what}, and was ended at {file}:{line} in {function}; {mend}"
    return f"a process {what}, and was ended ({failure}); {mend}"
