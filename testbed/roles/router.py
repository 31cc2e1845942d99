"""The role of a node that runs nothing."""

from dataclasses import dataclass

from testbed.roles import Role


@dataclass(frozen=True)
class RouterRole(Role):
    """Only forwards packets, as every node of a graph does."""

    runs_nothing = True
    cache_kind = "none"
    """A cache that is switched off becomes a router."""
