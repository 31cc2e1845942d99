"""Starts nodes as forks of the runner.

This is for the virtual clock, where starting Python anew for each would cost more than most runs.
"""

import gc
import importlib
import os
import runpy
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

from dashcore.net import programs
from dashcore.net.namespaces import inside
from testbed.backends.real.process import PipedProcess


def preload(modules: Iterable[str]) -> None:
    """Imports what these nodes' modules import, once for all of them.

    Their programs are looked up too. Each miss along PATH takes a microsecond, which would tie results to its length.
    """
    for program in "apache2", "nginx", "memcached", "setpriv", "stdbuf", "tc":
        programs.find(program)
    importlib.import_module("uvloop")
    for name in dict.fromkeys(modules):
        is_package = hasattr(importlib.import_module(name), "__path__")
        if is_package:
            name += ".__main__"
            importlib.import_module(name)
        # The module itself is run afresh in each fork, and runpy warns of one that is already imported.
        del sys.modules[name]
    gc.freeze()


def _become(module: str, descriptors: list[int]) -> NoReturn:
    """Runs a module in a new fork, with `descriptors` as its input, its output and its errors, and then exits."""
    status = 1
    try:
        os.setpgid(0, 0)
        for number, descriptor in enumerate(descriptors):
            os.dup2(descriptor, number)
        os.closerange(3, 2**16)
        sys.stdin = os.fdopen(0, closefd=False)
        sys.stdout = os.fdopen(1, "w", closefd=False)
        runpy.run_module(module, run_name="__main__")
        status = 0
    except SystemExit as stop:
        status = 1 if stop.code else 0
        if isinstance(stop.code, str):
            print(stop.code, file=sys.stderr)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(status)


class ForkedProcess(PipedProcess):
    """Runs a module as `python -m` would, in a network namespace."""

    def __init__(self, module: str, namespace: str | None, folder: Path, name: str) -> None:
        their_input, our_input = os.pipe()
        our_output, their_output = os.pipe()
        with (folder / f"{name}.log").open("wb", 0) as errors, inside(namespace or "/proc/self/ns/net"):
            self._pid = os.fork()
            if not self._pid:
                _become(module, [their_input, their_output, errors.fileno()])
        os.close(their_input)
        os.close(their_output)
        super().__init__(os.fdopen(our_input, "wb"), os.fdopen(our_output, "rb", 0), folder, name)

    def wait(self) -> int:
        return os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
