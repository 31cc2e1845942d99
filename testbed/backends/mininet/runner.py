"""The first process of a run's namespaces. When it ends, for any reason, the kernel removes all that the run made.

Its argument is a pipe from the harness, which is the `testbed` process that started it. The request arrives on that
pipe, and its closing means that the harness has gone.
"""

import contextlib
import os
import pickle
import resource
import sys
import threading
import time
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from mininet.log import setLogLevel

from dashcore.errors import RunError
from dashcore.net import programs
from dashcore.plugins.loading import explain
from testbed.backends import DeadlineError, Outcome
from testbed.backends.cores import CpuMeter
from testbed.backends.mininet import counters, forking
from testbed.backends.mininet.network import EmulatedNetwork
from testbed.backends.mininet.run_request import SCRATCH, RunRequest, write_report
from testbed.backends.real.conductor import Conductor
from testbed.backends.real.process import LocalProcess, Process
from testbed.deployment import ProcessSpec

# Both are our choices.
_NODE_NICENESS = -12
_MAX_FILES = 65536


def _end_with(harness: BinaryIO) -> None:
    """Ends this process, and so the run, as soon as the harness's pipe closes."""
    os.read(harness.fileno(), 1)
    os._exit(1)


def _raise_priorities() -> None:
    """Puts this run's nodes ahead of those of other runs that are only starting up or closing down."""
    for task in Path("/proc").glob("[0-9]*/task/*"):
        with contextlib.suppress(OSError):
            if int(task.name) != os.getpid():
                os.setpriority(os.PRIO_PROCESS, int(task.name), _NODE_NICENESS)


def _limit_open_files(request: RunRequest) -> None:
    wanted = _MAX_FILES
    if request.shell:
        # Each of the prompt's shells starts by closing every descriptor that it could have, one by one.
        wanted = 1024 + 16 * len(request.deployment.topology.links)
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard_limit, wanted), hard_limit))


def _prepare_roles(request: RunRequest) -> None:
    """Mounts a file system in memory, in which each role may fill a folder of its own."""
    scratch = request.folder / SCRATCH
    mount = [programs.require("mount"), "-t", "tmpfs", "-o", "mode=755", "scratch", str(scratch)]
    programs.run_checked(mount, "", "run")
    for role in request.deployment.roles:
        role.prepare(scratch / role.host)


def _launch(request: RunRequest, network: EmulatedNetwork, spec: ProcessSpec) -> Process:
    """Starts one process on its host."""
    if request.virtual:
        namespace = network.namespace(spec.host) if spec.host else None
        return forking.ForkedProcess(spec.module, namespace, request.folder, spec.name)
    command = [*network.enter(spec.host), sys.executable, "-P", "-m", spec.module]
    return LocalProcess(command, request.folder, spec.name)


def _carry_out(request: RunRequest, details: dict[str, Any]) -> None:
    """Builds the network and takes its processes through the run. What it has put in `details` outlasts a failure."""
    _limit_open_files(request)
    _prepare_roles(request)
    network = EmulatedNetwork(request)
    details |= network.details()

    specs = network.helpers() + network.processes()
    if request.virtual:
        forking.preload(spec.module for spec in specs)
    if request.shell:
        specs = [spec for spec in specs if not spec.finishes]
    conductor = Conductor(partial(_launch, request, network), request.folder, request.speed, request.virtual)
    conductor.start(specs)

    pids = [os.getpid(), *(host.pid for host in network.net.hosts)]
    drops_before = counters.stray_drops(pids)
    cpu = CpuMeter()
    if not request.virtual:
        _raise_priorities()
    epoch = conductor.release()

    if request.shell:
        # Imported here to spare ordinary runs the start-up time of Mininet's prompt.
        from testbed.backends.mininet.prompt import show_prompt

        if request.virtual:
            time.sleep(max(epoch - time.monotonic(), 0))
        show_prompt(network)
        conductor.dismiss()
        return

    conductor.await_players(request.deployment.deadline_s)
    if not request.virtual:
        details |= cpu.shares()
    details["duration_s"] = (time.monotonic() - epoch) * request.speed
    details["stray_drops"] = counters.stray_drops(pids) - drops_before
    conductor.dismiss()
    details["qdiscs"] = counters.qdiscs(network.shaped)


def run(request: RunRequest) -> None:
    """Carries out the run, and leaves its outcome in the run's folder, whatever happens."""
    setLogLevel("error")
    outcome = Outcome()
    try:
        _carry_out(request, outcome.details)
    except Exception as error:
        outcome.failure = str(error) if isinstance(error, RunError | OSError) else explain(error)
        outcome.missed_deadline = isinstance(error, DeadlineError)
    write_report(request.folder, outcome)
    sys.stdout.flush()


def main() -> None:
    harness = os.fdopen(int(sys.argv[1]), "rb")
    os.set_inheritable(harness.fileno(), False)
    request: RunRequest = pickle.load(harness)
    threading.Thread(target=_end_with, args=[harness], daemon=True).start()
    run(request)
    os._exit(0)


if __name__ == "__main__":
    main()
