"""Mininet's own prompt, on a run's network, for `testbed shell`."""

import os
import signal
import sys
from typing import Any

from mininet.cli import CLI
from mininet.log import setLogLevel

from testbed.backends.mininet.network import EmulatedNetwork


def show_prompt(network: EmulatedNetwork) -> None:
    """Takes commands from the terminal, or from a script on standard input, until they end."""

    class Prompt(CLI):  # type: ignore[misc]
        def default(self, line: str) -> Any:
            """Mininet would put in a host's first address, which the host that runs the command may not reach."""
            first, *words = line.split(" ")
            if first in network.deployment.topology.hosts:
                words = [network.reached_as(word, first) for word in words]
            return super().default(" ".join([first, *words]))

    for role in network.deployment.roles:
        if hint := role.prompt_hint(network):
            print(f"Try: {hint}", file=sys.stderr)
            break
    signal.signal(signal.SIGINT, signal.default_int_handler)
    setLogLevel("output")
    CLI.readlineInited = True  # or it would keep a history file, as root
    if sys.stdin.isatty():
        Prompt(network.net)
    else:
        # Mininet passes its own input on to a running command, which would swallow the script's next lines.
        Prompt(network.net, stdin=os.fdopen(os.pipe()[0]), script="/dev/stdin")
