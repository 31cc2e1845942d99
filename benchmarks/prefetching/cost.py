"""The processor time that planning, scheduling and eviction take for each request."""

import time
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

from cache_node.eviction.deadline import Deadline
from cache_node.fetching.prefetcher import Prefetcher
from cache_node.fetching.scheduler import Scheduler
from dashcore import events
from testbed.backends.sim.world import World
from testbed.planning.deploying.deploy import deploy
from testbed.planning.sweeping.sweep import Run, expand

_TIMED = [(Prefetcher, "requested"), (Prefetcher, "reached"), (Scheduler, "step"), (Deadline, "victim")]
_VIDEO = {"ladder": ["300kbit", "750kbit", "1200kbit", "2Mbit", "3Mbit"], "segment": "4s", "duration": "200s"}


class _Stopwatch:
    def __init__(self) -> None:
        self.total_s, self._running = 0.0, False

    def timing(self, function):
        def timed(*arguments):
            if self._running:
                return function(*arguments)
            self._running, start_s = True, time.perf_counter()
            try:
                return function(*arguments)
            finally:
                self._running = False
                self.total_s += time.perf_counter() - start_s

        return timed


def cost_s(sessions: int, share_mbps: float) -> float:
    """All sessions play at once. The backhaul, the store and the catalogue grow with them."""
    backhaul = {"rate": f"{sessions * share_mbps:g}Mbit"}
    scenario = {
        "name": "cost",
        "video": _VIDEO,
        "catalogue": {"titles": sessions, "zipf": 0.8},
        "topology": {"access": {"rate": "10Mbit"}, "lan": {"rate": "20Gbit"}, "backhaul": backhaul},
        "cache": {"prefetch": "lookahead", "capacity": f"{50 * sessions}MB"},
        "clients": [{"abr": "throughput", "count": sessions, "within": "30s", "buffer": "30s"}],
    }
    (point,) = expand(scenario, Path.cwd(), {})
    watch, requests = _Stopwatch(), 0

    def count(host, event):
        nonlocal requests
        requests += isinstance(event, events.SegmentReceived)

    with ExitStack() as stack:
        for kind, name in _TIMED:
            stack.enter_context(patch.object(kind, name, watch.timing(getattr(kind, name))))
        World(deploy(Run(point, 1)), count).run()
    return watch.total_s / requests
