"""The first process of a run's namespaces. When it ends, for any reason, the kernel removes all that the run made.

Its argument is a pipe from the harness. The request arrives on it, and its closing means that the harness has gone.
"""

import contextlib
import json
import os
import pickle
import resource
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any, BinaryIO

from mininet.log import setLogLevel

from dashcore.errors import RunError
from dashcore.net import programs
from dashcore.plugins.finding import explain
from testbed.backends.cores import CpuMeter
from testbed.backends.mininet import counters
from testbed.backends.mininet.network import EmulatedNetwork
from testbed.backends.mininet.run_request import REPORT, SCRATCH, RunRequest
from testbed.backends.mininet.virtual import forking
from testbed.backends.real.conductor import Conductor
from testbed.backends.real.hosts import ProcessSpec
from testbed.backends.real.process import LocalProcess, Process

_NODE_NICENESS = -12


def _end_with(harness: BinaryIO) -> None:
    os.read(harness.fileno(), 1)
    os._exit(1)


def _go_first() -> None:
    """Puts this run's nodes ahead of those of other runs that are only starting up or closing down."""
    for task in Path("/proc").glob("[0-9]*/task/*"):
        with contextlib.suppress(OSError):
            if int(task.name) != os.getpid():
                os.setpriority(os.PRIO_PROCESS, int(task.name), _NODE_NICENESS)


def _prompt(network: EmulatedNetwork, request: RunRequest) -> None:
    from mininet.cli import CLI

    class Prompt(CLI):  # type: ignore[misc]
        def default(self, line: str) -> Any:
            """Mininet would put in a host's first address, which the host that runs the command may not reach."""
            first, *words = line.split(" ")
            if first in network.deployment.topology.hosts:
                words = [network.reached_as(word, first) for word in words]
            return super().default(" ".join([first, *words]))

    if hint := next(filter(None, (role.hint(network) for role in request.deployment.roles)), None):
        print(f"Try: {hint}", file=sys.stderr)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    setLogLevel("output")
    CLI.readlineInited = True  # or it would keep a history file, as root
    if sys.stdin.isatty():
        Prompt(network.net)
    else:
        # Mininet passes its own input on to a running command, which would swallow the script's next lines.
        Prompt(network.net, stdin=os.fdopen(os.pipe()[0]), script="/dev/stdin")


def _carry_out(request: RunRequest, details: dict[str, Any]) -> None:
    deployment, scratch = request.deployment, request.folder / SCRATCH
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Each of the prompt's shells starts by closing every descriptor that it could have, one by one.
    files = 1024 + 16 * len(deployment.topology.links) if request.shell else 65536
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, files), most_files))
    programs.run_checked(
        [programs.require("mount"), "-t", "tmpfs", "-o", "mode=755", "scratch", str(scratch)], "", "run"
    )
    for role in deployment.roles:
        role.prepare(scratch / role.host)
    network = EmulatedNetwork(request)
    details |= network.details()
    specs = network.helpers() + network.processes()

    if request.virtual:
        forking.preload(spec.module for spec in specs)

    def launch(spec: ProcessSpec) -> Process:
        if request.virtual:
            return forking.ForkedProcess(
                spec.module, spec.host and network.namespace(spec.host), request.folder, spec.name
            )
        return LocalProcess(
            [*network.enter(spec.host), sys.executable, "-P", "-m", spec.module], request.folder, spec.name
        )

    conductor = Conductor(launch, request.folder, request.speed, request.virtual)
    conductor.start([spec for spec in specs if not (request.shell and spec.finishes)])
    pids = [os.getpid(), *(host.pid for host in network.net.hosts)]
    drops, cpu = counters.stray_drops(pids), CpuMeter()
    if not request.virtual:
        _go_first()
    epoch = conductor.release()
    if request.shell:
        time.sleep(max(epoch - time.monotonic(), 0) if request.virtual else 0)
        _prompt(network, request)
        conductor.dismiss()
        return
    conductor.await_players(deployment.deadline_s)
    details |= {} if request.virtual else cpu.shares()
    details["duration_s"] = (time.monotonic() - epoch) * request.speed
    details["stray_drops"] = counters.stray_drops(pids) - drops
    conductor.dismiss()
    details["qdiscs"] = counters.qdiscs(network.shaped)


def run(request: RunRequest) -> None:
    """Leaves the report in the run's folder, whatever happens."""
    setLogLevel("error")
    details: dict[str, Any] = {}
    failure = ""
    try:
        _carry_out(request, details)
    except Exception as error:
        failure = str(error) if isinstance(error, RunError | OSError) else explain(error)
    (request.folder / REPORT).write_text(json.dumps({"failure": failure, "details": details}))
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
