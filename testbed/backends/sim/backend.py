"""The harness's side of the simulator: runs go to a pool of processes."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from testbed.backends import Outcome
from testbed.backends.cores import cores
from testbed.backends.sim.world import simulate
from testbed.deployment import Deployment

_S_PER_SEGMENT = 0.0004


def _start_worker() -> None:
    def end_with_harness() -> None:
        harness = multiprocessing.parent_process()
        if harness:
            harness.join()
            os._exit(1)

    # Workers already fill the cores, and numpy's own threads would only fight them.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_harness, daemon=True).start()


class SimBackend:
    """Runs in the simulator."""

    name = "sim"
    clock = "simulated"
    exact = True
    stagger = 0.0

    def __init__(self) -> None:
        self.closed = False
        self._lock = threading.Lock()
        self._idle: list[ProcessPoolExecutor] = []

    def check_run(self, deployment: Deployment, speed: float) -> None:
        deployment.check_clock(self.clock, speed)

    def check_machine(self, deployments: list[Deployment]) -> None:
        pass

    def default_speed(self, deployment: Deployment) -> float:
        return 0

    def load(self, deployment: Deployment, speed: float) -> float:
        return 1 / max(int(cores()), 1)

    def least_gap_s(self, deployment: Deployment, speed: float) -> float:
        return 0.0

    def crowded(self) -> bool:
        return False

    def wall_s(self, deployment: Deployment, speed: float) -> float:
        costs = [role.cost for role in deployment.roles]
        return max(each.solving_s for each in costs) + _S_PER_SEGMENT * sum(each.segments for each in costs)

    def execute(self, deployment: Deployment, speed: float, folder: Path) -> Outcome:
        """Each worker is a pool of its own, so that one that dies takes only its own run with it."""
        with self._lock:
            if self.closed:
                return Outcome("interrupted")
            context = multiprocessing.get_context("spawn")
            worker = self._idle.pop() if self._idle else ProcessPoolExecutor(1, context, _start_worker)
            future = worker.submit(simulate, deployment, folder)
        try:
            outcome = future.result()
        except (BrokenProcessPool, CancelledError, SystemExit):
            return Outcome("the simulator's process ended before the run did; was it out of memory?")
        self._idle.append(worker)
        return outcome

    def close(self) -> None:
        with self._lock:
            self.closed = True
            for worker in self._idle:
                worker.shutdown()
            for process in multiprocessing.active_children():
                process.kill()
