"""The names by which roles ask a backend with real packets for processes. `testbed.deployment` defines them."""

from testbed.deployment import LAST_STAGE, Hosts, ProcessSpec

__all__ = ["LAST_STAGE", "Hosts", "ProcessSpec"]
