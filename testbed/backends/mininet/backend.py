"""The harness's side of the Mininet backend."""

import contextlib
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from os import fdopen, pipe
from pathlib import Path
from typing import IO

from dashcore.errors import InputError, RunError
from dashcore.net import programs
from testbed.backends import Outcome
from testbed.backends.cores import IdleMeter
from testbed.backends.mininet import budget, machine, speed_limits
from testbed.backends.mininet.run_request import OUTPUT, SCRATCH, SETUP_S, RunRequest, read_report
from testbed.backends.real import fidelity
from testbed.backends.real.process import last_output
from testbed.deployment import Deployment

_IDLE_WINDOW_S, _MIN_IDLE_SHARE = 4.0, 0.2


def check_programs(deployments: list[Deployment]) -> None:
    for program in {
        *machine.PROGRAMS,
        *(name for each in deployments for role in each.roles for name in role.programs),
    }:
        programs.obtain(program)


class MininetBackend:
    """Each run has namespaces of its own, in this machine's kernel."""

    name = "mininet"
    clock = "real"
    exact = False
    stagger = 1.0

    def __init__(self) -> None:
        self._running: set[subprocess.Popen[bytes]] = set()
        self._lock = threading.Lock()
        self._idle = IdleMeter(_IDLE_WINDOW_S)
        self.closed = False

    def check_run(self, deployment: Deployment, speed: float) -> None:
        budget.check(deployment, speed)

    def heeded(self, deployment: Deployment) -> Deployment:
        return deployment if self.clock == "virtual" else deployment.for_real_clock()

    def check_machine(self, deployments: list[Deployment]) -> None:
        machine.isolation()
        check_programs(deployments)
        for name in {each.congestion_control for each in deployments}:
            if machine.try_inside(
                machine.isolation(), f"ip link set lo up; ip route add 10.0.0.0/8 dev lo congctl {name}"
            ):
                raise InputError(
                    f"topology.congestion_control: this kernel has no {name!r}; 'testbed doctor' lists its own"
                )
        for role in (role for each in deployments for role in each.roles):
            role.check_machine()

    def default_speed(self, deployment: Deployment) -> float:
        return budget.default_speed(deployment, deployment.shortest_delay_s is not None and machine.has_netem())

    def load(self, deployment: Deployment, speed: float) -> float:
        return budget.load(deployment, speed)

    def least_gap_s(self, deployment: Deployment, speed: float) -> float:
        return budget.least_gap_s(deployment, speed)

    def crowded(self) -> bool:
        return self._idle.share() < _MIN_IDLE_SHARE

    def wall_s(self, deployment: Deployment, speed: float) -> float:
        return budget.wall_s(deployment, speed)

    def execute(self, deployment: Deployment, speed: float, folder: Path) -> Outcome:
        outcome = self._carry_out(deployment, speed, folder.resolve())
        if (folder / OUTPUT).exists() and not (folder / OUTPUT).stat().st_size:
            (folder / OUTPUT).unlink()
        if speed > 1 and (need := speed_limits.need_of_real_time(deployment)):
            outcome.details["needs_real_time"] = need
        return fidelity.judged(outcome, folder, speed, deployment.shortest_delay_s or 0.0)

    def _carry_out(self, deployment: Deployment, speed: float, folder: Path) -> Outcome:
        with (folder / OUTPUT).open("wb") as output:
            return self._launch(RunRequest(deployment, speed, folder), output)

    def shell(self, deployment: Deployment, speed: float) -> None:
        with tempfile.TemporaryDirectory(prefix="testbed-shell-") as folder:
            # Ctrl-C is for the command at Mininet's prompt.
            previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
            try:
                outcome = self._launch(RunRequest(deployment, speed, Path(folder), shell=True), None)
            finally:
                signal.signal(signal.SIGINT, previous)
        if outcome.failure:
            raise RunError(outcome.failure)

    def _launch(self, request: RunRequest, output: IO[bytes] | None) -> Outcome:
        (request.folder / SCRATCH).mkdir()
        theirs, ours = pipe()
        with fdopen(ours, "wb") as lifeline:
            with fdopen(theirs, "rb"):
                process = subprocess.Popen(
                    [*machine.isolation(), sys.executable, "-P", "-m", "testbed.backends.mininet.runner", str(theirs)],
                    stdin=None if request.shell else subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    pass_fds=[theirs],
                    env=machine.environment(),
                    process_group=None if request.shell else 0,
                )
            try:
                with self._closable(process):
                    with contextlib.suppress(BrokenPipeError):
                        lifeline.write(pickle.dumps(request))
                        lifeline.flush()
                    process.wait(None if request.shell else request.deployment.deadline_s / request.speed + SETUP_S)
            except subprocess.TimeoutExpired:
                return Outcome("the run did not end by its deadline")
            finally:
                process.kill()
                process.wait()
                with contextlib.suppress(BrokenPipeError):
                    lifeline.close()
                (request.folder / SCRATCH).rmdir()
        if outcome := read_report(request.folder):
            return outcome
        said = last_output(request.folder / OUTPUT) if output else "see above"
        return Outcome(f"the run's first process ended with status {process.returncode}: {said}")

    @contextlib.contextmanager
    def _closable(self, process: subprocess.Popen[bytes]) -> Iterator[None]:
        """Meanwhile `close` kills the process, even one that came just before."""
        with self._lock:
            self._running.add(process)
            if self.closed:
                self._kill(process)
        try:
            yield
        finally:
            with self._lock:
                self._running.remove(process)

    def _kill(self, process: subprocess.Popen[bytes]) -> None:
        process.kill()

    def close(self) -> None:
        with self._lock:
            self.closed = True
            for process in self._running:
                self._kill(process)
