"""Another backend's runs, carried out by the workers of a dask.distributed cluster."""

import contextlib
import sys
import tempfile
import threading
import zlib
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from distributed import Client, KilledWorker
from distributed.comm.addressing import get_address_host_port

from dashcore.errors import InputError, RunError
from dashcore.plugins import loading, stuck
from dashcore.plugins.output import PrintsFile
from testbed.backends import Backend, Outcome
from testbed.backends.local import create_backend
from testbed.backends.remote import packing
from testbed.backends.sim.world import simulate
from testbed.backends.versions import platform_versions
from testbed.deployment import Deployment

# How long we wait for the scheduler, and for a worker. Both are our choices.
_CONNECT_S = 10
_WORKERS_S = 30
_QUEUED = 2
"""Runs handed out for each that can go at once, so that no worker waits for its next."""
_one_simulation = threading.Lock()
"""A process has one set of imported modules, and its threads would gain nothing by taking turns."""


@contextlib.contextmanager
def _turn_on_machine(alone: bool) -> Iterator[None]:
    """Waits for a turn, so that a run on the real clock is `alone` on its machine, however many workers that has."""
    assert sys.platform != "win32"
    import fcntl  # Windows lacks it, and can still simulate.

    with Path(__file__).open("rb") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX if alone else fcntl.LOCK_SH)
        yield


def _fault(name: str, digest: str, sample: bytes | None, clock: str = "real") -> str:
    """Runs on a worker, and returns why it cannot take part. That is empty if it can."""
    if digest != packing.code_digest():
        return "it has another version of dash-cache-testbed; install the same one there, and start it again"
    try:
        with tempfile.TemporaryDirectory(prefix="testbed-worker-") as work:
            deployments = [packing.unpack(sample, Path(work))] if sample else []
            create_backend(name, clock).check_machine(deployments)
    except (InputError, RunError) as error:
        return str(error)
    return ""


def _simulate(deployment: Deployment, folder: Path) -> Outcome:
    try:
        with PrintsFile(folder / "simulator") as prints, contextlib.redirect_stdout(prints), stuck.watching():
            return simulate(deployment, folder)
    except RunError as error:
        return Outcome(str(error))


def _work(name: str, digest: str, packed: bytes, speed: float, clock: str = "real") -> tuple[Outcome, dict[str, bytes]]:
    """Runs on a worker: carries out one run, and returns its outcome and its compressed files."""
    if digest != packing.code_digest():
        return Outcome(f"a worker cannot take part: {_fault(name, digest, None)}"), {}
    with tempfile.TemporaryDirectory(prefix="testbed-worker-") as work:
        deployment = packing.unpack(packed, Path(work, "files"))
        folder = Path(work, "run")
        folder.mkdir()
        if name == "sim":
            with _one_simulation:
                outcome = _simulate(deployment, folder)
                loading.forget(Path(work))
        else:
            with _turn_on_machine(alone=clock == "real"):
                outcome = create_backend(name, clock).execute(deployment, speed, folder)
        outcome.details = platform_versions() | outcome.details
        return outcome, {path.name: zlib.compress(path.read_bytes(), 1) for path in folder.iterdir()}


class DaskBackend:
    """Hands each run to a worker."""

    stagger = 0.0

    def __init__(self, inner: Backend, address: str) -> None:
        self.name = inner.name
        self.clock = inner.clock
        self.exact = inner.exact
        self.closed = False
        self._inner = inner
        self._address = address
        self._lock = threading.Lock()
        try:
            get_address_host_port(address)
            self._client: Any = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (ValueError, KeyError) as error:
            raise InputError(f"--scheduler {address}: write it like tcp://HOST:8786 ({error})") from None
        except OSError:
            raise RunError(f"no Dask scheduler answers at {address}; start one with 'dask scheduler'") from None
        try:
            self._client.wait_for_workers(1, timeout=_WORKERS_S)
        except TimeoutError:
            self.close()
            raise RunError(f"the cluster has no worker; start one with 'dask worker {address}'") from None
        self._slots = self._count_slots()

    def _count_slots(self) -> int:
        """Returns how many runs the cluster can carry out at once."""
        threads: dict[str, int] = self._client.nthreads()  # By the worker's address.
        if self.clock == "real":
            machines = {worker.rpartition(":")[0] for worker in threads}
            return len(machines)
        if self.clock == "virtual":
            return sum(threads.values())
        return len(threads)

    def check_run(self, deployment: Deployment, speed: float) -> None:
        self._inner.check_run(deployment, speed)

    def heeded(self, deployment: Deployment) -> Deployment:
        return self._inner.heeded(deployment)

    def check_machine(self, deployments: list[Deployment]) -> None:
        sample = packing.pack(deployments[0], with_media=False)
        try:
            faults = self._client.run(_fault, self.name, packing.code_digest(), sample, self.clock)
        except Exception as error:
            raise RunError(
                f"the cluster cannot run this ({error}); its scheduler and workers need dash-cache-testbed[dask]"
            ) from None
        for worker, fault in faults.items():
            if fault:
                raise RunError(f"the worker {worker} cannot take part: {fault}")

    def default_speed(self, deployment: Deployment) -> float:
        return self._inner.default_speed(deployment)

    def load(self, deployment: Deployment, speed: float) -> float:
        return 1 / (_QUEUED * self._slots)

    def least_gap_s(self, deployment: Deployment, speed: float) -> float:
        return 0.0

    def crowded(self) -> bool:
        return False

    def wall_s(self, deployment: Deployment, speed: float) -> float:
        return _QUEUED * self._inner.wall_s(deployment, speed)

    def execute(self, deployment: Deployment, speed: float, folder: Path) -> Outcome:
        """Dask gives a lost worker's run to another. Only the one that returns it writes here, so it counts once."""
        packed = packing.pack(deployment)
        try:
            with self._lock:
                if self.closed:
                    return Outcome("interrupted")
                future = self._client.submit(
                    _work, self.name, packing.code_digest(), packed, speed, self.clock, pure=False
                )
            outcome, files = self._await(future)
        except RunError:
            raise
        except KilledWorker:
            return Outcome("every worker that took this run died; was it out of memory?")
        except (CancelledError, Exception) as error:
            if self.closed:
                return Outcome("interrupted")
            if self._client.status != "running" or isinstance(error, CancelledError):
                raise RunError(
                    f"the scheduler at {self._address} has gone. Finished runs are kept: run this again"
                ) from None
            return Outcome(f"its worker failed: {error}")
        for name, content in files.items():
            (folder / Path(name).name).write_bytes(zlib.decompress(content))
        return outcome

    def _await(self, future: Any) -> tuple[Outcome, dict[str, bytes]]:
        """Returns a run's result. It gives up if the cluster has no worker at two checks in a row."""
        had_workers = True
        while True:
            with contextlib.suppress(TimeoutError):
                returned: tuple[Outcome, dict[str, bytes]] = future.result(_WORKERS_S)
                return returned
            has_workers = bool(self._client.nthreads())
            if not has_workers and not had_workers:
                raise RunError("the cluster has no worker left. Finished runs are kept: start some, and run this again")
            had_workers = has_workers

    def close(self) -> None:
        with self._lock:
            if not self.closed:
                self.closed = True
                self._client.close()
