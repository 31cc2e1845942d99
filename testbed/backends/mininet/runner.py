"""The first process of a run's namespaces. When it ends, for any reason, the kernel removes all that the run made.

Its argument is a pipe from the harness. The order arrives on it, and its closing means that the harness has gone.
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

from dashcore import programs
from dashcore.errors import RunError
from dashcore.plugins import explain
from testbed.backends import nodes
from testbed.backends.conductor import Conductor
from testbed.backends.cores import CpuMeter
from testbed.backends.mininet import counters
from testbed.backends.mininet.network import Network
from testbed.backends.mininet.order import REPORT, SCRATCH, Order
from testbed.backends.mininet.virtual import forking
from testbed.backends.process import LocalProcess, Process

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


def _prompt(network: Network, order: Order) -> None:
    from mininet.cli import CLI

    viewer = order.deployment.viewers[0]
    url = nodes.manifest_url(viewer, network)
    print(f"Try: {viewer.host} {sys.executable} -m testbed play {url} --out /tmp/play", file=sys.stderr)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    setLogLevel("output")
    CLI.readlineInited = True  # or it would keep a history file, as root
    if sys.stdin.isatty():
        CLI(network.net)
    else:
        # Mininet passes its own input on to a running command, which would swallow the script's next lines.
        CLI(network.net, stdin=os.fdopen(os.pipe()[0]), script="/dev/stdin")


def _carry_out(order: Order, facts: dict[str, Any]) -> None:
    deployment, scratch = order.deployment, order.folder / SCRATCH
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 65536), most_files))
    programs.run_checked(
        [programs.require("mount"), "-t", "tmpfs", "-o", "mode=755", "scratch", str(scratch)], "", "run"
    )
    nodes.publish_titles(deployment, scratch)
    network = Network(order)
    facts |= network.facts()
    specs = network.helpers(scratch) + nodes.node_specs(deployment, network, scratch)

    if order.virtual:
        forking.preload(spec.module for spec in specs)

    def launch(spec: nodes.NodeSpec) -> Process:
        if order.virtual:
            return forking.ForkedProcess(
                spec.module, spec.host and network.namespace(spec.host), order.folder, spec.name
            )
        return LocalProcess(
            [*network.enter(spec.host), sys.executable, "-P", "-m", spec.module], order.folder, spec.name
        )

    conductor = Conductor(launch, order.folder, order.speed, order.virtual)
    conductor.start([spec for spec in specs if not (order.shell and spec.finishes)])
    pids = [os.getpid(), *(host.pid for host in network.net.hosts)]
    drops, cpu = counters.stray_drops(pids), CpuMeter()
    if not order.virtual:
        _go_first()
    epoch = conductor.release()
    if order.shell:
        time.sleep(max(epoch - time.monotonic(), 0) if order.virtual else 0)
        _prompt(network, order)
        conductor.dismiss()
        return
    conductor.await_players(deployment.deadline_s)
    facts |= {} if order.virtual else cpu.shares()
    facts["duration_s"] = (time.monotonic() - epoch) * order.speed
    facts["stray_drops"] = counters.stray_drops(pids) - drops
    conductor.dismiss()
    facts["qdiscs"] = counters.qdiscs(network.shaped)


def run(order: Order) -> None:
    """Leaves the report in the run's folder, whatever happens."""
    setLogLevel("error")
    facts: dict[str, Any] = {}
    failure = ""
    try:
        _carry_out(order, facts)
    except Exception as error:
        failure = str(error) if isinstance(error, RunError | OSError) else explain(error)
    (order.folder / REPORT).write_text(json.dumps({"failure": failure, "facts": facts}))
    sys.stdout.flush()


def main() -> None:
    harness = os.fdopen(int(sys.argv[1]), "rb")
    os.set_inheritable(harness.fileno(), False)
    order: Order = pickle.load(harness)
    threading.Thread(target=_end_with, args=[harness], daemon=True).start()
    run(order)
    os._exit(0)


if __name__ == "__main__":
    main()
