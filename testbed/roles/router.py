from dataclasses import dataclass

from testbed.roles import Role


@dataclass(frozen=True)
class RouterRole(Role):
    """Only forwards packets, as every node of a graph does."""

    runs_nothing = True
