"""Makes the backends that need only this machine.

Each is imported only once it is asked for, which spares start-up time, and lets the simulator run outside Linux.
"""

import sys
from typing import TYPE_CHECKING

from dashcore.errors import RunError
from testbed.backends import Backend

if TYPE_CHECKING:
    from testbed.backends.mininet.backend import MininetBackend


def create_backend(name: str, clock: str = "real") -> Backend:
    """Returns the simulator for the name "sim", and otherwise Mininet on the given clock."""
    if name == "sim":
        from testbed.backends.sim.backend import SimBackend

        return SimBackend()
    return mininet_backend(clock)


def check_linux() -> None:
    """Raises outside Linux. Call it before importing the virtual clock's modules, which other systems cannot load."""
    if sys.platform != "linux":
        raise RunError("the virtual clock needs Linux on x86-64; --backend sim runs anywhere")


def mininet_backend(clock: str) -> "MininetBackend":
    if clock == "virtual":
        check_linux()
        from testbed.backends.mininet.virtual.backend import VirtualMininetBackend

        return VirtualMininetBackend()
    from testbed.backends.mininet.backend import MininetBackend

    return MininetBackend()
