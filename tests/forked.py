"""Runs the `testbed` command in a fork of a process that has imported it already.

Importing takes longer than most of the tests' commands do. A fork is still a process of its own, with its own signal
handlers, plug-ins and exit status. The manual's pages, and tests that give an environment, start it as users do.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([__name__, "pytest", "testbed.cli", "testbed.running.launch", "testbed.analysis.results"])


def _main(words, folder, environment, streams):
    """Sets the fork up as `python -m testbed` would be, and runs the command."""
    from testbed.cli import main

    os.chdir(folder)
    sys.path.insert(0, str(folder))
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(streams / "out", os.O_WRONLY | os.O_CREAT), 1)
    os.dup2(os.open(streams / "err", os.O_WRONLY | os.O_CREAT), 2)
    main(words, prog_name="testbed")


def run_forked(words, cwd, timeout):
    """Returns what `subprocess.run` would, with the output captured as text."""
    with tempfile.TemporaryDirectory() as temporary:
        streams = Path(temporary)
        fork = _FORKS.Process(target=_main, args=(words, Path(cwd).absolute(), dict(os.environ), streams))
        fork.start()
        fork.join(timeout)
        if fork.is_alive():
            fork.kill()
            raise subprocess.TimeoutExpired(words, timeout)
        stdout = (streams / "out").read_text()
        stderr = (streams / "err").read_text()
    return subprocess.CompletedProcess(words, fork.exitcode, stdout, stderr)
