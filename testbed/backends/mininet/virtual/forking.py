"""Nodes as forks of the runner. On the virtual clock, starting Python anew for each would cost more than most runs."""

import ctypes
import gc
import importlib
import os
import runpy
import sys
import threading
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from dashcore.net import programs
from dashcore.net.namespaces import inside
from testbed.backends.real.process import PipedProcess

_MCL_FUTURE = 2
_STACK_BYTES = 2**19


def preload(modules: Iterable[str]) -> None:
    """Imports what these nodes' modules import, once for all of them.

    Their programs are looked up too. Each miss along PATH takes a microsecond, which would tie results to its length.
    """
    for program in "apache2", "nginx", "memcached", "setpriv", "stdbuf", "tc":
        programs.find(program)
    importlib.import_module("uvloop")
    for name in dict.fromkeys(modules):
        if hasattr(importlib.import_module(name), "__path__"):
            name += ".__main__"
            importlib.import_module(name)
        del sys.modules[name]
    gc.freeze()


def _become(module: str, descriptors: list[int]) -> NoReturn:
    status = 1
    try:
        os.setpgid(0, 0)
        # Locked memory is filled in when it is asked for, and not by a costly page fault for every 4 kB.
        ctypes.CDLL(None).mlockall(_MCL_FUTURE)
        threading.stack_size(_STACK_BYTES)
        for number, descriptor in enumerate(descriptors):
            os.dup2(descriptor, number)
        os.closerange(3, 2**16)
        sys.stdin, sys.stdout = os.fdopen(0, closefd=False), os.fdopen(1, "w", closefd=False)
        runpy.run_module(module, run_name="__main__")
        status = 0
    except SystemExit as stop:
        status = int(bool(stop.code))
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


class ForkedProcess(PipedProcess):
    """Runs a module as `python -m` would, in a network namespace."""

    def __init__(self, module: str, namespace: str | None, folder: Path, name: str) -> None:
        (their_input, our_input), (our_output, their_output) = os.pipe(), os.pipe()
        with (folder / f"{name}.log").open("wb", 0) as errors, inside(namespace or "/proc/self/ns/net"):
            self._pid = os.fork()
            if not self._pid:
                _become(module, [their_input, their_output, errors.fileno()])
        os.close(their_input)
        os.close(their_output)
        super().__init__(os.fdopen(our_input, "wb"), os.fdopen(our_output, "rb", 0), folder, name)

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
