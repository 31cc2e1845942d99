"""Takes node processes through a run: start in stages, one common epoch, the wait for the players, dismissal."""

import json
import math
import os
import selectors
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

from dashcore.errors import RunError
from dashcore.net.handshake import READY
from testbed.backends import past_deadline
from testbed.backends.real.exact_sleep import sleep_until
from testbed.backends.real.process import Process, last_output
from testbed.deployment import ProcessSpec

# All of these are our choices.
_READY_S = 60.0
_DISMISSAL_S = 20.0
_LEAD_S = 0.05
"""How far ahead the epoch lies, so that every node hears of it in time."""
_ROUND_S = 4.0
"""On the virtual clock, each stage and the run itself start at a multiple of this."""
_STARTING_AT_ONCE = 8


def _round_time() -> float:
    """Returns the next round time that is at least a second away.

    On the virtual clock waiting is free, and from a round time on it does not matter how long earlier steps took.
    """
    return math.ceil((time.monotonic() + 1) / _ROUND_S) * _ROUND_S


class Conductor:
    """Starts, watches and ends one run's processes."""

    def __init__(
        self, launch: Callable[[ProcessSpec], Process], folder: Path, speed: float, virtual: bool = False
    ) -> None:
        self._virtual = virtual
        self._launch = launch
        self._folder = folder
        self._speed = speed
        self._running: dict[str, tuple[ProcessSpec, Process]] = {}
        self._outputs = selectors.DefaultSelector()
        self._unready: set[str] = set()
        self._dismissed: set[str] = set()

    def start(self, specs: Sequence[ProcessSpec]) -> None:
        """Starts the processes stage by stage, and returns when all have said that they are ready."""
        for _, stage in groupby(sorted(specs, key=lambda spec: spec.stage), lambda spec: spec.stage):
            if self._virtual:
                sleep_until(_round_time())
            for spec in stage:
                self._spawn(spec)
                self._await_ready(_STARTING_AT_ONCE)
            self._await_ready(0)

    def _await_ready(self, still_starting: int) -> None:
        if not self._wait(lambda: len(self._unready) <= still_starting, _READY_S):
            name = min(self._unready)
            raise RunError(f"{name} was not ready within {_READY_S:g} s: {last_output(self._folder / f'{name}.log')}")

    def _spawn(self, spec: ProcessSpec) -> None:
        process = self._launch(spec)
        self._running[spec.name] = spec, process
        self._unready.add(spec.name)
        self._outputs.register(process, selectors.EVENT_READ, spec.name)
        process.tell(json.dumps({**spec.settings, "speed": self._speed, "virtual": self._virtual, "log": process.log}))

    def release(self, trip_s: float = 0.0) -> float:
        """Tells every process the epoch, which is the reading of time.monotonic() at time zero, and returns it.

        `trip_s` is how long a line may take to reach a node.
        """
        lead_s = _LEAD_S + trip_s + 0.001 * len(self._running)
        epoch = time.monotonic() + lead_s
        if self._virtual:
            epoch = _round_time()
            sleep_until(epoch - lead_s)
        for _, process in self._running.values():
            process.tell(repr(epoch + process.clock_offset_s))
        return epoch

    def await_players(self, deadline_s: float) -> None:
        """Waits until all players have finished. Raises DeadlineError if they do not in time."""

        def playing() -> list[str]:
            return [name for name, (spec, _) in self._running.items() if spec.finishes]

        if not self._wait(lambda: not playing(), deadline_s / self._speed):
            raise past_deadline(playing(), deadline_s)

    def dismiss(self) -> None:
        """Ends the other processes. Later stages go first, so that none sees what it depends on vanish."""
        for stage in sorted({spec.stage for spec, _ in self._running.values()}, reverse=True):
            for name, (spec, process) in self._running.items():
                if spec.stage == stage:
                    self._dismissed.add(name)
                    process.dismiss()
            if not self._wait(lambda: self._dismissed.isdisjoint(self._running), _DISMISSAL_S):
                raise RunError(f"{min(self._dismissed.intersection(self._running))} did not stop when told to")

    def _wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
        """Follows the processes' output until `done` says so, and returns False if the time runs out first."""
        end = time.monotonic() + timeout_s
        while not done():
            if time.monotonic() >= end:
                return False
            for key, _ in self._outputs.select(min(end - time.monotonic(), 3600)):
                said = os.read(key.fd, 65536)
                if READY.encode() in said:
                    self._unready.discard(key.data)
                elif not said:
                    self._outputs.unregister(key.fileobj)
                    self._ended(key.data)
        return True

    def _ended(self, name: str) -> None:
        """Takes note of a process's end, and raises if it failed or should have gone on."""
        spec, process = self._running.pop(name)
        status = process.wait()
        output = self._folder / f"{name}.log"
        if status or name in self._unready or not (spec.finishes or name in self._dismissed):
            how = f"was killed by signal {-status}" if status < 0 else "failed"
            raise RunError(f"{name} {how}: {last_output(output)}")
        if not output.stat().st_size:
            output.unlink()
