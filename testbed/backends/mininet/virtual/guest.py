"""The first process inside the virtual kernel. It mounts what the runner needs, runs it, and powers off.

It is started as a script, and imports the project only once its memory is locked.
"""

import ctypes
import os
import pickle
import resource
import sys
import threading
from itertools import count
from pathlib import Path

_MCL_FUTURE = 2  # From Linux's mman.h.
_STACK_BYTES = 2**19
"""A thread's stack is locked memory too, and so is filled in whole. Its size is our choice."""
_POWER_OFF = 0x4321FEDC  # LINUX_REBOOT_CMD_POWER_OFF
_HEARTBEAT_S = 0.5
_MAX_FILES = 65536


def _beat(heartbeat: Path) -> None:
    """Tells the harness that time still passes."""
    from testbed.backends.real.exact_sleep import sleep_until

    descriptor = os.open(heartbeat, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
    for beat in count(1):
        sleep_until(beat * _HEARTBEAT_S)
        os.write(descriptor, b".")


def _lift_limits() -> None:
    """Lifts the limits on TCP's memory and on open files.

    A small kernel gives TCP little memory, and would slow a crowd's transfers without a word.
    """
    Path("/proc/sys/net/ipv4/tcp_mem").write_text(" ".join([str(os.sysconf("SC_PHYS_PAGES"))] * 3))
    resource.setrlimit(resource.RLIMIT_NOFILE, (_MAX_FILES, _MAX_FILES))


def main() -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    # Locked memory is filled in when it is asked for, and not by a costly page fault for every 4 kB.
    libc.mlockall(_MCL_FUTURE)
    # A fork does not inherit the lock, so each node takes it anew.
    os.register_at_fork(after_in_child=lambda: libc.mlockall(_MCL_FUTURE))
    threading.stack_size(_STACK_BYTES)
    from testbed.backends.mininet import runner
    from testbed.backends.mininet.run_request import BOOT, HEARTBEAT, REQUEST, RunRequest

    folder = Path(sys.argv[1])
    # The machine's own /dev serves: its device files lead to this kernel's drivers.
    for kind, place in (b"proc", b"/proc"), (b"sysfs", b"/sys"), (b"devpts", b"/dev/pts"):
        if libc.mount(kind, place, kind, 0, None):
            sys.exit(f"cannot mount {place.decode()}: {os.strerror(ctypes.get_errno())}")
    request: RunRequest = pickle.loads((folder / REQUEST).read_bytes())
    for name in BOOT, REQUEST:
        (folder / name).unlink()
    _lift_limits()
    # Processes then take their turns in the order in which they woke. The usual scheduler goes by their past.
    os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
    threading.Thread(target=_beat, args=[folder / HEARTBEAT], daemon=True).start()
    runner.run(request)
    sys.stderr.flush()
    libc.reboot(_POWER_OFF)


if __name__ == "__main__":
    main()
