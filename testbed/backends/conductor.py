"""Takes node processes through a run: start in stages, one common epoch, the wait for the players, dismissal."""

import json
import os
import selectors
import subprocess
import time
from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

from dashcore.errors import RunError
from dashcore.live.handshake import READY
from testbed.backends.nodes import NodeSpec

_READY_S = 60.0
_DISMISSAL_S = 20.0
_LEAD_S = 0.05
_STARTING_AT_ONCE = 8

Command = Callable[[NodeSpec], list[str]]


def last_output(path: Path, lines: int = 3) -> str:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - 2000, 0))
        tail = [line.strip() for line in file.read().decode(errors="replace").splitlines() if line.strip()]
    return " | ".join(tail[-lines:]) or "no output"


class Conductor:
    def __init__(self, command: Command, folder: Path, speed: float) -> None:
        self._command = command
        self._folder = folder
        self._speed = speed
        self._running: dict[str, tuple[NodeSpec, subprocess.Popen[bytes]]] = {}
        self._outputs = selectors.DefaultSelector()
        self._unready: set[str] = set()
        self._dismissed: set[str] = set()

    def start(self, specs: Sequence[NodeSpec]) -> None:
        for _, stage in groupby(sorted(specs, key=lambda spec: spec.stage), lambda spec: spec.stage):
            for spec in stage:
                self._spawn(spec)
                self._await_ready(_STARTING_AT_ONCE)
            self._await_ready(0)

    def _await_ready(self, still_starting: int) -> None:
        if not self._wait(lambda: len(self._unready) <= still_starting, _READY_S):
            name = min(self._unready)
            raise RunError(f"{name} was not ready within {_READY_S:g} s: {last_output(self._folder / f'{name}.log')}")

    def _spawn(self, spec: NodeSpec) -> None:
        with (self._folder / f"{spec.name}.log").open("wb") as output:
            process = subprocess.Popen(
                self._command(spec),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=output,
                process_group=0,
            )
        assert process.stdout
        self._running[spec.name] = spec, process
        self._unready.add(spec.name)
        self._outputs.register(process.stdout, selectors.EVENT_READ, spec.name)
        log = str(self._folder / f"{spec.name}.jsonl")
        self._tell(process, json.dumps({**spec.settings, "speed": self._speed, "log": log}))

    @staticmethod
    def _tell(process: subprocess.Popen[bytes], line: str) -> None:
        assert process.stdin
        try:
            process.stdin.write(line.encode() + b"\n")
            process.stdin.flush()
        except BrokenPipeError:
            pass  # Its death is reported when its output ends.

    def release(self) -> float:
        """Returns the epoch."""
        epoch = time.monotonic() + _LEAD_S + 0.001 * len(self._running)
        for _, process in self._running.values():
            self._tell(process, repr(epoch))
        return epoch

    def await_players(self, deadline_s: float) -> None:
        def playing() -> list[str]:
            return [name for name, (spec, _) in self._running.items() if spec.finishes]

        if not self._wait(lambda: not playing(), deadline_s / self._speed):
            names = ", ".join(playing()[:5])
            raise RunError(f"{names} had not finished at the deadline of {deadline_s:.0f} s; the key deadline sets it")

    def dismiss(self) -> None:
        """Later stages go first, so that none sees what it depends on vanish."""
        for stage in sorted({spec.stage for spec, _ in self._running.values()}, reverse=True):
            for name, (spec, process) in self._running.items():
                if spec.stage == stage and process.stdin:
                    self._dismissed.add(name)
                    process.stdin.close()
            if not self._wait(lambda: self._dismissed.isdisjoint(self._running), _DISMISSAL_S):
                raise RunError(f"{min(self._dismissed.intersection(self._running))} did not stop when told to")

    def _wait(self, done: Callable[[], bool], timeout_s: float) -> bool:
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
        spec, process = self._running.pop(name)
        status, output = process.wait(), self._folder / f"{name}.log"
        if status or name in self._unready or not (spec.finishes or name in self._dismissed):
            how = f"was killed by signal {-status}" if status < 0 else "failed"
            raise RunError(f"{name} {how}: {last_output(output)}")
        if not output.stat().st_size:
            output.unlink()
