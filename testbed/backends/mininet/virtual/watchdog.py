"""Ends a run whose virtual clock has stopped, as it does for as long as any process inside computes.

While time passes inside, a file grows (`guest`). When it has not grown for too long, the process that is using the
processor gets a signal on which Python prints its stack, and `blame` turns that into the run's reason for failure.
"""

import contextlib
import os
import re
import signal
import subprocess
import sysconfig
from pathlib import Path

from dashcore.plugins import stuck
from testbed.backends.mininet.run_request import HEARTBEAT, SETUP_S

_PATIENCE = "60s"
_POLL_S = 0.5
_EXIT_S = 10.0
"""How long the run may take to end by itself, once the process has been stopped. These times are our choices."""
_STOP = signal.SIGFPE
"""The kernel hands this signal on to the process inside. Python then prints where it was."""
_LIBRARIES = ("<frozen", *(sysconfig.get_path(name) + "/" for name in ("stdlib", "purelib")))


def patience_s() -> float:
    """Returns for how much wall time the clock may stand still. The environment can set it."""
    return stuck.patience_s(_PATIENCE)


def _cpu_ticks(kernel_pid: int) -> dict[int, int]:
    """Returns the processor time of each process inside. Each is one of this machine too, in the kernel's session."""
    found = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            pid = int(path.parent.name)
            fields = path.read_text().rpartition(")")[2].split()  # Those after the program's name.
            session = int(fields[3])
            if session == kernel_pid and pid != kernel_pid:
                user_ticks, system_ticks = fields[11:13]
                found[pid] = int(user_ticks) + int(system_ticks)
    return found


def _ended(kernel: subprocess.Popen[bytes], within_s: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        kernel.wait(within_s)
    return kernel.returncode is not None


def stood_still(kernel: subprocess.Popen[bytes], folder: Path) -> bool:
    """Waits for the kernel to end, and tells whether its clock stopped first.

    If it does, the process that computes is ended, and the run with it. Polls are counted, and not wall time, so that
    a machine that was suspended has lost nothing.
    """
    heartbeat = folder / HEARTBEAT
    beats = 0
    silent_polls = 0
    # Until the first beat the network is being built, which for a large one is slow, and runs no code of the user's.
    limit_s = max(patience_s(), SETUP_S)
    while silent_polls * _POLL_S < limit_s:
        if _ended(kernel, _POLL_S):
            return False
        beats_now = heartbeat.stat().st_size if heartbeat.exists() else 0
        if beats_now == beats:
            silent_polls += 1
        else:
            beats = beats_now
            silent_polls = 0
            limit_s = patience_s()

    before = _cpu_ticks(kernel.pid)
    if _ended(kernel, _POLL_S):
        return False
    spent = {pid: ticks - before.get(pid, 0) for pid, ticks in _cpu_ticks(kernel.pid).items()}
    if spent:
        busiest = max(spent, key=lambda pid: spent[pid])
        with contextlib.suppress(ProcessLookupError):
            os.kill(busiest, _STOP)
    _ended(kernel, _EXIT_S)
    return True


def blame(folder: Path, failure: str) -> str:
    """Says which process stopped the clock, and where. `failure` is what the runner said of its end, if anything."""
    what = f"computed for {patience_s():g} s of wall time without waiting, which stops the virtual clock"
    mend = f"if it is only slow, set {stuck.VARIABLE}=10min"
    for log in sorted(folder.glob("*.log")):
        trace = log.read_text(errors="replace").partition("Fatal Python error: Floating")[2]
        if frames := re.findall(r'File "(.*)", line (\d+) in (.*)', trace.partition("Current thread")[2]):
            # The loop is in the code that called a library, and seldom in the library.
            file, line, function = next((each for each in frames if not each[0].startswith(_LIBRARIES)), frames[0])
            return f"{log.stem} {what}, and was ended at {file}:{line} in {function}; {mend}"
    return f"a process {what}, and was ended ({failure}); {mend}"
